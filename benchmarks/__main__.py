"""All but the soak, kills, outages, the emulator and identification. Run it on an idle machine."""

from benchmarks import (
    features,
    generated,
    growth,
    large,
    nonlinear,
    optimality,
    paths,
    service,
    steps,
    tariffs,
)
from benchmarks.report import machine

if __name__ == "__main__":
    print(machine())
    for benchmark in (
        optimality,
        steps,
        generated,
        features,
        paths,
        nonlinear,
        tariffs,
        service,
        growth,
        large,
    ):
        benchmark.main()

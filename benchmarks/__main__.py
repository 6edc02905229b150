"""Everything but the soak and the kills. Run it on an otherwise idle machine."""

from benchmarks import growth, optimality, service, steps
from benchmarks.report import machine

if __name__ == "__main__":
    print(machine())
    for benchmark in (optimality, steps, service, growth):
        benchmark.main()

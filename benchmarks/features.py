"""What an estimator, the LQR terminal, zones, a new set-point and a dead time cost."""

from pathlib import Path
from time import perf_counter

import numpy as np

import mpctrack
from benchmarks.report import table, verdict
from benchmarks.scenarios import JUMPS, Product, race, record, tuned
from tests.support.rigs import Closed

TANKS = Path(__file__).parents[1] / "examples" / "two_tanks.toml"
FURNACE = TANKS.with_name("furnace.toml")
LEVELS = [{"x": {"lower_level": level}} for level in (0.3, 0.2, 0.5, 0.25)]


def steps():
    camera = tuned("ball-camera").document
    tanks = tuned(TANKS).document
    pairs = {
        "ball-camera / its full state": (tuned(camera), tuned(camera | {"estimator": None}), 1.5),
        "two_tanks / its full state": (tuned(tanks), tuned(tanks | {"estimator": None}), 1.5),
        "HMPC: LQR / equality": (tuned("ball", terminal="lqr"), tuned("ball"), 1.5),
        "MPCT: LQR / equality": (tuned("ball-mpct", terminal="lqr"), tuned("ball-mpct"), 1.5),
    }
    rows = []
    for title, (*configs, _) in pairs.items():
        references = LEVELS if "tanks" in title else JUMPS
        runs = race({i: Product(record(c, references)) for i, c in enumerate(configs)}, rounds=31)
        first, second = (1e6 * seconds[1:].mean() for seconds, _ in runs.values())
        rows.append([title, first, second, first / second])
    table("Steps", ["", "mean us", "against us", "ratio"], rows)
    for (title, *_, ratio), (*_, most) in zip(rows, pairs.values(), strict=True):
        verdict(f"{title} at most {most}", ratio, ratio <= most)


def targets():
    """At rest, so that the problem has few active constraints and the target's share shows."""
    furnace, hot = tuned(FURNACE), {"steel": 500, "roof": {"max": 600}}
    references = {
        "a set-point": {"y": {"steel": 500, "roof": 590}},
        "a zone": {"y": hot},
        "a zone and prices": {"y": hot, "prices": {"gas": 0.04, "power": 0.15}},
    }
    runs = race({name: _AtRest(furnace, reference) for name, reference in references.items()}, 31)
    times = {name: 1e6 * seconds.mean() for name, (seconds, _) in runs.items()}
    rows = [[name, us, us / times["a set-point"]] for name, us in times.items()]
    table("The furnace", ["", "mean us", "ratio"], rows)
    worst = max(ratio for *_, ratio in rows)
    verdict("zones or prices take under twice a set-point's step", worst, worst < 2)


class _AtRest:
    def __init__(self, config, reference):
        self._loop = Closed(config.document)
        self._loop.aim(reference)
        self._y = self._loop.run(2000).y[-1]

    def run(self):
        seconds, step = [], self._loop.controller.step
        for _ in range(50):
            start = perf_counter()
            step(y=self._y)
            seconds.append(perf_counter() - start)
        return seconds, []


def set_points():
    controller, seconds = mpctrack.Controller(tuned(TANKS)), []
    for reference in LEVELS * 25:
        start = perf_counter()
        controller.set_reference(reference)
        seconds.append(perf_counter() - start)
    table("A new set-point", ["", "median ms"], [["two_tanks", 1e3 * np.median(seconds)]])


def dead_times():
    """Three inputs and three outputs, whose dead times take 50 states. Every default is chosen."""
    rng = np.random.default_rng(0)
    channels = [
        {"input": f"u{j}", "output": f"y{i}", "gain": 1 if i == j else rng.uniform(-0.4, 0.4)}
        | {"lags": [rng.uniform(15, 60)], "dead_time": longest if i == j else rng.uniform(2, 15)}
        for i in range(3)
        for j, longest in enumerate((17, 17, 16))
    ]
    start = perf_counter()
    limits = {"u_min": -1, "u_max": 1}
    mpctrack.Controller(mpctrack.load({"plant": {"dt": 1, "channels": channels}, "limits": limits}))
    seconds = perf_counter() - start
    verdict("a 3 by 3 process with 50 states of dead time is ready in 1 s", seconds, seconds < 1)


def main():
    steps()
    targets()
    set_points()
    dead_times()


if __name__ == "__main__":
    main()

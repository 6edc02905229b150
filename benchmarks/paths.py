"""How near a path is followed, what a step along it costs, and how accepting one grows."""

from time import perf_counter, process_time

import numpy as np

import mpctrack
from benchmarks.report import table, verdict
from benchmarks.scenarios import tuned

LENGTHS = (1000, 10_000, 100_000)
STEPS, ROUNDS = 500, 9


def swing(samples, amplitude, speed):
    angle = speed * 0.2 * np.arange(samples)
    return {"kind": "path", "x": {"p1": amplitude * np.sin(angle), "p2": 0.1 * np.sin(angle / 2)}}


def step_seconds(controller, plant):
    """The median step of a new run."""
    x, seconds = np.zeros(8), []
    for k in range(STEPS):
        start = perf_counter()
        move = controller.step(x, k=k)
        seconds.append(perf_counter() - start)
        x = plant.A @ x + plant.B @ move.u
    return np.median(seconds)


def steps():
    references = {
        "set-point": {"x": {"p1": 0.2}},
        "short": swing(STEPS, 0.1, 0.3),
        "long": swing(20 * STEPS, 0.1, 0.3),
        "beyond the limits": swing(STEPS, 0.4, 0.45),
    }
    rows = []
    for title, config in ("ball", tuned("ball")), ("ball, LQR", tuned("ball", terminal="lqr")):
        controllers = [mpctrack.Controller(config) for _ in references]
        for controller, reference in zip(controllers, references.values(), strict=True):
            controller.set_reference(reference)
        rounds = [[step_seconds(c, config.plant) for c in controllers] for _ in range(ROUNDS)]
        rows.append([title, *(1e6 * np.min(rounds, axis=0))])
    table("A step, median us", ["", *references], rows)
    for title, still, *moving in rows:
        ratio = max(moving) / still
        verdict(f"{title}: along a path at most twice a set-point's", ratio, ratio <= 2)


def accepting(lengths=LENGTHS):
    controller, rows = mpctrack.Controller(tuned("ball", preview=True)), []
    controller.set_reference(swing(10, 0.1, 0.3))
    for title, size in ("within the limits", (0.1, 0.3)), ("beyond them", (0.4, 0.45)):
        rows.append([title])
        for samples in lengths:
            start = process_time()
            controller.set_reference(swing(samples, *size))
            rows[-1].append(process_time() - start)
    table("Accepting a path, seconds", ["samples", *map(str, lengths)], rows)
    growth = max(row[-1] / row[-2] for row in rows) * lengths[-2] / lengths[-1]
    verdict("the time for each sample does not grow", growth, growth < 1.3)


def main():
    steps()
    accepting()


if __name__ == "__main__":
    main()

"""A whole process unit with default tuning: its set-up, its steps and its memory."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np

import mpctrack
from benchmarks.report import table, verdict
from mpctrack.control.warm_up import warm_up
from mpctrack.loading import load
from mpctrack.simulation.simulation import Simulation

# By (outputs, inputs): the share of cross channels, and the most seconds, milliseconds and GB.
UNITS = {(10, 10): (0.55, 5, 10, None), (20, 30): (0.3, 60, 100, 2)}


def unit(outputs, inputs, coupling):
    """Lags of 10 to 60 samples, with dead times of 5 to 40."""
    random = np.random.default_rng(0)
    channels = [
        {
            "input": f"u{j}",
            "output": f"y{i}",
            "gain": random.uniform(1, 2) if i == j else random.uniform(-0.5, 0.5),
            "lags": [random.uniform(10, 60)],
            "dead_time": int(random.integers(5, 41)),
        }
        for i in range(outputs)
        for j in range(inputs)
        if i == j or random.random() < coupling
    ]
    limits = {"u_min": -1, "u_max": 1, "y_min": -2, "y_max": 2}
    return {"plant": {"dt": 1, "channels": channels}, "limits": limits}


def measure(outputs, inputs, coupling):
    """Runs in a process of its own, so that its peak memory can be read."""
    warm_up()
    start = perf_counter()
    controller = mpctrack.Controller(load(unit(outputs, inputs, coupling)))
    ready = perf_counter() - start
    target = controller.set_reference({"y": [0.5 * (-1) ** i for i in range(outputs)]})
    simulation = Simulation(controller._loop.design, target)
    simulation.advance(150)
    run, memory = simulation.run(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    optimal = sum(status == "optimal" for status in run.statuses)
    return ready, 1e3 * np.median(run.seconds), 1e3 * run.seconds.max(), memory, optimal


def main():
    found = {}
    for size, (coupling, *_) in UNITS.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found[size] = pool.submit(measure, *size, coupling).result()
    header = "outputs by inputs", "ready, s", "median step, ms", "worst, ms", "GB", "optimal of 150"
    table("Process units", header, [("{} by {}".format(*k), *v) for k, v in found.items()])
    for size, (_, seconds, step, memory) in UNITS.items():
        name, (ready, median, _, peak, _) = "{} by {}".format(*size), found[size]
        verdict(f"{name} is ready in {seconds} s", ready, ready <= seconds)
        verdict(f"{name} steps in {step} ms", median, median <= step)
        if memory:
            verdict(f"{name} takes {memory} GB", peak, peak <= memory)


if __name__ == "__main__":
    main()

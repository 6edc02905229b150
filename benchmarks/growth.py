"""How set-up, step time and memory grow with the problem, for the dense and the sparse solver."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil

import mpctrack
from benchmarks.report import table, verdict
from benchmarks.scenarios import JUMPS, Product, circle, race, record, tuned
from mpctrack.control.warm_up import warm_up
from mpctrack.solvers.qp import choose
from mpctrack.solvers.qp.reduction import split

LEG = 10  # samples per reference


def chain(masses, N):
    """Unit masses joined by unit springs, with a force on every fourth."""
    springs = -2 * np.eye(masses) + np.eye(masses, k=1) + np.eye(masses, k=-1)
    A = np.block([[0 * springs, np.eye(masses)], [springs, -0.05 * np.eye(masses)]])
    B = np.eye(2 * masses)[:, masses + 1 :: 4]
    return {
        "plant": {"dt": 0.5, "continuous": True, "A": A, "B": B},
        "limits": {"x_min": -4, "x_max": 4, "u_min": -0.5, "u_max": 0.5},
        "controller": {"kind": "mpct", "N": N, "Q": 1, "R": 1},
    }


PUSHES = [{"x": {"x2": 1, "x30": -1}}, {"x": {"x2": -6, "x30": 2}}]
CASES = {
    **{f"HMPC, N={N}": ("ball", {"N": N}, JUMPS[1:3]) for N in (15, 150)},
    **{f"MPCT, N={N}": ("ball-mpct", {"N": N}, JUMPS[1:3]) for N in (15, 150, 300, 600, 1200)},
    **{
        f"periodic, period {T}": (
            "ball-periodic",
            {"period": T},
            [circle(0.1, 0.0, T), circle(0.2, 0.15, T)],
        )
        for T in (25, 250, 500, 1000, 2000)
    },
    **{f"80 states, N={N}": (chain(40, N), {}, PUSHES) for N in (15, 30, 60, 120)},
}
DOUBLINGS = [
    ("MPCT, N=600", "MPCT, N=1200"),
    ("periodic, period 1000", "periodic, period 2000"),
    ("80 states, N=60", "80 states, N=120"),
]
LARGEST_DENSE = 3500  # variables in a block: past this, the dense solver takes minutes


def measure(source, tuning, references, solver):
    """Runs in a process of its own, so that its peak memory can be read."""
    warm_up()
    config = tuned(source, solver=solver, **tuning)
    before, start = psutil.Process().memory_info().rss, perf_counter()
    controller = mpctrack.Controller(config)
    set_up, x, seconds = perf_counter() - start, config.plant.x_op, []
    for reference in references:
        controller.set_reference(reference)
        for _ in range(LEG):
            start = perf_counter()
            move = controller.step(x)
            seconds.append(perf_counter() - start)
            assert move.status == "optimal"
            x = config.plant.A @ x + config.plant.B @ move.u
    # Not ru_maxrss, which starts from the parent's.
    highest = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    peak = (1024 * highest - before) / 1e6
    program = controller._loop.design.stated.program
    block = max(len(part.variables) for part in split(program))
    return (
        block,
        choose("auto", program),
        [set_up, 1e3 * np.mean(seconds), 1e3 * max(seconds), peak],
    )


def apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def sizes():
    rows, sparse = [], {}
    for name, case in CASES.items():
        block, auto, sparse[name] = apart(*case, "clarabel" if name.startswith("HMPC") else "piqp")
        dense, repaid = [""] * 4, ""
        if block <= LARGEST_DENSE:
            dense = apart(*case, "active-set")[2]
            repaid = max(
                0, round(1e3 * (dense[0] - sparse[name][0]) / (sparse[name][1] - dense[1]))
            )
        rows.append([name, block, auto, *dense, *sparse[name], repaid])
    figures = ["set-up s", "mean ms", "worst ms", "peak MB"]
    header = [f"{solver} {figure}" for solver in ("dense", "sparse") for figure in figures]
    table("Growth", ["", "block", "auto", *header, "steps to repay the dense set-up"], rows)
    ratio = max(np.divide(sparse[twice], sparse[once]).max() for once, twice in DOUBLINGS)
    verdict("past the crossover, twice the size costs at most 2.6 times", ratio, ratio <= 2.6)


def frequencies():
    scenarios = {w: record(tuned("ball", w=w), JUMPS) for w in (0.003, 0.03, 0.3254, 1.0, 3.0)}
    products = {w: Product(scenario) for w, scenario in scenarios.items()}
    rows = [
        [f"{w:g}", 2 * np.pi / w, products[w].controller._loop.point.size, 1e6 * seconds.mean()]
        for w, (seconds, _) in race(products).items()
    ]
    table("HMPC's frequency", ["w", "period", "size of the program", "mean us"], rows)
    ratio = rows[0][-1] / rows[2][-1]
    verdict("a period 100 times longer costs at most 1.5 times as much", ratio, ratio <= 1.5)


def main():
    frequencies()
    sizes()


if __name__ == "__main__":
    main()

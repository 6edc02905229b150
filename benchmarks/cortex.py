"""Instructions per step, flash and RAM on emulated microcontrollers. No figure depends on load.

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
"""

import numpy as np

from benchmarks import contenders
from benchmarks.peers import Clarabel
from benchmarks.replaying import emulated
from benchmarks.report import table, verdict
from benchmarks.scenarios import JUMPS, record, tuned

M7, M4 = "Cortex-M7", "Cortex-M4"
HEADER = ["", "processor", "mean", "worst", "error in u", "unsolved", "flash KB", "RAM KB"]
TARGETS = {"mean": 100_000, "worst": 1_000_000, "flash KB": 100, "RAM KB": 32}


def row(name, contender, processor, exact):
    replay, flash = emulated(contender, exact.shape[1], processor)
    costs, error = replay.costs, np.abs(replay.moves - exact).max()
    sizes = flash / 1000, replay.ram / 1000
    return [name, processor, costs.mean(), costs.max(), error, replay.failures, *sizes]


def main():
    rows = []
    for title, preset in (("HMPC", "ball"), ("MPCT", "ball-mpct")):
        scenario = record(tuned(preset), JUMPS)
        exact = np.array(Clarabel(scenario, "sparse", tolerance=1e-13).run()[1])
        ours = contenders.generated(scenario, preset)
        rows += [row(title, ours, processor, exact) for processor in (M7, M4)]
        single = contenders.generated(scenario, f"{preset}-single", single=True)
        rows.append(row(f"{title}, single precision", single, M4, exact))
        if title == "HMPC":
            rows.append(row("HMPC, QOCOGEN", contenders.qoco(scenario, "ball-peer"), M7, exact))
    table("Instructions per step", HEADER, rows)
    for name, _, _, _, error, *_ in (row for row in rows if "single" in row[0]):
        share = error / np.ptp([scenario.config.limits.u_min, scenario.config.limits.u_max])
        verdict(f"{name}: error at most 1e-3 of the input range", share, share <= 1e-3)
    for key, most in TARGETS.items():
        measured = rows[0][HEADER.index(key)]
        verdict(f"HMPC on the {M7}: {key} at most {most:,}", measured, measured <= most)


if __name__ == "__main__":
    main()

"""Builds a contender with c/replay.c, and runs it here or on an emulated microcontroller."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.contenders import BUILD
from mpctrack.codegen.build import ARM, PROCESSORS, linked_size, run

C = Path(__file__).parent / "c"
BOARDS = {"Cortex-M7": "mps2-an500", "Cortex-M4": "mps2-an386"}


class Replay(NamedTuple):
    failures: int  # steps that were not solved
    ram: int  # bytes of state, and on a microcontroller of stack too
    moves: np.ndarray
    costs: np.ndarray  # of each step: its median over the passes


class Here:
    """For `race`."""

    def __init__(self, contender, inputs, flags, passes):
        self.inputs, compiler = inputs, ["cc", *flags, *contender.flags]
        self.program = contender.folder / f"replay{''.join(flags)}"
        harness = [
            '-DCLOCK="clock.h"',
            f"-DPASSES={passes}",
            f"-I{contender.folder}",
            C / "replay.c",
        ]
        run([*compiler, *harness, *_objects(compiler, contender), "-lm", "-o", self.program])

    def run(self):
        self.last = _read(run([self.program]), self.inputs)
        return self.last.costs, self.last.moves


def emulated(contender, inputs, processor):
    """Returns the replay, with costs in instructions, and the bytes of flash."""
    compiler, program = [ARM, *PROCESSORS[processor], "-O2"], contender.folder / f"{processor}.elf"
    objects = _objects([*compiler, *contender.flags], contender)
    harness = [
        '-DCLOCK="mps2.h"',
        "-DPASSES=1",
        f"-I{contender.folder}",
        C / "replay.c",
        C / "mps2.c",
    ]
    linking = ["-nostartfiles", "--specs=rdimon.specs", "-T", C / "mps2.ld", "-lm"]
    run([*compiler, *contender.flags, *harness, *objects, *linking, "-o", program])
    board = ["qemu-system-arm", "-machine", BOARDS[processor], "-kernel", program]
    quiet = ["-nodefaults", "-display", "none", "-nic", "none", "-semihosting"]
    output = run(["timeout", "300", *board, *quiet, "-icount", "shift=7,sleep=off"])
    return _read(output, inputs), linked_size(processor, objects)


def _objects(compiler, contender):
    """Kept from run to run, by all that goes into them."""

    def compiled(source):
        key = run([*compiler, "-E", source]) + " ".join(compiler) + run([compiler[0], "--version"])
        built = BUILD / "objects" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.o"
        if not built.exists():
            built.parent.mkdir(exist_ok=True)
            run([*compiler, "-c", source, "-o", built])
        return built

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(compiled, contender.sources))


def _read(output, inputs):
    first, *rows = output.splitlines()
    table = np.loadtxt(rows)
    return Replay(*map(int, first.split()), table[:, :inputs], np.median(table[:, inputs:], axis=1))

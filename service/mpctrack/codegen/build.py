"""Compiles generated code with the compilers that are installed, to test it and to measure it."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from mpctrack.errors import Error

ARM = "arm-none-eabi-gcc"
PROCESSORS = {
    "Cortex-M7": ("-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mthumb", "-mfloat-abi=hard"),
    "Cortex-M4": ("-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mthumb", "-mfloat-abi=hard"),
}

_SUMMARY = re.compile(
    r"steps: (.*)\nlargest error: (.*)\nmost iterations: (\d+)\ncontroller: (\d+)"
)


class Footprint(NamedTuple):
    """In bytes."""

    flash: int | None  # None with no `size` program
    stack: int


class Verdict(NamedTuple):
    """What the self-test says. One that crashed has only its output."""

    has_passed: bool
    output: str
    flash: int | None = None
    steps: str = ""
    error: str = ""
    most_iterations: int = 0
    ram: int | None = None


def host_compiler() -> list[str] | None:
    """`CC`, or else the system's."""
    named = shlex.split(os.environ.get("CC", ""))
    return named or next(([name] for name in ("cc", "gcc", "clang") if shutil.which(name)), None)


def run_selftest(compiler: Sequence[str], code: Path, test: Path) -> Verdict:
    with TemporaryDirectory() as folder:
        built, program = Path(folder, "loop.o"), Path(folder, "selftest")
        run([*compiler, "-std=c99", "-O2", "-c", code.resolve(), "-o", built])
        run([*compiler, "-std=c99", test.resolve(), built, "-lm", "-o", program])
        done = subprocess.run([program], capture_output=True, text=True, check=False)
        flash = _flash("size", built)
    if not (found := _SUMMARY.search(done.stdout)):
        return Verdict(False, done.stdout + done.stderr)
    steps, error, most, ram = found.groups()
    return Verdict(done.returncode == 0, done.stdout, flash, steps, error, int(most), int(ram))


def footprint_on(processor: str, code: Path) -> Footprint | None:
    """None if there is no compiler for it."""
    if not shutil.which(ARM):
        return None
    with TemporaryDirectory() as folder:
        built = Path(folder, "loop.o")
        flags = [*PROCESSORS[processor], "-std=c99", "-O2", "-fstack-usage"]
        try:
            run([ARM, *flags, "-c", code.resolve(), "-o", built])
            flash = linked_size(processor, [built])
        except Error:  # it comes without a C library, on some systems
            return None
        # Nothing is recursive, so no chain of calls needs more than all frames together.
        frames = re.findall(r"\t(\d+)\t", built.with_suffix(".su").read_text())
        return Footprint(flash, sum(map(int, frames)))


def linked_size(processor: str, objects: Sequence[Path]) -> int | None:
    """Bytes of flash, with the parts of the C library that they call."""
    with TemporaryDirectory() as folder:
        linked, alone = Path(folder, "linked"), ["-nostartfiles", "--specs=nosys.specs", "-Wl,-e,0"]
        run([ARM, *PROCESSORS[processor], *alone, *objects, "-lm", "-o", linked])
        return _flash("arm-none-eabi-size", linked)


def run(command: Sequence[str | Path]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Error(f"{command[0]} failed: {(done.stderr or done.stdout).strip()[:2000]}")
    return done.stdout


def _flash(tool: str, built: Path) -> int | None:
    if not shutil.which(tool):
        return None
    code, data = run([tool, built]).splitlines()[1].split()[:2]
    return int(code) + int(data)

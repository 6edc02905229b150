"""The compile cache, on a tiny program that is spread over files as the solver is."""

import importlib
import os
import resource
import shutil
import subprocess
import sys

import numba
import pytest

from mpctrack.jit import disk, key

FILES = {
    "shapes": """
from typing import NamedTuple
class Pair(NamedTuple):
    a: float
    b: float
class Nest(NamedTuple):
    pair: Pair
def unrelated(): return "old"
""",
    "constants": "SCALE = 10.0\nSHIFT = 0.0",
    "parts": """
import numpy as np
from mpctrack.jit import inline
from tiny import constants
from tiny.constants import SCALE
WEIGHTS = np.array([1.0, 1.0])
@inline
def scaled(value, times=1.0): return SCALE * value * times * WEIGHTS[1] + constants.SHIFT
""",
    "main": """
from mpctrack.jit import entry
from tiny import parts
@entry
def run(nest): return parts.scaled(nest.pair.a) - nest.pair.b
@entry
def run_boxed(box): return box.value.pair.a - box.value.pair.b
""",
}


class Program:
    def __init__(self, root):
        self.root, self.cache = root, root / "cache"
        (root / "tiny").mkdir()
        for name, text in FILES.items():
            (root / "tiny" / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.root / "tiny" / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def load(self):
        """Import it afresh, as a new process would."""
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]
        shapes, main = map(importlib.import_module, ["tiny.shapes", "tiny.main"])
        return main.run, shapes.Nest(shapes.Pair(a=3.0, b=1.0))

    def start(self):
        run, argument = self.load()
        return run(argument), "loaded" if run.stats.cache_hits else "compiled"

    def start_process(self, *prefix, seed):
        script = """
from mpctrack import jit
from tiny.main import run, run_boxed
from tiny.shapes import Nest, Pair
nest = Nest(Pair(a=3.0, b=1.0))
print(run(nest), jit.bind(run_boxed, jit.boxed(nest))())
print(sum(len(f.stats.cache_misses) for f in (run, run_boxed)))
"""
        variables = {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONHASHSEED": str(seed)}
        command = [*prefix, sys.executable, "-B", "-c", script]
        output = subprocess.check_output(command, cwd=self.root, env=os.environ | variables)
        return [float(word) for word in output.split()]

    @property
    def files(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]


@pytest.fixture
def program(tmp_path, monkeypatch):
    program = Program(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # Numba reads its variables again whenever it compiles.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(program.cache))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    numba.core.config.reload_config()
    disk._warn_once.cache_clear()
    yield program
    monkeypatch.undo()
    numba.core.config.reload_config()


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"),
    [
        ("main", ") - nest", ") + nest", 31),
        ("parts", "SCALE * value", "SCALE + value", 12),
        ("parts", "times=1.0", "times=2.0", 59),
        ("parts", "[1.0, 1.0]", "[1.0, 3.0]", 89),
        ("constants", "10.0", "20.0", 59),
        ("constants", "SHIFT = 0.0", "SHIFT = 0.5", 29.5),
        ("shapes", "a: float\n    b: float", "b: float\n    a: float", 29),
    ],
)
def test_a_change_to_anything_that_the_code_uses_compiles_it_again(program, file, old, new, answer):
    assert program.start() == (29, "compiled")
    program.edit(file, old, new)
    assert program.start() == (answer, "compiled")
    assert program.start() == (answer, "loaded")
    assert len(program.files) == 1


def test_a_change_to_anything_else_does_not(program):
    program.start()
    program.edit("shapes", '"old"', '"new"')
    program.edit("parts", "@inline", "# A comment.\n@inline")
    assert program.start() == (29, "loaded")


def test_an_upgrade_between_import_and_compilation_leaves_no_old_code_behind(program):
    run, argument = program.load()
    program.edit("parts", "SCALE * value", "SCALE + value")
    assert run(argument) == 29
    assert program.start() == (12, "compiled")


def test_another_version_of_a_library_compiles_again(program, monkeypatch):
    program.start()
    assert numba.__version__ in key._VERSIONS
    other = tuple(version.replace(numba.__version__, "0.1") for version in key._VERSIONS)
    monkeypatch.setattr(key, "_VERSIONS", other)
    assert program.start() == (29, "compiled")


def test_a_damaged_file_is_compiled_again_and_replaced(program):
    program.start()
    (path,) = program.files
    good = path.read_bytes()
    half = len(good) // 2
    flipped = good[:half] + bytes([good[half] ^ 1]) + good[half + 1 :]
    for damaged in [b"", good[:half], bytes(len(good)), flipped]:
        path.write_bytes(damaged)
        assert program.start() == (29, "compiled")
        assert program.start() == (29, "loaded")


def test_a_failed_write_warns_and_leaves_nothing(program, caplog):
    run, argument = program.load()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        answer = run(argument)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert answer == 29
    assert "cannot be kept (File too large)" in caplog.text
    assert not program.files


def test_it_goes_to_the_first_writable_folder_and_runs_without_any(program, caplog):
    for folder in ["cache", "tiny/__pycache__", "user"]:
        assert program.start() == (29, "compiled")
        assert program.start() == (29, "loaded")
        (path,) = program.root.rglob("*.nbi")
        assert path.is_relative_to(program.root / folder)
        shutil.rmtree(program.root / folder)
        (program.root / folder).touch()  # not even root can write inside a file
    assert program.start() == (29, "compiled")
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_another_process_uses_a_read_only_cache_unless_a_boxed_type_has_changed(program):
    # Root may write to a read-only folder, unless it gives up that right.
    mortal = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    assert program.start_process(seed=1) == [29, 2, 2]
    subprocess.run(["chmod", "-R", "a-w", program.cache], check=True)
    try:
        assert program.start_process(*mortal, seed=2) == [29, 2, 0]
    finally:
        subprocess.run(["chmod", "-R", "u+w", program.cache], check=True)
    program.edit("shapes", "a: float\n    b: float", "b: float\n    a: float")
    assert program.start_process(seed=3) == [29, 2, 2]

"""mpctrack generate, as a user runs it."""

import csv
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from mpctrack.codegen import build
from tests.analysis.conftest import command  # noqa: F401
from tests.support.generated import STRICT, compile_c
from tests.support.system import needs

ROOT = Path(__file__).parents[2]
LAG = {
    "plant": {"dt": 1, "A": [[0.9]], "B": [[0.1]], "states": ["level"], "inputs": ["pump"]},
    "limits": {"x_min": [-1], "x_max": [1], "u_min": [-2], "u_max": [2]},
    "controller": {"kind": "mpct", "N": 3, "terminal": "equality"},
}


@pytest.fixture
def generate(command, monkeypatch):  # noqa: F811
    monkeypatch.setattr(build, "ARM", "no-such-compiler")

    def run(*words, config=LAG, **reference):
        if "--no-build" not in words:
            needs("cc", package="gcc")
        Path("rig.json").write_text(json.dumps(config))
        if reference:
            Path("reference.json").write_text(json.dumps(reference))
        more = ["--file", "reference.json"] * bool(reference)
        return command("generate", "rig.json", "--out", "out", *words, *more)

    return run


def test_the_guide_works_from_top_to_bottom(command, generate):  # noqa: F811
    needs("cc", package="gcc")
    shutil.copytree(ROOT / "examples/servo", ".", dirs_exist_ok=True)
    guide = (ROOT / "docs/guides/microcontroller.md").read_text()
    first, *others = re.findall(r"^```sh\n(.*?)^```", guide, re.M | re.S)
    done = command(*shlex.split(first)[1:])
    assert done.code == 0, done.err
    for row in ("self-test .* optimal", r"flash +\d", r"RAM +\d", r"iterations +at most \d+ seen"):
        assert re.search(row, done.out)
    subprocess.run(others[0], shell=True, check=True)
    rows = list(csv.DictReader(Path("run.csv").read_text().splitlines()))
    assert float(rows[199]["angle"]) == pytest.approx(1.0, abs=0.01)
    assert float(rows[-1]["angle"]) == pytest.approx(-1.48, abs=0.01)
    assert max(abs(float(row["speed"])) for row in rows) <= 6


def test_the_selftest_fails_on_code_that_is_wrong(generate):
    needs("cc", package="gcc")
    assert generate("--no-build").code == 0
    code = Path("out/rig.c")
    code.write_text(code.read_text().replace("out[i] = source[i];", "out[i] = 1.001 * source[i];"))
    verdict = build.run_selftest(["cc"], code, Path("out/test/rig_test.c"))
    assert not verdict.has_passed
    assert "is the first that differs" in verdict.output


def test_a_cap_that_a_step_exceeds_is_warned_of(generate):
    done = generate("--max-iterations", "0")
    assert done.code == 0
    assert "would fall back" in done.err


def test_single_precision_is_written_only_for_a_loop_that_it_suits(generate):
    far = {
        "plant": LAG["plant"] | {"x_op": [1e6]},
        "limits": LAG["limits"] | {"x_min": [1e6 - 1], "x_max": [1e6 + 1]},
    }
    done = generate("--single", config=LAG | far)
    assert (done.code, Path("out").exists()) == (1, False)
    assert "single precision does not suit this loop" in done.err
    harmonic = LAG | {"controller": LAG["controller"] | {"kind": "hmpc"}}
    assert "hmpc cannot be generated with --single" in generate("--single", config=harmonic).err
    assert generate("--single").code == 0
    assert (
        "double"
        not in re.search(r"typedef struct.*_controller;", Path("out/rig.h").read_text(), re.S)[0]
    )


def test_without_a_compiler_it_writes_the_files_and_says_so(generate, monkeypatch):
    monkeypatch.setattr(build, "host_compiler", lambda: None)
    assert "--single needs a C compiler" in generate("--single").err
    assert "the self-test was not run" in generate().err
    assert Path("out/rig.c").exists()


def test_names_cannot_break_out_of_an_identifier_or_a_comment(generate):
    plant = LAG["plant"] | {"states": ["*/ int evil; /*"], "inputs": ["ü ??/"]}
    plant["units"] = {"ü ??/": "*/ #error \\"}
    done = generate("--no-build", "--name", '../*/ "x"\n#error', config=LAG | {"plant": plant})
    assert done.code == 0, done.err
    assert {path.name for path in Path("out").iterdir()} == {"x_error.c", "x_error.h", "test"}
    Path("use.c").write_text('#include "out/x_error.c"\ndouble evil;\n')
    compile_c(*STRICT, "-fsyntax-only", "use.c", "out/test/x_error_test.c")


@pytest.mark.parametrize("N", [1, 2])
def test_the_smallest_problems_build_with_no_warning_when_optimised(generate, N):
    controller = LAG["controller"] | {"N": N}
    assert generate("--no-build", config=LAG | {"controller": controller}).code == 0
    compile_c(*STRICT, "-O2", "-c", "out/rig.c")


def test_two_loops_go_into_one_program(generate):
    for name in ("a", "b"):
        assert generate("--no-build", "--name", name).code == 0
    Path("main.c").write_text(
        '#include "a.h"\n#include "b.h"\n'
        "int main(void) { a_controller a; b_controller b; a_init(&a); b_init(&b); return 0; }\n"
    )
    compile_c(*STRICT, "-Iout", "main.c", *Path("out").glob("*.c"), "-lm")
    subprocess.run(["./a.out"], check=True)


def test_a_file_of_the_users_is_never_overwritten(generate):
    assert generate("--no-build").code == 0
    before = Path("out/rig.c").read_text()
    assert generate("--no-build").code == 0
    assert Path("out/rig.c").read_text() == before
    Path("out/rig.h").write_text("mine")
    done = generate("--no-build", "level=0.5")
    assert (done.code, Path("out/rig.h").read_text()) == (1, "mine")
    assert "rig.h was not generated" in done.err
    assert Path("out/rig.c").read_text() == before


def test_code_that_is_too_large_for_a_small_part_comes_with_a_horizon_that_fits(generate):
    config = LAG | {"controller": LAG["controller"] | {"N": 90}}
    (N,) = re.findall(r"With N = (\d+) in", generate("--no-build", config=config).err)
    done = generate("--no-build", config=LAG | {"controller": LAG["controller"] | {"N": int(N)}})
    assert 50 < float(re.findall(r"tables +(\S+) KB", done.out)[0]) < 206
    assert done.err == ""


def test_a_path_is_refused_by_name(generate):
    done = generate(kind="path", t=[0, 5], x={"level": [0, 0.5]})
    assert done.code == 1
    assert "a path cannot be generated" in done.err
    assert not Path("out").exists()


def test_a_problem_for_a_sparse_solver_is_refused(generate, monkeypatch):
    monkeypatch.setattr("mpctrack.solvers.qp._LARGEST_AUTOMATIC", 4)
    assert 'needs the solver "piqp" cannot be generated' in generate().err


def test_a_nonlinear_loop_is_refused_but_its_linearisation_is_not(generate):
    plant = {
        "dt": 1,
        "states": ["level"],
        "inputs": ["pump"],
        "derivatives": {"level": "pump - level^3 - level"},
    }
    config = {"plant": plant | {"x_op": [0], "u_op": [0]}, "limits": LAG["limits"]}
    assert "a nonlinear loop cannot be generated" in generate(config=config).err
    linear = config | {"controller": {"N": 3, "nonlinear": False}}
    assert generate("--no-build", config=linear).code == 0

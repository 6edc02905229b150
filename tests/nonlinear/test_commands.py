"""The guide as it is written, and a report whose choices can be pasted back."""

import sys

import pytest

from mpctrack import load
from tests.support.equations import DRONE, varied
from tests.test_docs import blocks, run, run_commands

GUIDE = "docs/guides/from-equations.md"


@pytest.mark.sweep
def test_the_guide_works_from_top_to_bottom(tmp_path):
    (config,), (commands,), (program,) = (blocks(GUIDE, each) for each in ("toml", "sh", "python"))
    (tmp_path / "reactor.toml").write_text(config)
    report, summary = run_commands(commands, tmp_path)
    assert "Ca = 0.500017 mol/L, T = 350 K, Tc = 300.002 K" in report
    assert "to 328.103 K" in report  # the jacket at T = 400 K; the linearisation says 303
    assert "MISSES" not in report
    assert ["none" in line for line in summary.splitlines() if "optimal" in line] == [True, False]
    assert (
        run([sys.executable, "-c", program], tmp_path) == "T = 370 K, Ca = 0.21, estimated 0.21\n"
    )


@pytest.mark.sweep
def test_the_robots_guide_works_from_top_to_bottom(tmp_path):
    (config,), (route,), (commands,), (program,) = (
        blocks("docs/guides/robot.md", each) for each in ("toml", "json", "sh", "python")
    )
    (tmp_path / "robot.toml").write_text(config)
    (tmp_path / "route.json").write_text(route)
    assert "fallback" not in run_commands(commands, tmp_path)[0]
    printed = run([sys.executable, "-c", program], tmp_path)
    assert printed == blocks("docs/guides/robot.md", "text")[0]


@pytest.mark.parametrize("nonlinear", [True, False])
def test_what_was_chosen_can_be_written_into_the_config(nonlinear):
    document = varied(DRONE, controller={"N": None, "nonlinear": nonlinear})
    config = load(document)
    again = load(varied(document, **config.chosen))
    assert (again.tuning.N, again.tuning.lookahead) == (config.tuning.N, config.tuning.lookahead)

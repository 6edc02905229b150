"""The furnace guide, run as it is written."""

import csv
import re
import shlex
import shutil
import sys

import numpy as np
import pytest

from mpctrack.cli.set_point import SetPoint
from mpctrack.errors import Error
from tests.support.daemon import Daemon
from tests.test_docs import ROOT, blocks, run, run_commands

GUIDE = "docs/guides/furnace.md"


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


def simulated(block, folder):
    (printed,) = run_commands(block, folder)
    with (folder / "furnace-simulation.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    names = [heading.split()[0] for heading in rows[0]]
    columns = dict(zip(names, zip(*rows[1:], strict=True), strict=True))
    return printed, *(np.array(columns[name], float) for name in ("steel", "roof"))


@pytest.mark.sweep
def test_the_simulations_do_what_the_guide_says(folder):
    profile, prices, _ = blocks(GUIDE, "sh")
    assert blocks(GUIDE, "csv") == [(ROOT / "examples/furnace_profile.csv").read_text("utf-8")]
    printed, steel, roof = simulated(profile, folder)
    assert "not admissible" in printed
    assert steel[[150, 300, 540, -1]] == pytest.approx([160, 300, 650, 200], abs=0.5)
    assert 799 < roof.max() <= 800
    printed, steel, roof = simulated(prices, folder)
    assert "steel=500 roof=..600 (admissible)" in printed
    assert [steel[490], roof[490]] == pytest.approx([500, 600], abs=0.5)


@pytest.mark.sweep
def test_a_daemon_and_a_program_take_the_same_references(folder):
    (program,) = blocks(GUIDE, "python")
    assert run([sys.executable, "-c", program], folder).strip() == program.split("# ")[-1].strip()
    with Daemon(folder / "examples/furnace.toml") as daemon:
        path, prices = run_commands(blocks(GUIDE, "sh")[-1], folder, MPCTRACK_HTTP=daemon.url)
    assert "The path is not admissible, and begins at sample 0" in path
    assert re.search(r"The cost there is 3\.96", prices)


@pytest.mark.parametrize(
    ("pair", "value"),
    [("T=-2..-1", {"min": -2, "max": -1}), ("T=1e3..", {"min": 1000}), ("T=..0.5", {"max": 0.5})],
)
def test_a_command_reads_a_zone(pair, value):
    assert SetPoint.parse([pair], None, None, None, False).values == {"T": value}


@pytest.mark.parametrize("pairs", ["T=0...5", "T=a..b", "T=1 T=2..3"])
def test_a_command_refuses_a_doubtful_zone(pairs):
    with pytest.raises(Error, match=r"not a zone|twice"):
        SetPoint.parse(shlex.split(pairs), None, None, None, False)

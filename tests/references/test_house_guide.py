"""The guide to a house on a tariff, run as it is written."""

import re
import shutil
import sys

import pytest

from tests.test_docs import ROOT, blocks, run, run_commands

GUIDE = "docs/guides/house.md"


def bills(block, folder):
    (printed,) = run_commands(block, folder)
    assert re.search(r"\b72 optimal", printed)
    return [float(each) for each in re.search(r"look-ahead=96 +(\S+) +(\S+)", printed).groups()]


@pytest.mark.sweep
def test_the_guide_works_from_top_to_bottom(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (identify, simulate), (program,) = blocks(GUIDE, "sh"), blocks(GUIDE, "python")
    assert (ROOT / "examples/house_tariff.csv").read_text().startswith(*blocks(GUIDE, "csv"))
    run_commands(identify, tmp_path)
    bill, least = bills(simulate, tmp_path)
    assert least <= bill < 1.02 * least
    assert run([sys.executable, "-c", program], tmp_path).strip() == program.split("# ")[-1].strip()

    config, (levels,) = tmp_path / "house.toml", blocks(GUIDE, "toml")
    config.write_text(config.read_text().replace("[limits]\n", f"[limits]\n{levels}"))
    stepped, least = bills(simulate, tmp_path)
    assert least < stepped < 1.2 * bill  # the best that HiGHS finds with these levels is 1.15

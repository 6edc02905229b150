"""The checks on other people's simulators. It needs what docs/rigs.md says to install.

python -m benchmarks.scoreboard.rigs MODULE...
"""

import sys
from importlib import import_module
from pathlib import Path

import mpctrack
from benchmarks.report import table
from benchmarks.rigs.rig import play_ours
from benchmarks.scoreboard.running import CHECKS


def score(rig, folder):
    document = rig.config(folder)
    document["controller"] = document.get("controller", {}) | {"deadline": 60}
    on, off = (
        play_ours(rig, mpctrack.load(document | {"alarms": {"ignore": ignored}}), seed=0)
        for ignored in ([], CHECKS)
    )
    cost = float((on.errors(rig) / off.errors(rig)).max())
    return [f"{rig.name}, {rig.route}", len(on.moves), cost, str(dict(on.events) or "none")]


def main(modules, folder=Path("build/rigs")):
    folder.mkdir(parents=True, exist_ok=True)
    rigs = [rig for name in modules for rig in import_module(f"benchmarks.rigs.{name}").RIGS]
    header = ["", "samples", "cost over no checks", "samples with each alarm or status"]
    table("Rigs", header, [score(rig, folder) for rig in rigs])


if __name__ == "__main__":
    main(sys.argv[1:])

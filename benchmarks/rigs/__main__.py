"""Prints the table of docs/rigs.md, and plots each rig's runs."""

import argparse
import json
import pickle
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mpctrack
from benchmarks.rigs.rig import Rig, Run, play, play_ours

_MODULES = "cartpole quadrotor car arm motor wastewater battery heaters reactors"
_MODULES += " double_pendulum highway aircraft anaesthesia combustor"
_HEADINGS = "Simulator", "Route", "Error", "Baseline", "Error over its", "Travel over its"
_HEADINGS += "Limit broken by, ours; its", "Alarms and steps not optimal"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rigs", description=__doc__)
    parser.add_argument("modules", nargs="*", default=_MODULES.split(), help=_MODULES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--defaults", help="the release whose rule chooses the tuning")
    parser.add_argument(
        "--out", type=Path, default=Path("build/rigs"), help="delete it to start anew"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")  # the simulators' own
    warnings.simplefilter("default", mpctrack.ConfigWarning)
    print(_row(*_HEADINGS), _row(*["---"] * len(_HEADINGS)), sep="\n")
    ratios = []
    for module in options.modules:
        for rig in import_module(f"benchmarks.rigs.{module}").RIGS:
            try:
                runs = _runs(rig, range(options.seeds), options.defaults, options.out)
            except mpctrack.Error as error:
                print(_row(rig.name, rig.route, f"refused: {error}", *[""] * 5))
                ratios.append([np.inf])
                continue
            print(*_rows(rig, runs), sep="\n", flush=True)
            ratios.append([_ratio(rig, runs["ours"], runs[name]) for name in rig.baselines])
            _plot(rig, runs, options.out / f"{_stem(rig)}.png")
    for which, i in (("first", 0), ("last", -1)):
        mean = np.exp(np.mean(np.log([each[i] for each in ratios])))
        print(f"\nGeometric mean of the error over each rig's {which} baseline: {mean:.2f}")


def _runs(rig: Rig, seeds: range, defaults: str | None, folder: Path) -> dict[str, list[Run]]:
    document = rig.config(folder)
    # The deadline is no part of the tuning, and a busy machine must not change the table.
    tuning = document.get("controller", {}) | {"deadline": 60, "defaults": defaults}
    config = mpctrack.load(document | {"controller": tuning})
    (folder / f"{_stem(rig)}.json").write_text(json.dumps(config.chosen))
    runs = {"ours": [play_ours(rig, config, seed) for seed in seeds]}
    for name, law in rig.baselines.items():
        kept = folder / f"{_stem(rig, name, str(len(seeds)))}.pickle"
        if not kept.exists():
            kept.write_bytes(pickle.dumps([play(rig, law(), seed) for seed in seeds]))
        runs[name] = pickle.loads(kept.read_bytes())
    return runs


def _ratio(rig: Rig, ours: list[Run], theirs: list[Run]) -> float:
    mine, its = (np.mean([run.errors(rig) for run in runs], axis=0) for runs in (ours, theirs))
    return float(np.exp(np.log(mine / its).mean()))


def _rows(rig: Rig, runs: dict[str, list[Run]]) -> Iterator[str]:
    ours = runs["ours"]
    errors = np.mean([run.errors(rig) for run in ours], axis=0)
    events = sum((run.events for run in ours), Counter[str]())
    own = (
        rig.name,
        rig.route,
        ", ".join(f"{error:.3g}" for error in errors) if errors.max() < np.inf else "lost",
        ", ".join(f"{count} `{name}`" for name, count in events.items()) or "none",
    )
    for name in rig.baselines:
        mine, its = (sum(run.travel for run in each) for each in (ours, runs[name]))
        travel = np.exp(np.log(mine[its > 1e-9] / its[its > 1e-9]).mean())
        excess = "; ".join(f"{max(run.excess for run in each):.1%}" for each in (ours, runs[name]))
        ratio = f"{_ratio(rig, ours, runs[name]):.2f}"
        yield _row(*own[:3], name, ratio, f"{travel:.2g}", excess.replace("0.0%", "0"), own[3])
        own = ("", "", "", "")


def _plot(rig: Rig, runs: dict[str, list[Run]], path: Path) -> None:
    """A column for each seed, and a row for each signal and each input."""
    rows, seeds = len(rig.signals) + runs["ours"][0].moves.shape[1], len(runs["ours"])
    figure = Figure((4.5 * seeds + 1, 1.7 * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, seeds, sharex=True, squeeze=False)
    for i, (name, each) in enumerate(runs.items()):
        for column, run in zip(grid.T, each, strict=True):
            for axes, values in zip(column, [*run.outputs.T, *run.moves.T], strict=True):
                axes.plot(values, f"C{i}", label=name, linewidth=1, zorder=9 - i)
    for row, name, goals in zip(grid, rig.signals, rig.goals.T, strict=False):
        row[0].set_ylabel(name)
        for axes in row:
            axes.plot(goals, "k:", linewidth=1)
    for i, row in enumerate(grid[len(rig.signals) :], start=1):
        row[0].set_ylabel(f"input {i}")
    grid[0, 0].legend()
    figure.suptitle(f"{rig.name} ({rig.route})")
    figure.supxlabel("sample")
    figure.savefig(path, dpi=80)


def _stem(rig: Rig, *more: str) -> str:
    return re.sub(r"\W+", "-", " ".join([rig.name, rig.route, *more]).lower())


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


main()

"""A comparison as tables: its summary, and every sample as CSV."""

import csv
from pathlib import Path

import numpy as np

from mpctrack.analysis.bills import bill, least_bill
from mpctrack.analysis.comparison import Comparison
from mpctrack.analysis.metrics import Excess, cost, outside_zones, overshoot, tally, worst_violation
from mpctrack.analysis.signals import column, with_unit
from mpctrack.model.arrays import Array
from mpctrack.simulation.scenario import sensor_names
from mpctrack.simulation.simulation import Run
from mpctrack.spreadsheet import as_text, distinct

Rows = list[tuple[str, ...]]

_MOST_LISTED = 6


def setting(result: Comparison, file: Path | None) -> Rows:
    """What all runs share. `file` is where the reference came from."""
    plant, goal = result.first.design.config.plant, result.goal

    def listed(values: Array, digits: int = 6, zones: Array | None = None) -> str:
        pairs = []
        for i, value in zip(goal.watched, values, strict=True):
            ends = [value] if zones is None or np.isinf(zones[:, i]).all() else zones[:, i]
            texts = [f"{end:z.{digits}g}" if np.isfinite(end) else "" for end in ends]
            pairs.append(f"{plant.signals[i]}={'..'.join(texts)}")
        return " ".join(pairs[:_MOST_LISTED]) + (" ..." if pairs[_MOST_LISTED:] else "")

    asked, verdict = f"{goal.shape}, from {file}", "not admissible"
    if goal.values:
        asked, verdict = (
            listed(goal.values[0], zones=result.first.target.zones),
            f"{verdict}; the nearest is {listed(goal.values[1])}",
        )
    samples = max(len(run.signals) for run in result.runs.values())
    rows: Rows = [
        ("reference", f"{asked} ({'admissible' if result.first.target.admissible else verdict})"),
        ("samples", f"{samples}, of {plant.dt:g} s"),
    ]
    if result.first.target.schedule is None:
        rows.append(("settling band", listed(result.band, 3)))
    return rows


def figures(result: Comparison) -> Rows:
    """A row for each run."""
    plant = result.first.design.config.plant

    def described(excess: Excess | None) -> str:
        if excess is None:
            return "none"
        amount = with_unit(plant, excess.name, f"{excess.amount:.3g}")
        return f"{excess.name} by {amount} at sample {excess.sample}"

    def paid(amount: float | None) -> str:
        return "-" if amount is None else f"{amount:.5g}"

    if result.first.target.schedule is not None:
        rows: Rows = [
            ("controller", "bill", "least bill", "outside a zone", "worst violation", "steps")
        ]
        for name, run in result.runs.items():
            faults = described(outside_zones(run)), described(worst_violation(run))
            rows.append((name, paid(bill(run)), paid(least_bill(run)), *faults, tally(run)))
        return rows
    rows = [("controller", "cost", "settling time", "worst violation", "steps", "overshoot")]
    for name, run in result.runs.items():
        broken, beyond = worst_violation(run), overshoot(run, result.watched, result.band)
        judged = f"{cost(run):.4g}", _settling(result, run), described(broken), tally(run)
        rows.append((name, *judged, described(beyond)))
    if result.first.target.prices is None:
        return rows
    bills = ["bill", *(paid(bill(run)) for run in result.runs.values())]
    return [(*row, amount) for row, amount in zip(rows, bills, strict=True)]


def alarms(result: Comparison) -> Rows:
    """The first of each kind that each run raised. Empty if there were none."""
    rows: Rows = [
        (name, str(k), alarm.code, alarm.message)
        for name, run in result.runs.items()
        for k, alarm in run.alarms
    ]
    return [("controller", "from sample", "alarm", ""), *rows] if rows else []


def weights_differ(result: Comparison) -> bool:
    """Whether the runs' costs are in different measures."""
    first, *others = (run.design.config.tuning for run in result.runs.values())
    return not all(
        np.array_equal(getattr(first, key), getattr(other, key))
        for other in others
        for key in ("Q", "R", "Qy", "Rdu")
    )


def write_csv(result: Comparison, file: Path) -> None:
    config, names = result.first.design.config, result.names
    sensors = sensor_names(config) if result.is_misread else ()
    own = ["controller", "k", "time", "status"]
    own += [f"{config.plant.signals[i]}_ref" for i in result.watched]
    own = [distinct(title, names) for title in own + [f"{name}_measured" for name in sensors]]
    header = list(map(as_text, [*own[:3], *names, *own[3:]]))
    columns = [column(config.plant, name) for name in names]
    encoding = "ascii" if "".join(header).isascii() else "utf-8-sig"
    with file.open("w", newline="", encoding=encoding) as stream:
        rows = csv.writer(stream)
        rows.writerow(header)
        for label, run in result.runs.items():
            signals = np.hstack([run.signals, run.measured])[:, columns].tolist()
            more = np.hstack([run.asked[:, result.watched], run.readings[:, : len(sensors)]])
            for k, time in enumerate(run.time):
                row = label, k, f"{time:.12g}", *signals[k], run.statuses[k], *more[k].tolist()
                rows.writerow(row)


def _settling(result: Comparison, run: Run) -> str:
    plant, k = run.design.config.plant, result.settled_at(run)
    if k is not None:
        return f"{k * plant.dt:g} s (sample {k})"
    if run.diverged:
        return "diverged"
    errors = abs(run.signals[-1] - run.reachable[-1])[result.watched]
    i = int(np.argmax(errors / result.band))
    name = plant.signals[result.watched[i]]
    return f"not settled ({name} ends {with_unit(plant, name, f'{errors[i]:.3g}')} off)"

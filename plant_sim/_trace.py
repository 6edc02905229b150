"""A run as CSV."""

import csv
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from plant_sim._plant import Plant, SimulatorError
from plant_sim._run import Sample


def traced(run: Iterator[Sample], plant: Plant, path: str) -> Iterator[Sample]:
    """Pass the samples on, with a row for each. A run that never starts spares an older file."""
    first = next(run)
    sensors = (f"measured_{name}" for name in plant.outputs)
    header = ["k", "t", "status", *plant.states, *plant.inputs, *sensors]
    header += [*_own_outputs(plant), *plant.measured]
    try:
        with Path(path).expanduser().open("w", newline="", encoding="utf-8", buffering=1) as file:
            writer = csv.writer(file)
            writer.writerow(map(_as_text, header))
            for sample in chain([first], run):
                writer.writerow(_row(sample, plant))
                yield sample
    except OSError as error:
        raise SimulatorError(f"cannot write the trace {path}: {error.strerror}") from None


def _row(sample: Sample, plant: Plant) -> list[object]:
    measured = [""] * len(plant.outputs) if sample.measured is None else sample.measured
    t = round(sample.k * plant.dt, 9)
    y = [sample.y[plant.controlled.index(name)] for name in _own_outputs(plant)]
    return [sample.k, t, _as_text(sample.status), *sample.x, *sample.u, *measured, *y, *sample.v]


def _own_outputs(plant: Plant) -> list[str]:
    """An output that is named like a state equals it, and needs no second column."""
    return [name for name in plant.controlled if name not in plant.states]


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a signal's name as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

"""Steps as a CSV file."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from mpctrack.daemon.requests import sensor_names
from mpctrack.daemon.storage.steps import Step
from mpctrack.model.config import Config
from mpctrack.spreadsheet import as_text, distinct
from mpctrack_client.wire import Alarm


def steps_as_csv(config: Config, steps: list[Step]) -> bytes:
    titles, columns = zip(*_columns(config, steps), strict=True)
    out = io.StringIO()
    rows = csv.writer(out)
    rows.writerow(map(as_text, titles))
    rows.writerows(zip(*columns, strict=True))
    text = out.getvalue()
    # Without the mark, spreadsheets guess a legacy encoding for other letters.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _columns(config: Config, steps: list[Step]) -> Iterator[tuple[str, list[Any]]]:
    plant, sensors = config.plant, config.sensors
    taken = [*plant.signals, *plant.measured]

    def own(title: str) -> str:
        taken.append(distinct(title, taken))
        return taken[-1]

    def entries(field: str, titles: Sequence[str]) -> Iterator[tuple[str, list[Any]]]:
        vectors = [getattr(step, field) or () for step in steps]
        for i, title in enumerate(titles):
            yield title, [vector[i] if i < len(vector) else None for vector in vectors]

    readings = [f"y{i + 1}" for i in range(max((len(s.y or ()) for s in steps), default=0))]
    if sensors and sensors.reads == "outputs":
        readings = [f"{name}_measured" for name in plant.outputs]
    disturbances = [f"{name}_disturbance" for name in (sensors.disturbances if sensors else ())]

    yield own("k"), [step.k for step in steps]
    yield own("time"), [_iso(step.time) for step in steps]
    yield from entries("x", plant.states)
    yield from entries("u", plant.inputs)
    yield own("status"), [step.status for step in steps]
    yield own("solve_us"), [step.solve_us for step in steps]
    yield from entries("y", list(map(own, readings)))
    yield from (each for each in entries("outputs", plant.outputs) if each[0] not in plant.states)
    yield from entries("v", plant.measured)
    yield from entries("disturbance", list(map(own, disturbances)))
    if any(step.mode for step in steps):
        yield own("mode"), [step.mode or "auto" for step in steps]
    if any(step.alarms for step in steps):
        yield own("alarms"), [as_text(", ".join(map(_named, step.alarms or ()))) for step in steps]
    for name in plant.parameters:
        yield own(name), [(step.parameters or {}).get(name) for step in steps]
    # The numbered columns of an estimator's own C keep their places, and come again by name.
    names = sensor_names(config) or ()
    for name, (title, column) in zip(names, entries("y", readings), strict=False):
        if title not in (name, f"{name}_measured"):
            yield own(f"{name}_measured"), column


def _named(alarm: Alarm) -> str:
    return alarm.code if alarm.signal is None else f"{alarm.code} of {alarm.signal}"


def _iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="microseconds")

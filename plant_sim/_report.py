"""What a run tells people and scripts: progress and a summary."""

from collections import Counter
from collections.abc import Iterable, Mapping
from time import monotonic
from typing import Any, TextIO

import numpy as np

from plant_sim._plant import Array, Plant
from plant_sim._rig import Rig
from plant_sim._run import Sample


class Progress:
    """At most a line a second, and none while nothing changes."""

    def __init__(self, plant: Plant, out: TextIO) -> None:
        self._plant, self._out = plant, out
        self._due = 0.0
        self._statuses: dict[str, None] = {}  # seen since the last line, in order
        self._shown = ""

    def add(self, sample: Sample) -> None:
        self._statuses[sample.status] = None
        if monotonic() < self._due:
            return
        self._due = monotonic() + 0.95  # just under a second, so that jitter skips no sample
        state = _named(self._plant.states, sample.x) | _named(self._plant.controlled, sample.y)
        line = f"{_listed(state, self._plant.watched)}  {', '.join(self._statuses)}"
        if line != self._shown:
            print(f"{sample.k * self._plant.dt:7.1f} s  {line}", file=self._out, flush=True)
        self._shown, self._statuses = line, {}


class Summary:
    """Totals of a run, in constant memory."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._statuses: Counter[str] = Counter()
        self._peak_x = np.abs(rig.x)
        self._peak_u = np.zeros(len(rig.plant.inputs))
        self._answered = 0
        self._total_trip = self._worst_trip = self._worst_lag = 0.0
        self._x, self._y = rig.x, rig.y
        self._peak_y = np.abs(self._y)

    @property
    def steps(self) -> int:
        return self._statuses.total()

    def add(self, sample: Sample) -> None:
        self._x, self._y = self._rig.x, self._rig.y
        self._peak_y = np.maximum(self._peak_y, np.abs(self._y))
        self._peak_x = np.maximum(self._peak_x, np.abs(self._x))
        self._peak_u = np.maximum(self._peak_u, np.abs(sample.u))
        self._worst_lag = max(self._worst_lag, sample.lag)
        if sample.round_trip is not None:
            self._answered += 1
            self._total_trip += sample.round_trip
            self._worst_trip = max(self._worst_trip, sample.round_trip)
        self._statuses[sample.status] += 1

    def to_json(self, ending: str, error: str | None) -> dict[str, Any]:
        plant = self._rig.plant
        outputs = {
            "y": _named(plant.controlled, self._y),
            "peak_y": _named(plant.controlled, self._peak_y),
        }
        return {
            "ending": ending,
            "error": error,
            "steps": self.steps,
            "seconds": round(self.steps * plant.dt, 9),
            "statuses": dict(self._statuses),
            "x": _named(plant.states, self._x),
            "peak_x": _named(plant.states, self._peak_x),
            **(outputs if plant.controlled else {}),
            "peak_u": _named(plant.inputs, self._peak_u),
            "mean_round_trip_ms": round(1e3 * self._total_trip / max(self._answered, 1), 3),
            "worst_round_trip_ms": round(1e3 * self._worst_trip, 3),
            "worst_lag_ms": round(1e3 * self._worst_lag, 3),
        }

    def to_text(self, ending: str) -> str:
        data, watched = self.to_json(ending, None), self._rig.plant.watched
        moves = ", ".join(f"{count} {status}" for status, count in self._statuses.most_common())
        trips = (
            f"\n  round trip  {data['mean_round_trip_ms']:.2f} ms on average, "
            f"{data['worst_round_trip_ms']:.2f} ms at worst"
        )
        return (
            f"{ending.capitalize()} after {self.steps} sample{'s' * (self.steps != 1)} "
            f"({data['seconds']:g} s).\n"
            f"  moves       {moves}\n"
            f"  at the end  {_listed(data.get('y', data['x']), watched)}\n"
            f"  peak size   {_listed(data.get('peak_y', data['peak_x']), watched)}"
            f"{trips if self._answered else ''}"
        )


def _named(names: Iterable[str], values: Array) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _listed(values: Mapping[str, float], names: Iterable[str]) -> str:
    def shown(value: float) -> str:
        return f"{value:z7.4f}" if abs(value) < 1e5 else f"{value:.3e}"

    return "  ".join(f"{name} {shown(values[name])}" for name in names)

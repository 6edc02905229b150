"""What the worker notes of a step."""

from time import time
from typing import Any

from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.daemon.requests import sensor_names
from mpctrack.daemon.storage.steps import Step
from mpctrack_client.wire import Request


class Notes:
    """Turns one loop's requests and moves into steps for the recording."""

    def __init__(self, loop: Loop) -> None:
        config, self._loop = loop.design.config, loop
        self._takes_y = sensor_names(config) is not None
        self._has_outputs, self._has_v = bool(config.plant.outputs), bool(config.plant.measured)
        self._has_disturbance = bool(config.sensors and config.sensors.disturbances)
        self._has_parameters = bool(config.plant.parameters)
        self._is_plain = not (
            config.sensors or self._has_parameters or self._has_outputs or self._has_v
        )
        self._forecast: tuple[int, list[Any]] | None = None  # the k of its first row, and the rows

    def forget(self) -> None:
        """The loop has been given another memory."""
        self._forecast = None

    def of(self, request: Request, move: Move, u: list[float], solve_us: float) -> Step:
        x: Any = request.x
        note = Step(
            time(), move.k, move.status, solve_us, u, x, None, request.applied, request.issued
        )
        if self._is_plain:
            return note
        if self._takes_y:
            note.x, note.y = move.x.tolist(), request.y or x
        if self._has_outputs:
            note.outputs = move.y.tolist()
        if self._has_disturbance:
            note.disturbance = move.disturbance.tolist()
        if self._has_parameters:
            note.parameters = {**move.parameters}
        if self._has_v:
            note.v, note.sent_v = self._v_at(move.k, request.v), request.v
        return note

    def _v_at(self, k: int, sent: list[Any] | None) -> list[float]:
        if sent:
            self._forecast = k, sent if isinstance(sent[0], list) else [sent]
        elif self._forecast is None or k == 0:
            self._forecast = k, self._loop.memory()["forecast"]
        first, rows = self._forecast
        row: list[float] = rows[min(k - first, len(rows) - 1)]
        return row

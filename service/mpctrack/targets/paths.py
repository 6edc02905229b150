"""Prepares a path, and writes it into a loop's point."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.model.system import System
from mpctrack.targets.calculation import SAME
from mpctrack.targets.generator import Generator, Outlets
from mpctrack.targets.nearest_path import PathFinder
from mpctrack.targets.setpoints import fill_in, plain_aim, target_at
from mpctrack.targets.space import Space
from mpctrack.targets.stops import Stops
from mpctrack.targets.target import Preview, Target, as_signals, tidy

_MOST_VALUES = 40_000_000  # samples times the system's signals
ADMISSIBLE = 1 / 3  # of the error that the finder counts as one


def path_target(space: Space, request: ReferenceRequest) -> Target:
    system, stated = space.system, request.reference
    check_size(system, len(stated.table))
    given, asked = system.spread(request.given[:1]), system.inward(stated).table
    last = ReferenceRequest(
        Reference("setpoint", stated.table[-1:]), request.given[-1:], request.document
    )
    filled = fill_in(space, Reference("setpoint", asked[-1:]), given)
    ending, end = target_at(space, last, filled), filled.settled

    guess = np.where(given, asked, asked @ space.completer.filler(given[0]).T)
    finder = PathFinder(system, guess, given[0], end.table[0])
    rest = _first_steady_state(space, asked[0], given[0])
    path = finder.from_rest(rest)
    asked = np.pad(asked, ((0, len(path) - len(asked)), (0, 0)), "edge")
    near = (abs(path - asked) <= ADMISSIBLE * finder.error)[:, given[0]].all(axis=1)
    admissible = bool(near.all()) and ending.admissible and _is_legal(space, asked, given[0])

    stops, N = space.kept(lambda: Stops(system), "stops"), system.tuning.N
    before, after = (np.tile(stops.resting(z), (N + 1, 1)) for z in (rest, end.table[0]))
    rows = np.vstack([before, stops.along(path), after]) - after[0]
    head = np.zeros((0, rows.shape[1]))
    if not near.all() and (moving := finder.under_way()) is not None:
        head = _until_joined(moving, path, finder.error)
        head = np.vstack([stops.along(head) - after[0], rows[N + 1 + len(head) :][:N]])

    reached = replace(stated, table=tidy(system.outward(replace(stated, table=path)).table, system))
    named = np.pad(stated.table, ((0, len(path) - len(stated.table)), (0, 0)), "edge")
    return replace(
        ending,
        admissible=admissible,
        reachable=as_signals(reached, space.plant),
        asked=replace(stated, table=np.where(request.given[0], named, reached.table)),
        settled=reached,
        preview=Preview(
            rows, head, plain_aim(space, end, end, given[0]), "start" in request.document
        ),
        start=request.document.get("start"),
    )


class PathGenerator:
    """Writes a window of the path, counted from its end, and that end as the reference."""

    def __init__(self, space: Space, target: Target, point: Array, outlets: Outlets) -> None:
        preview, layout, self._system = target.preview, space.layout, space.system
        assert preview is not None
        assert target.aim is not None
        self._rows, self._head, self._identity = preview.rows, preview.head, target.identity
        self._moving = Generator(space, preview.aim, point, outlets)
        self._ended = Generator(space, target.aim, point, outlets)
        self._state, self._ahead = point[layout.state], space.system.tuning.N + 1
        self._window = point[layout.preview].reshape(self._ahead, -1)
        self._start, self._is_fixed = target.start, preview.has_start
        self._delay = space.system.tuning.delay
        self._on_head = 0  # samples
        self._is_under_way = True
        self._window[:] = self._rows[: self._ahead]
        self._moving.update(0)  # so that the alarms know where it begins

    def write(self, k: int) -> None:
        start, ahead = self._start, self._ahead
        if start is None or k <= start:
            start = self._begin(k)
        at = k + self._delay - start
        if 0 <= at < self._on_head:
            self._window[:] = self._head[at : at + ahead]
        elif at + 2 * ahead < len(self._rows):
            at = max(at + ahead, 0)
            self._window[:] = self._rows[at : at + ahead]
        else:
            if self._is_under_way:
                self._window[:], self._is_under_way = 0.0, False
            self._ended.update(k)
            return
        self._moving.update(k)
        self._is_under_way = True

    def memory(self) -> Any:
        return {"of": self._identity, "start": self._start, "head": self._on_head > 0}

    def restore(self, memory: Any) -> None:
        if memory is not None and memory["of"] == self._identity:
            self._start = memory["start"]
            self._on_head = max(len(self._head) - self._ahead + 1, 0) * memory["head"]

    def _begin(self, k: int) -> int:
        """Unless its start is stated, a path begins now, and anew with each run."""
        start = self._start = self._start if self._is_fixed and self._start is not None else k
        self._on_head, n, first = 0, self._system.n, self._delay
        if k == start and len(self._head) >= first + self._ahead:
            self._moving.update(k)
            away = self._state - self._moving.ports.target[:n]
            moving, resting = (
                np.linalg.norm((away - row[:n]) / self._system.state_span)
                for row in (self._head[first], self._rows[first + self._ahead])
            )
            self._on_head = (len(self._head) - self._ahead + 1) * int(moving < resting)
        return start


def check_size(system: System, samples: int) -> None:
    most = _MOST_VALUES // len(system.unit)
    if samples > most:
        raise InputError(
            f"t: the path has {samples:,} samples, and the limit for a plant of this size is "
            f"{most:,}; send it in parts",
            "t",
        )


def _first_steady_state(space: Space, first: Array, given: Mask) -> Array:
    """The first inputs of a path already move the plant, so its other signals say where it is."""
    n = space.system.n
    named = given & (np.arange(len(given)) < n) if given[:n].any() else given
    return np.asarray(fill_in(space, Reference("setpoint", first[None]), named[None]).settled.mean)


def _is_legal(space: Space, asked: Array, given: Mask) -> bool:
    """Whether the named signals keep their own limits."""
    system = space.system
    low, high = (bound[: len(given)] * system.span for bound in system.limits.interior)
    legal = np.clip(asked, low, high)[:, given]
    return bool(abs(asked[:, given] - legal).max() <= SAME * max(1.0, abs(legal).max()))


def _until_joined(moving: Array, path: Array, error: Array) -> Array:
    moving = moving[: len(path)]
    apart = (abs(moving - path[: len(moving)]) > ADMISSIBLE * error).any(axis=1)
    return moving[: np.flatnonzero(apart).max(initial=0) + 1]

"""Prepares a path."""

from dataclasses import replace

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference, Wish
from mpctrack.targets.compensation import Compensation
from mpctrack.targets.filling import as_course, fill_in, same, spread, target_at
from mpctrack.targets.kept import kept
from mpctrack.targets.nearest_path import PathFinder
from mpctrack.targets.stops import Stops
from mpctrack.targets.target import Preview, Target, as_signals, tidy

_MOST_VALUES = 40_000_000  # samples times the system's signals
_ADMISSIBLE = 1 / 3  # of the error that the finder counts as one


def path_target(design: Design, wish: Wish) -> Target:
    system, stated = design.system, wish.reference
    _check_size(design, len(stated.table))
    given, asked = spread(system, wish.given[:1]), system.inward(stated).table
    last = Wish(Reference("setpoint", stated.table[-1:]), wish.given[-1:], wish.document)
    at_last, end, named_first = fill_in(design, Reference("setpoint", asked[-1:]), given)
    ending = target_at(design, last, at_last, end, named_first)

    guess = np.where(given, asked, asked @ design.completer.filler(given[0]).T)
    finder = PathFinder(system, guess, given[0], end.table[0])
    rest = _first_rest(design, asked[0], given[0])
    path = finder.from_rest(rest)
    asked = np.pad(asked, ((0, len(path) - len(asked)), (0, 0)), "edge")
    near = (abs(path - asked) <= _ADMISSIBLE * finder.error)[:, given[0]].all(axis=1)
    admissible = bool(near.all()) and ending.admissible and _is_legal(design, asked, given[0])

    stops, N = kept(design, lambda: Stops(system), "stops"), system.tuning.N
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
        reachable=as_signals(reached, design.config.plant),
        asked=replace(stated, table=np.where(wish.given[0], named, reached.table)),
        settled=reached,
        preview=Preview(
            rows,
            head,
            as_course(design, end),
            Compensation(design, end, given[0], within_limits=False, promised=False),
            "start" in wish.document,
        ),
        start=wish.document.get("start"),
    )


def _check_size(design: Design, samples: int) -> None:
    most = _MOST_VALUES // len(design.system.unit)
    if samples > most:
        raise InputError(
            f"t: the path has {samples:,} samples, and the limit for a plant of this size is "
            f"{most:,}; send it in parts",
            "t",
        )


def _first_rest(design: Design, first: Array, given: Mask) -> Array:
    """The first inputs of a path already move the plant, so its other signals say where it is."""
    n = design.system.n
    named = given & (np.arange(len(given)) < n) if given[:n].any() else given
    return np.asarray(fill_in(design, Reference("setpoint", first[None]), named[None])[1].table[0])


def _is_legal(design: Design, asked: Array, given: Mask) -> bool:
    """Whether the named signals keep their own limits."""
    system = design.system
    span = np.concatenate([system.state_span, system.input_span])
    bounds = (bound[: len(span)] * span for bound in system.limits.interior)
    return same(*(Reference("path", z[:, given]) for z in (asked, np.clip(asked, *bounds))))


def _until_joined(moving: Array, path: Array, error: Array) -> Array:
    moving = moving[: len(path)]
    apart = (abs(moving - path[: len(moving)]) > _ADMISSIBLE * error).any(axis=1)
    return moving[: np.flatnonzero(apart).max(initial=0) + 1]

"""Prepares a path, or a motion that repeats, on the true equations.

Tables are in the user's signals and units, unless they are a `Trajectory`'s.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.solvers.sqp.model import Model
from mpctrack.targets.nonlinear.planner import Planner, inward, placing
from mpctrack.targets.nonlinear.target import (
    NonlinearTarget,
    Steady,
    named_in,
    outward,
    steady_state,
)
from mpctrack.targets.nonlinear.trajectory import Trajectory, terminal_costs
from mpctrack.targets.paths import ADMISSIBLE, check_size
from mpctrack.targets.target import as_signals, tidy

_SETTLED = 1e-4  # spans
_LONGEST_SETTLING = 10  # overlaps of the planner's windows
_LEAD = 60  # samples, in which a plant gets ready for a motion
_LONGEST_PERIOD = 20_000  # samples
_MOST_HARMONICS, _PHASES, _COSTS = 16, 1024, 64  # of a harmonic reference's plan


def path_target(model: Model, request: ReferenceRequest) -> NonlinearTarget:
    plant, system, table = model.config.plant, model.system, request.reference.table
    check_size(system, len(table))
    named, N, delay = named_in(model, request), system.tuning.N, system.tuning.delay
    end = _steady_at(model, request, table[-1], named)
    planner = Planner(model, table, named, outward(model, end.found))
    start, is_steady = _start(model, request, table[0], named)
    # A robot that stands still may face any way, so it is given time to turn.
    lead = _LEAD if is_steady and not plant.stabilisable else 0
    # A plant that is under way cannot hold the last values, and should not give up others for them.
    last = math.inf if end.is_steady else len(table)

    def asked(samples: Indices) -> Array:
        return np.asarray(table[np.clip(samples, 0, len(table) - 1)])

    stretches = planner.march(start, lambda k: asked(k + delay - lead), 0, last + lead)
    waiting, length = np.tile(start, (delay, 1)), lead + len(table)  # until the first move acts
    plan = _extended(waiting, stretches, length + N)
    if end.is_steady:
        plan = _until_settled(plan, stretches, length, planner, named | plant.stabilisable)
        length = len(plan)
    path, rows, head = plan[lead:length], inward(system, np.vstack([start, plan])), None
    stated = asked(np.arange(len(path)))
    is_near = bool((abs(path - stated) <= ADMISSIBLE * planner.error)[:, named].all())
    if not is_near:
        moving = _until_joined(planner.march(start, asked, _LEAD, last), plan[lead:], planner)
        joined = np.vstack([moving, plan[lead + len(moving) :][: N + planner.overlap]])
        head = _once(model, inward(system, joined), 0)
    if not plant.stabilisable:  # what was not asked for stays as the path leaves it
        stays = ~end.goal.given
        stays[system.augmented.past.start :] &= not end.is_steady
        end = end._replace(found=np.where(stays, rows[length], end.found))
    reached = replace(request.reference, table=tidy(path, system))
    return NonlinearTarget(
        reference=request.document,
        admissible=is_near and end.is_met,
        reachable=as_signals(reached, plant),
        asked=replace(reached, table=np.where(named, stated, reached.table)),
        settled=reached,
        start=request.document.get("start"),
        named=system.spread(named),
        steady=end,
        trajectory=_once(model, rows, 1 + lead),
        head=head,
        length=len(path),
    )


def repeating_target(model: Model, request: ReferenceRequest) -> NonlinearTarget:
    """The plan is taken on until it repeats, and its last periods are kept."""
    plant, system, stated = model.config.plant, model.system, request.reference
    named, period = named_in(model, request), _period(stated)

    def asked(samples: Indices) -> Array:
        if stated.shape == "harmonic":
            return np.asarray(_fourier(stated.w * samples, 1) @ stated.table)
        return np.asarray(stated.table[samples % len(stated.table)])

    middle = outward(model, _steady_at(model, request, stated.mean, named).found)
    planner = Planner(model, asked(np.arange(math.ceil(period))), named, middle)
    start, _ = _start(model, request, stated.at(0), named)
    stretches = planner.march(start, asked, _LEAD * plant.stabilisable)
    may_drift = ~system.spread(named) & (not plant.stabilisable)
    may_drift[system.augmented.past.start :] = False
    fit = _harmonic_cycle if stated.shape == "harmonic" else _periodic_cycle
    length = math.ceil(math.ceil(planner.overlap / period) * period)  # about whole periods
    plan, last = np.zeros((0, len(named))), np.array(np.inf)
    for first in range(length, max(length, _LONGEST_SETTLING * planner.overlap) + 1, length):
        # A terminal cost looks ahead, so the plan goes on past the samples that are kept.
        plan = _extended(plan, stretches, first + length + planner.overlap)
        rows, samples = inward(system, plan), np.arange(first, first + length)
        cycle = fit(stated, rows, samples, may_drift)
        if (abs(cycle.rows - last) <= _SETTLED * system.span).all():
            break
        last = cycle.rows

    costs, stride = terminal_costs(model, rows[first:], length)
    if cycle.nearest is not None:
        costs, stride = costs[cycle.nearest // stride], _PHASES // len(cycle.nearest)
    drift = cycle.drift * (abs(cycle.drift) > _SETTLED * system.span)
    near = abs(plan[samples] - asked(samples)) <= ADMISSIBLE * planner.error
    reached = system.outward(replace(stated, table=cycle.table))
    reached = replace(reached, table=tidy(reached.table, system))
    return NonlinearTarget(
        reference=request.document,
        admissible=bool(near[:, named].all()),
        reachable=as_signals(reached, plant),
        asked=replace(stated, table=np.where(named, stated.table, reached.table)),
        settled=reached,
        named=system.spread(named),
        steady=None,
        trajectory=Trajectory(cycle.rows, costs, stride, 0, cycle.rate, True, drift),
    )


class _Cycle(NamedTuple):
    """One period, in internal units."""

    rows: Array
    table: Array  # as the reference has it
    drift: Array
    rate: float = 1.0  # rows in a sample
    nearest: Indices | None = None  # the sample for each terminal cost, unless rows are samples


def _periodic_cycle(stated: Reference, rows: Array, samples: Indices, may_drift: Mask) -> _Cycle:
    first, period = samples[0], len(stated.table)
    drift = (rows[first + period] - rows[first]) * may_drift
    table = rows[first : first + period] - first // period * drift
    return _Cycle(table, table, drift)


def _harmonic_cycle(stated: Reference, rows: Array, samples: Indices, may_drift: Mask) -> _Cycle:
    """Its period need not be whole, so the plan is fitted by a Fourier series."""
    w, phases = math.remainder(stated.w, math.tau), np.arange(_PHASES) / _PHASES
    harmonics = int(np.clip((_period(stated) - 1) // 2, 1, _MOST_HARMONICS))
    terms, periods = _fourier(w * samples, harmonics), w * samples / math.tau
    drift = np.linalg.lstsq(np.column_stack([terms, periods]), rows[samples])[0][-1] * may_drift
    series = np.linalg.lstsq(terms, rows[samples] - np.outer(periods, drift))[0]
    table = _fourier(math.tau * phases, harmonics) @ series + np.outer(phases, drift)
    nearest = np.cos(math.tau * (phases[:: _PHASES // _COSTS, None] - periods)).argmax(axis=1)
    return _Cycle(table, series[:3], drift, w / math.tau * _PHASES, nearest)


def _fourier(angles: NDArray[np.floating], harmonics: int) -> Array:
    waves = [wave(h * angles) for h in range(1, harmonics + 1) for wave in (np.sin, np.cos)]
    return np.column_stack([np.ones(len(angles)), *waves])


def _period(stated: Reference) -> float:
    if stated.shape == "periodic":
        return len(stated.table)
    period = math.tau / abs(math.remainder(stated.w, math.tau))
    if period > _LONGEST_PERIOD:
        raise InputError(
            f"w: the period is {period:,.0f} samples, and a nonlinear loop plans at most "
            f"{_LONGEST_PERIOD:,}; raise w, or send so slow a motion as set-points",
            "w",
        )
    return period


def _steady_at(model: Model, request: ReferenceRequest, row: Array, named: Mask) -> Steady:
    return steady_state(
        model,
        ReferenceRequest(Reference("setpoint", row[None]), named[None], request.document),
        named,
    )


def _start(model: Model, request: ReferenceRequest, row: Array, named: Mask) -> tuple[Array, bool]:
    """Where a motion with this first row sets out from, and whether that is a steady state."""
    plant = model.config.plant
    steady = _steady_at(model, request, row, placing(plant, named))
    start, signals = outward(model, steady.found), np.array(plant.signals)
    for i in np.flatnonzero(named):
        start[signals == signals[i]] = start[i]  # an output may be a state
    return start, steady.is_steady


def _extended(plan: Array, stretches: Iterator[Array], length: int) -> Array:
    """To at least this length."""
    parts, count = [plan], len(plan)
    while count < length:
        parts.append(next(stretches))
        count += len(parts[-1])
    return np.vstack(parts)


def _until_settled(
    plan: Array, stretches: Iterator[Array], length: int, planner: Planner, watched: Mask
) -> Array:
    """From this length on, until the plan no longer changes in the `watched` signals."""
    for _ in range(_LONGEST_SETTLING):
        plan = _extended(plan, stretches, len(plan) + planner.overlap)
        is_moving = (abs(plan - plan[-1]) > _SETTLED * planner.span)[:, watched].any(axis=1)
        end = max(int(np.flatnonzero(is_moving).max(initial=-1)) + 2, length)
        if end < len(plan) - planner.overlap // 2:
            return plan[:end]
    return plan


def _until_joined(stretches: Iterator[Array], path: Array, planner: Planner) -> Array:
    parts, count = [], 0
    while count < len(path):
        parts.append(next(stretches)[: len(path) - count])
        apart = abs(parts[-1] - path[count : count + len(parts[-1])])
        count += len(parts[-1])
        if (apart <= _SETTLED * planner.span).all():
            break
    return np.vstack(parts)


def _once(model: Model, rows: Array, first: int) -> Trajectory:
    costs, stride = terminal_costs(model, rows, len(rows))
    return Trajectory(rows, costs, stride, first, 1.0, False, np.zeros(rows.shape[1]))

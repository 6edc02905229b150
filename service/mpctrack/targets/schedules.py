"""Prepares a schedule, and writes the stretch of it that a loop looks at into its point."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.errors import InputError
from mpctrack.estimation.forecast import Forecast
from mpctrack.formulations.economic import Economy, effects
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.reference import Reference, ReferenceRequest
from mpctrack.model.schedule import Schedule
from mpctrack.model.sizes import FARTHEST
from mpctrack.model.system import System
from mpctrack.targets.cheapest import cheapest
from mpctrack.targets.generator import Outlets
from mpctrack.targets.setpoints import setpoint_target
from mpctrack.targets.space import Space
from mpctrack.targets.target import Target, as_signals, tidy

MOST_VALUES = 400_000  # samples times the system's signals
_ADMISSIBLE = 1e-3  # of what a full input does in one sample


def schedule_target(space: Space, request: ReferenceRequest) -> Target:
    system, stated, schedule = space.system, request.reference, request.schedule
    assert schedule is not None
    _check(space, schedule)
    ends, prices = inward(system, schedule)
    base = np.tile(_first_state(space, request), (len(ends), 1))
    found = cheapest(system, base, ends, prices, repeats=schedule.repeats)
    if found is None:
        raise InputError("kind: this schedule asks for a motion too large to compute with", "kind")
    misses = abs(found - np.clip(found, ends[:, 0], ends[:, 1]))
    settled = replace(
        stated, table=tidy(system.outward(replace(stated, table=found)).table, system)
    )
    low, high = schedule.ends[:, 0], schedule.ends[:, 1]
    return Target(
        reference=request.document,
        admissible=bool((misses <= _ADMISSIBLE * effects(system)).all()),
        reachable=as_signals(replace(settled, table=settled.table.copy()), space.plant),
        asked=replace(stated, table=np.clip(settled.table, low, high)),
        settled=settled,
        cost=float((schedule.prices * settled.table).sum() / len(ends))
        if schedule.priced.any()
        else None,
        schedule=schedule,
        promise=np.stack([np.minimum(low, settled.table), np.maximum(high, settled.table)], axis=1),
        start=request.document.get("start"),
        has_start="start" in request.document,
    )


def inward(system: System, schedule: Schedule) -> tuple[Array, Array]:
    """The ends in internal units, and prices under which a span of each signal costs one in all."""
    spread, open_ends = system.augmented.spread, enumerate((-np.inf, np.inf))
    ends = np.stack([spread(schedule.ends[:, end], far) for end, far in open_ends], axis=1)
    prices = spread(schedule.prices / max(abs(schedule.prices).max(), 1e-300)) * system.unit
    scale = abs(prices).mean(axis=0) @ system.span
    return (ends - system.origin) / system.unit, prices / (scale or 1.0)


class ScheduleGenerator:
    """Also writes the part of the forecast that lies beyond the single samples."""

    def __init__(
        self,
        system: System,
        economy: Economy,
        target: Target,
        point: Array,
        outlets: Outlets,
        forecast: Forecast,
    ) -> None:
        assert target.schedule is not None
        assert target.promise is not None
        self._schedule, self._promise, self._identity = (
            target.schedule,
            target.promise,
            target.identity,
        )
        self._economy, self._point, self._outlets, self._forecast = (
            economy,
            point,
            outlets,
            forecast,
        )
        self._start, self._has_start = target.start, target.has_start
        self._delay, self._v_unit = (
            system.tuning.delay,
            system.disturbance_unit[system.Bd.shape[1] - system.Dv.shape[1] :],
        )
        ends, prices = inward(system, self._schedule)
        self._ends = np.clip(ends[:, :, economy.zoned], -FARTHEST, FARTHEST)
        self._bills = _Sums(prices[:, economy.priced], self._schedule.repeats)
        # A stage's state is the one at its end, and its input the one at its beginning.
        self._zone_lag, self._price_lag = (
            each < system.n for each in (economy.zoned, economy.priced)
        )
        outlets.shortfall[:], outlets.goal[:] = 0.0, self._promise[0]

    def write(self, k: int) -> None:
        economy, point, schedule = self._economy, self._point, self._schedule
        if (
            not schedule.repeats
            and not self._has_start
            and (self._start is None or k <= self._start)
        ):
            self._start = k
        now = k - (0 if schedule.repeats else self._start or 0)
        edges = economy.edges + (now % len(self._ends) if schedule.repeats else now) + self._delay
        self._outlets.goal[:] = self._promise[schedule.rows(np.array(now))]
        ends = self._ends[schedule.rows(edges)]
        ends = np.where(self._zone_lag, ends[1:], ends[:-1])
        point[economy.low], point[economy.high] = ends[:, 0], ends[:, 1]
        prices = np.where(self._price_lag, self._bills.means(edges + 1), self._bills.means(edges))
        point[economy.prices[:-1]] = prices
        point[economy.prices[-1]] = np.diff(edges) @ prices / economy.edges[-1]
        if economy.later.size:
            told, (following, rows) = self._forecast.told, self._forecast.place[0]
            blocks = economy.edges[-1 - len(economy.later) :] + self._delay + following - 1
            later = _Sums(told[:rows], repeats=False).means(blocks)
            point[economy.later] = (later - self._forecast.window[-1]) / self._v_unit

    def memory(self) -> Any:
        return None if self._schedule.repeats else {"of": self._identity, "start": self._start}

    def restore(self, memory: Any) -> None:
        if memory is not None and memory["of"] == self._identity:
            self._start = memory["start"]


class _Sums:
    """Of a table's rows, which repeat, or else whose first and last hold for ever."""

    def __init__(self, table: Array, repeats: bool) -> None:
        self._table, self._repeats = table, repeats
        self._sums = np.cumsum(np.pad(table, ((1, 0), (0, 0))), axis=0)

    def means(self, edges: Indices) -> Array:
        """Over the rows from each edge to the next."""
        count, sums = len(self._table), self._sums
        if self._repeats:
            totals = sums[edges % count] + (edges // count)[:, None] * sums[-1]
        else:
            edges = edges - max(edges[0] - count, 0) - min(edges[-1], 0)  # keeps the sums small
            inside = np.clip(edges, 0, count - 1)
            totals = sums[inside] + (edges - inside)[:, None] * self._table[inside]
        return np.asarray(np.diff(totals, axis=0) / np.diff(edges)[:, None])


def _check(space: Space, schedule: Schedule) -> None:
    system, most = space.system, MOST_VALUES // len(space.system.unit)
    if len(schedule.ends) > most:
        found = f"the schedule has {len(schedule.ends):,} samples, and the limit for this plant is"
        raise InputError(f"t: {found} {most:,}; send it in parts", "t")
    is_open = ~system.is_limited[system.n :] & ~system.tuning.pinned
    for i in np.flatnonzero(is_open & schedule.prices.any()):
        raise InputError(
            f"prices: the bill may have no floor, since {space.plant.inputs[i]} could buy any "
            "amount while it is cheap; give it limits.u_min and limits.u_max",
            "prices",
        )


def _first_state(space: Space, request: ReferenceRequest) -> Array:
    """The steady state that the first row asks for, with the least change."""
    assert request.schedule is not None
    first, zones = Reference("setpoint", request.reference.table[:1]), request.schedule.ends[0]
    given = np.isfinite(zones).any(axis=0)[None]
    zones = np.where(zones[0] < zones[1], zones, [[-np.inf], [np.inf]])
    aim = setpoint_target(space, ReferenceRequest(first, given, {}, zones)).aim
    assert aim is not None
    return aim.settled.mean

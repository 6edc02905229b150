"""A rate limit on a set-point."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import Box, bind, boxed, entry
from mpctrack.model.arrays import Array, Mask

_LONGEST_GAP = 25  # samples; after a longer one the plant has not been following

CLOCK = np.dtype([("first", np.int64), ("last", np.int64)])  # samples, or -1 for none yet


class _Ramp(NamedTuple):
    rates: Array
    paced: Mask
    unit: Array
    here: Array
    goal: Array
    ends: Array
    # In the user's units, as are the rates:
    start: Array
    position: Array  # at the last sample
    clock: NDArray[Any]  # one CLOCK


class RateLimiter:
    """`advance` takes the sample index, narrows the `goal` to the `ends` that the ramp has come
    to, and returns whether those are the goal. `rates` are per sample, or infinite.

    A ramp sets out from `here`: at the first sample, in a new run, and after a long gap. But a
    signal that is `paced` goes on from where the last set-point's ramp was, if that is on its way.
    Otherwise a stream of set-points would keep the reference one sample ahead of the plant.
    """

    def __init__(self, rates: Array, paced: Mask, unit: Array, here: Array, goal: Array) -> None:
        self.ends, self.position = goal.copy(), np.zeros(len(rates))
        self._start, self.clock = np.zeros(len(rates)), np.array([(-1, -1)], CLOCK)
        ramp = _Ramp(
            rates, paced, unit, here, goal, self.ends, self._start, self.position, self.clock
        )
        self.advance = bind(_advance, boxed(ramp))
        self._goal = goal

    def start(self) -> None:
        """For a new goal."""
        self.clock[0]["first"] = -1
        self.ends[:] = self._goal

    def take_over(self, other: "RateLimiter | None") -> None:
        """From that of the last reference."""
        self.clock[0]["last"] = -1
        if other is not None:
            self.position[:] = other.position
            self.clock[0]["last"] = other.clock[0]["last"]

    def memory(self) -> dict[str, Any]:
        first, last = self.clock[0].tolist()
        position = self.position.tolist()
        return {"from": self._start.tolist(), "first": first, "last": last, "at": position}

    def restore(self, memory: dict[str, Any], is_same_goal: bool) -> None:
        if len(memory["from"]) == len(self._start):
            self._start[:], self.position[:] = memory["from"], memory.get("at", memory["from"])
            self.clock[0] = memory["first"] if is_same_goal else -1, memory["last"]


@entry
def _advance(box: Box[_Ramp], k: int) -> bool:
    ramp = box.value
    clock, goal, ends, has_arrived = ramp.clock[0], ramp.goal, ramp.ends, True
    is_running = clock.last >= 0 and 0 < k - clock.last <= _LONGEST_GAP
    sets_out = clock.first < 0 or not is_running
    if sets_out:
        clock.first = k
    clock.last = k
    for i in range(len(ramp.rates)):
        if math.isinf(ramp.rates[i]):
            ramp.position[i] = ramp.here[i] * ramp.unit[i]
            continue
        here, unit = ramp.here[i], ramp.unit[i]
        if sets_out:
            ramp.start[i] = here * unit
            if is_running and ramp.paced[i]:
                end = min(max(here, goal[0, i]), goal[1, i])
                nearer, farther = min(here, end) * unit, max(here, end) * unit
                ramp.start[i] = min(max(ramp.position[i], nearer), farther)
        travel = ramp.rates[i] * (k - clock.first + 1)
        for end_of in range(2):
            lowest, highest = (ramp.start[i] - travel) / unit, (ramp.start[i] + travel) / unit
            ends[end_of, i] = min(max(goal[end_of, i], lowest), highest)
            has_arrived &= ends[end_of, i] == goal[end_of, i]
        ramp.position[i] = min(max(here, ends[0, i]), ends[1, i]) * unit
    return has_arrived

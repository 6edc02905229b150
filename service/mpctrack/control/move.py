"""What a step returns."""

from enum import StrEnum

import msgspec

from mpctrack.model.arrays import Array


class Status(StrEnum):
    OPTIMAL = "optimal"  # the stated problem was solved
    RELAXED = "relaxed"  # it has no solution, and the softened one was solved
    FALLBACK = "fallback"  # no solution came in time, and the last plan goes on


class Move(msgspec.Struct, frozen=True, eq=False):
    """The answer to sample `k`. All of `plan` is inside the input and rate limits."""

    k: int
    u: Array  # (m,)
    status: Status
    plan: Array  # (at least 25, m): `u`, the rest of the horizon, then the artificial reference

"""How a step went."""

from enum import StrEnum

import msgspec


class Status(StrEnum):
    OPTIMAL = "optimal"  # the stated problem was solved
    RELAXED = "relaxed"  # it has no solution, and the softened one was solved
    FALLBACK = "fallback"  # no solution came in time, and the last plan goes on


class Alarm(msgspec.Struct, frozen=True):
    """Something that a person should look at."""

    code: str
    signal: str | None  # None if it is about the whole loop
    message: str

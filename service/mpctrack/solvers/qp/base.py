"""What every solver offers."""

from collections.abc import Callable
from enum import Enum
from typing import Protocol

from mpctrack.model.arrays import Array


class Outcome(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    LATE = "late"
    FAILED = "failed"


class Solver(Protocol):
    """Solves one program again and again, in place, in the point that it was made for."""

    def solve(self, stop: float) -> Outcome:
        """Read the parameters and write the variables. Give up when `perf_counter` is `stop`."""

    def forget(self) -> None:
        """Start the next solve cold."""


# A program after all the set-up that loops can share. It can be pickled.
Prepared = Callable[[Array], Solver]

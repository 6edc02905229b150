"""A reference that moves from where the loop is, at a given rate."""

from typing import Any

import numpy as np

from mpctrack.model.arrays import Array

_LONGEST_GAP = 25  # samples; after a longer one the plant has not been following


class Ramp:
    """`rates` are per sample, and infinite for a signal with no ramp. Any units will do."""

    def __init__(self, rates: Array) -> None:
        self._rates = rates
        self._from = np.zeros(len(rates))
        self._first = self._last = -1  # samples; none yet

    def reach(self, k: int, here: Array) -> tuple[Array, Array]:
        """The lowest and the highest that each signal's reference may be at sample k.

        It sets out from `here` at the first call, in a new run, and after a long gap.
        """
        if self._last < 0 or not 0 < k - self._last <= _LONGEST_GAP:
            self._from, self._first = here.copy(), k
        self._last = k
        travel = self._rates * (k - self._first + 1)
        return self._from - travel, self._from + travel

    def memory(self) -> dict[str, Any]:
        return {"from": self._from.tolist(), "first": self._first, "last": self._last}

    def restore(self, memory: dict[str, Any]) -> None:
        if len(memory["from"]) == len(self._rates):
            self._from = np.array(memory["from"])
            self._first, self._last = memory["first"], memory["last"]

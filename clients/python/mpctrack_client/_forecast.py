"""The measured disturbances that were last given, kept for a daemon that has lost them."""

from typing import NamedTuple


class Forecast(NamedTuple):
    """Row j is for sample `k + j`, and the last row is held."""

    k: int
    rows: list[list[float]]

    def since(self, k: int) -> "Forecast":
        """What is left of it at sample `k`."""
        return Forecast(k, self.rows[max(k - self.k, 0) :] or self.rows[-1:])

    def as_sent(self) -> list[float | list[float]]:
        return [*self.rows] if len(self.rows) > 1 else [*self.rows[0]]

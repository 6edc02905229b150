"""Zones and prices that vary with time."""

from dataclasses import dataclass

import numpy as np

from mpctrack.model.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Schedule:
    """A row for each sample of a period or a path, and a column for each of the user's signals."""

    # (rows, 2, signals): equal for a value, and infinite where nothing is asked.
    ends: Array
    prices: Array  # (rows, signals)
    priced: Mask  # also where the price is zero throughout
    repeats: bool  # else its first and last rows hold

    def rows(self, samples: Indices) -> Indices:
        """Those in force so many samples after its start."""
        count = len(self.ends)
        return np.asarray(samples % count if self.repeats else np.clip(samples, 0, count - 1))

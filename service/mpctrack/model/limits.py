"""The limits on a plant's signals, in absolute engineering units, with c coupled rows."""

from dataclasses import dataclass, field

import numpy as np

from mpctrack.model.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on the signals and on input steps, and lower <= E x + F u <= upper.

    A missing bound is infinite, and a missing margin is zero.
    """

    x_min: Array
    x_max: Array
    u_min: Array
    u_max: Array
    du_max: Array
    E: Array  # (c, n)
    F: Array  # (c, m)
    lower: Array
    upper: Array
    x_margin: Array
    y_min: Array
    y_max: Array
    y_margin: Array
    # For each input, or empty if none has levels:
    levels: tuple[Array, ...] = ()  # in increasing order; none for an input that takes any value
    min_hold: Array = field(default_factory=lambda: np.zeros(0))  # seconds

    def hold_samples(self, dt: float) -> Indices:
        """For how many samples each input keeps a new level; zero for one that has no levels."""
        has_levels = np.array([len(each) > 0 for each in self.levels], bool)
        return np.asarray(np.maximum(np.ceil(self.min_hold / dt - 1e-9), has_levels), np.int64)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Of the signals, without the margins."""
        return (
            np.concatenate([self.x_min, self.u_min, self.y_min]),
            np.concatenate([self.x_max, self.u_max, self.y_max]),
        )

    @property
    def margin(self) -> Array:
        """Of the signals."""
        return np.concatenate([self.x_margin, np.zeros(len(self.u_min)), self.y_margin])


@dataclass(frozen=True, eq=False)
class Robust:
    """G w adds to x(k+1), where nothing is known of w but that |w| <= w_max."""

    G: Array  # discrete
    w_max: Array

    @property
    def pushes(self) -> Array:
        return np.asarray(self.G * self.w_max)

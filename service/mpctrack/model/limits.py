"""The limits on a plant's signals, in absolute engineering units, with c coupled rows."""

from dataclasses import dataclass

import numpy as np

from mpctrack.model.arrays import Array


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

"""A loop in internal units: an augmented state, as deviations, scaled by the weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.augmented import Augmented
from mpctrack.model.reference import Reference
from mpctrack.model.regulator import Regulator, regulator
from mpctrack.model.sizes import WIDEST
from mpctrack.model.tuning import Tuning

_NEGLIGIBLE = 1e-10
# What a signal costs whose weight is off, against the inputs that move it. It is not zero, so that
# the regulator still sees an integrator.
_IDLE, _MOST_EFFECT = 1e-6, 1e3
_GONE, _MARGINAL = 0.3, 1 - 1e-6  # of a pole's modulus
_LEAST_DAMPING = 0.3
_GIVE = 0.05  # spans; an estimate of a load wanders by less than this


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= matrix @ signals <= upper, with each row divided by its span."""

    matrix: Array
    lower: Array
    upper: Array
    sigma: Array  # how far inside its bounds the artificial reference stays
    span: Array  # the row's typical size, in the user's units
    # (steps, rows): what a bounded disturbance may add by each step. The last row is for ever.
    tightening: Array
    # (2, rows): how far the lower and the upper bounds move out from step `horizon` on.
    give: Array | None = None
    horizon: int = 0

    @property
    def bounded(self) -> Mask:
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def interior(self) -> tuple[Array, Array]:
        """The bounds on the artificial reference."""
        inset = self.sigma + self.reserve
        return self._inside(inset, 1.0)

    @property
    def reserve(self) -> Array:
        """What a bounded disturbance may ever add."""
        return np.asarray(self.tightening[-1])

    def at(self, steps: Indices) -> tuple[Array, Array]:
        """The bounds on a plan, with a row for each of these steps."""
        inset = self.tightening[np.minimum(steps, len(self.tightening) - 1)]
        return self._inside(inset, steps[:, None] >= self.horizon)

    def _inside(self, inset: Array, gives: Mask | float) -> tuple[Array, Array]:
        lower, upper = self.lower + inset, self.upper - inset
        if self.give is None:
            return lower, upper
        return lower - gives * self.give[0], upper + gives * self.give[1]


@dataclass(frozen=True, eq=False)
class System:
    """x(k+1) = A x(k) + B u(k) + Bd d, where x is the augmented state.

    Its signals are (x, u), and in the user's units they are `origin + unit * signals`. The
    disturbances d are the estimated ones and then the measured ones. A pinned input is a constant
    in the origin, and moves nothing here.
    """

    A: Array
    B: Array
    Bd: Array
    Dv: Array  # what a change of the measured disturbances does to x at once
    origin: Array  # (n + m,)
    unit: Array  # (n + m,)
    disturbance_unit: Array
    size: float  # a cost in the user's units is size^2 times the same one here
    limits: Rows  # over (x, u): each signal with its margin, and then the coupled rows
    rates: Rows  # over u(k) - u(k-1)
    # Weights over (x, u):
    stage: Array
    offset: Array  # on the artificial reference's distance from the reference
    swing: Array  # the same, for the harmonic terms
    tuning: Tuning  # for all but its weights
    augmented: Augmented
    # The states whose zones are soft constraints. They have no other stage weight.
    soft_zones: tuple[int, ...] = ()

    @property
    def n(self) -> int:
        return int(self.B.shape[0])

    @property
    def m(self) -> int:
        return int(self.B.shape[1])

    @property
    def state_span(self) -> Array:
        """(n,): each state's typical size, in internal units."""
        return self.limits.span[: self.n] / self.unit[: self.n]

    @property
    def input_span(self) -> Array:
        """(m,): each input's typical size, in internal units."""
        return self.limits.span[self.n : len(self.unit)] / self.unit[self.n :]

    @cached_property
    def span(self) -> Array:
        """(n + m,): both of those."""
        return np.concatenate([self.state_span, self.input_span])

    @property
    def is_limited(self) -> Mask:
        """(n + m,): whether a signal has two bounds."""
        return np.asarray(np.isfinite(self.limits.upper - self.limits.lower)[: len(self.unit)])

    @cached_property
    def settles_alone(self) -> bool:
        """Whether the plant comes to rest under held inputs, and without ringing."""
        poles = np.linalg.eigvals(self.augmented.model.A) + 0j
        rates = np.log(poles[(abs(poles) > _GONE) & (abs(poles) <= _MARGINAL)])
        is_damped = np.all(-rates.real >= _LEAST_DAMPING * abs(rates))
        steady = self.steady_states()
        integrators = steady.shape[1] - np.linalg.matrix_rank(steady[self.n :], 10 * _NEGLIGIBLE)
        return bool(is_damped and np.sum(abs(poles) > _MARGINAL) <= integrators)

    @cached_property
    def widest_span(self) -> float:
        """The room of the loosest limit in internal units, and at least one.

        With the LQR terminal, the inputs' limits also count as limits on where a stable plant can
        rest. On a slow plant that is far more than their own room.
        """
        bounded, n = self.limits.bounded, self.n
        lengths = np.linalg.norm(self.limits.matrix[bounded], axis=1)
        widest = float(1 / lengths[lengths > 0].min(initial=1.0))
        if self.tuning.terminal == "equality" or not self.augmented.model.is_stable:
            return widest
        gains = np.linalg.solve(np.eye(n) - self.A, self.B)
        rests = abs(gains) @ (self.input_span * bounded[n : len(self.unit)])
        is_free = (np.diag(self.offset)[:n] > 0) & ~bounded[:n]
        return max(widest, min(float(rests[is_free].max(initial=0.0)), WIDEST))

    @property
    def involves_state(self) -> Mask:
        return np.asarray(np.any(self.limits.matrix[:, : self.n] != 0, axis=1))

    @property
    def involves_input(self) -> Mask:
        return np.asarray(np.any(self.limits.matrix[:, self.n :] != 0, axis=1))

    @cached_property
    def regulator(self) -> Regulator | None:
        """Of the stage cost."""
        return regulator(self.A, self.B, self.stage)

    def responses(self, inputs: Array | float = 1.0) -> Array:
        """(samples, signals): the largest impulse response to inputs of these sizes, over the
        horizon and the dead time."""
        response = np.eye(len(self.unit), self.m, -self.n) * inputs
        ahead, sizes = np.pad(np.hstack([self.A, self.B]), ((0, self.m), (0, 0))), []
        for _ in range(self.tuning.N + int(self.augmented.model.depths.max()) + 1):
            sizes.append(abs(response).max(axis=1))
            response = ahead @ response / max(1.0, sizes[-1].max() / 1e100)  # or it may overflow
        return np.array(sizes)

    def weighing(self, named: Mask) -> "System":
        """With the weights that count under a reference that names these of the user's signals."""
        on_request = self.tuning.on_request
        return self.without(on_request & ~named) if on_request.any() else self

    def without(self, idle: Mask, zoned: Mask | None = None) -> "System":
        """With next to no weight on these of the user's signals. The units stay as they are.

        Those of them that are `zoned` get a soft constraint in its place.
        """
        if not (idle.any() or (zoned is not None and zoned.any())):
            return self
        # In internal units, a signal's effect is the root of its cost over that of the inputs.
        effects = np.clip(self.responses().sum(axis=0), 1.0, _MOST_EFFECT)
        roots = np.where(self.spread(idle), np.sqrt(_IDLE) / effects, 1.0)
        factors = np.outer(roots, roots)
        weights = {key: getattr(self, key) * factors for key in ("stage", "offset", "swing")}
        if zoned is None or not zoned.any():
            return replace(self, **weights)
        kept = self.without(idle & ~zoned)  # the offset cost still takes the target into the zone
        places = tuple(self.augmented.shown[zoned].tolist())
        return replace(kept, stage=weights["stage"], soft_zones=places)

    def resting_on_limits(self, *, nearly: bool = False) -> "System":
        """For a plant whose only steady states lie on a limit, as a tank that is only filled.

        The plan keeps such a limit over the horizon. The tail and the steady state may pass it by
        a little, or the least noise in the estimate would leave the problem with no solution.
        With `nearly`, that is done for each row that is near its bound at every steady state.
        """
        limits = self.limits
        room = limits.sigma
        if nearly:
            is_still = (abs(limits.matrix @ self.steady_states()) <= _NEGLIGIBLE).all(axis=1)
            room = np.where(is_still, _GIVE, -1.0)
        is_touched = abs(np.array([limits.lower, limits.upper])) <= room
        if not is_touched.any():
            return self
        limits = replace(limits, give=np.where(is_touched, _GIVE, 0.0), horizon=self.tuning.N)
        return replace(self, limits=limits)

    def dynamics(self, w: float = 0.0) -> NDArray[Any]:
        """Zero on the amplitudes (x, u) of every motion of frequency w."""
        turn = np.exp(1j * w) if w else 1.0
        plant = np.hstack([self.A - turn * np.eye(self.n), self.B])
        return np.vstack([plant, np.eye(self.m, len(self.unit), self.n)[self.tuning.pinned]])

    def balance(self) -> Array:
        """(signals, disturbances): a steady state under a unit of each."""
        return self._balance

    @cached_property
    def _balance(self) -> Array:
        pushes = np.pad(self.Bd, ((0, int(self.tuning.pinned.sum())), (0, 0)))
        return np.asarray(np.linalg.lstsq(self.dynamics(), -pushes)[0])

    def steady_states(self) -> Array:
        """(signals, freedoms): an orthonormal basis of the solutions of x = A x + B u."""
        return self._steady_states

    @cached_property
    def _steady_states(self) -> Array:
        balance = self.dynamics()
        lengths = np.linalg.norm(balance, axis=1, keepdims=True)
        basis = linalg.null_space(balance / np.where(lengths > 0, lengths, 1.0), rcond=_NEGLIGIBLE)
        return np.where(abs(basis) > _NEGLIGIBLE, basis, 0.0)

    def spread(self, mask: Mask) -> Mask:
        """From the user's signals to these, along the last axis."""
        return self.augmented.spread(mask.astype(float)) > 0

    def inward(self, reference: Reference) -> Reference:
        """From the user's signals to these. What the user does not see is left at zero."""
        shown = self.augmented.shown
        table = (reference.table - np.outer(reference.level, self.origin[shown])) / self.unit[shown]
        return replace(reference, table=self.augmented.spread(table))

    def outward(self, reference: Reference) -> Reference:
        """From these signals to the user's."""
        table = reference.table * self.unit + np.outer(reference.level, self.origin)
        return replace(reference, table=table[:, self.augmented.shown])

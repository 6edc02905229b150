"""A linear plant with dead times, as it is stated, and its exact sampled form.

A *source* is an input or a measured disturbance. Sources are counted in that order.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.structure import reach

_LONGEST_STEP = 1e15  # the norm of A dt, balanced; the exponential's work grows with its logarithm
_LARGEST_ENTRY = 1e50
_WHOLE = 1e-9  # samples: a dead time this near to a whole number of them is one
_ROUNDING = 1e-8


class NoFractionError(ValueError):
    """A discrete model has no counterpart over a part of a sample."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """x(k+1) = A x(k) + B w(k) and y(k) = C x(k) + D w(k), in deviations.

    The *window* w holds every source now, and then the past values of each source in turn, newest
    first. A sensor is read before the new move acts, so D is zero for the present inputs.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    depths: Indices  # how many past values of each source the window holds

    @property
    def sources(self) -> Indices:
        """For each entry of the window."""
        every = np.arange(len(self.depths))
        return np.concatenate([every, np.repeat(every, self.depths)])

    @property
    def ages(self) -> Indices:
        """For each entry of the window, in samples."""
        past = [np.arange(1, depth + 1) for depth in self.depths.tolist()]
        return np.concatenate([np.zeros(len(self.depths), np.int64), *past])

    @property
    def shift(self) -> Array:
        """Maps the window to the past values of the next one."""
        count, sources, ages = len(self.depths), self.sources, self.ages
        before = np.where(ages == 1, sources, np.arange(len(ages)) - 1)
        return np.asarray(np.eye(len(ages))[before[count:]])

    @property
    def is_stable(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self.A)).max() < 1 - _ROUNDING)

    def held(self, matrix: Array) -> Array:
        """What B or D does to sources that stay constant: a column for each source."""
        return np.asarray(matrix @ np.eye(len(self.depths))[self.sources])

    def deepened(self, depths: Indices) -> "Sampled":
        """The same plant, over a window with at least so many past values."""
        deeper = replace(self, depths=np.maximum(self.depths, depths))
        same = (self.sources[:, None] == deeper.sources) & (self.ages[:, None] == deeper.ages)
        return replace(deeper, B=self.B @ same, D=self.D @ same)


@dataclass(frozen=True, eq=False)
class Process:
    """dx/dt or x(k+1) = A x + B w, and y = C x + D w, in deviations.

    Entry j of w is the source `sources[j]`, held over each sample and `dead_times[j]` late.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    sources: Indices
    dead_times: Array  # seconds
    inputs: int
    measured: int
    dt: float
    continuous: bool
    hidden: bool  # nobody has named the states, so they may be replaced by others

    def sampled(self) -> Sampled:
        """Raises OverflowError or NoFractionError."""
        samples = self.dead_times / self.dt
        whole = np.floor(samples + _WHOLE).astype(np.int64)
        fraction = np.where(samples - whole > _WHOLE, samples - whole, 0.0)
        seen_later = (fraction > 0) | (self.sources < self.inputs)
        oldest = whole + ((fraction > 0) | (self.D.any(axis=0) & seen_later))
        depths = np.zeros(self.inputs + self.measured, np.int64)
        np.maximum.at(depths, self.sources, oldest)

        A, pushes = self.hold(self.B)
        width = len(depths) + int(depths.sum())
        plant = Sampled(
            A, np.zeros((len(A), width)), self.C, np.zeros((len(self.C), width)), depths
        )
        sources, ages = plant.sources, plant.ages
        for j, source in enumerate(self.sources.tolist()):
            newer, older = ((sources == source) & (ages == whole[j] + i) for i in (0, 1))
            push = pushes[:, [j]]
            # The older value still acts over the first `fraction` of a sample.
            last = self.hold(self.B[:, [j]], 1 - fraction[j])[1] if fraction[j] else push
            plant.B[:, newer] += last
            plant.B[:, older] += push - last
            plant.D[:, older if seen_later[j] else newer] += self.D[:, [j]]
        return _minimal(plant) if self.hidden else plant

    def hold(self, B: Array, share: float = 1.0) -> tuple[Array, Array]:
        """A and any input matrix over this share of a sample, for an input that is held."""
        n, m = B.shape
        if self.continuous:
            step = _exponential(np.block([[self.A, B], [np.zeros((m, n + m))]]) * self.dt * share)
        elif share == 1:
            return self.A, B
        else:
            step = _power(np.block([[self.A, B], [np.zeros((m, n)), np.eye(m)]]), share)
        return step[:n, :n].copy(), step[:n, n:].copy()


def balanced(A: Array) -> tuple[Array, Array]:
    """A in the units that make its rows and columns alike in size, and those units."""
    with np.errstate(invalid="ignore"):  # SciPy casts its scales to integers, and never uses those
        even, (unit, _) = linalg.matrix_balance(A, permute=False, separate=True)
    return np.asarray(even, float), np.asarray(unit, float)


def _exponential(M: Array) -> Array:
    with np.errstate(all="ignore"):
        # Balancing keeps small entries accurate when the signals' units are far apart.
        even, unit = balanced(M)
        if not np.linalg.norm(even, 1) < _LONGEST_STEP:
            raise OverflowError
        step: Array = linalg.expm(even) * unit[:, None] / unit
    if not np.all(np.abs(step) <= _LARGEST_ENTRY):
        raise OverflowError
    return step


def _power(M: Array, exponent: float) -> Array:
    poles = np.linalg.eigvals(M)
    if np.any((np.abs(poles.imag) <= _ROUNDING) & (poles.real <= _ROUNDING)):
        raise NoFractionError
    return np.asarray(linalg.fractional_matrix_power(M, exponent).real)


def _minimal(plant: Sampled) -> Sampled:
    """Channels that share an integrator or an unstable pole each bring a copy of it. A copy that
    no output shows, or that no source can move by itself, would never decay: take those out."""
    if plant.is_stable:
        return plant
    A, B, C, D, count = plant.A, plant.B, plant.C, plant.D, len(plant.depths)
    unit = np.abs(C).max(axis=1, keepdims=True)
    seen = reach(A.T, (C / np.where(unit > 0, unit, 1.0)).T)
    if len(seen.stuck_modes) and seen.basis.size:
        A, B, C = seen.basis.T @ A @ seen.basis, seen.basis.T @ B, C @ seen.basis

    # A source that acts `age` samples late reaches the same modes as T^-age times its push.
    lasting, T = _lasting_part(A)
    pushes = lasting @ B
    for j, age in enumerate(plant.ages.tolist()):
        pushes[:, j] = np.linalg.matrix_power(T, -age) @ pushes[:, j]
    moved = reach(T, plant.held(pushes))
    if len(moved.stuck_modes) in (0, len(A)):  # with nothing left, the plant is refused as it is
        return Sampled(A, B, C, D, plant.depths)
    # From rest, these combinations of x are the same as combinations of the past values.
    stuck = linalg.null_space(moved.basis.T).T
    rows, own = stuck @ lasting, stuck @ T @ stuck.T
    earlier = np.zeros((len(rows), len(B.T)))
    if plant.depths.any():
        past = plant.shift[:, count:]
        earlier[:, count:] = linalg.solve_sylvester(-own, past, rows @ B[:, count:])
    kept, known = linalg.null_space(rows), np.linalg.pinv(rows) @ earlier
    return Sampled(
        kept.T @ A @ kept, kept.T @ (B + A @ known), C @ kept, D + C @ known, plant.depths
    )


def _lasting_part(A: Array) -> tuple[Array, Array]:
    """Orthonormal rows V, and T with V A = T V, for the modes that do not decay."""
    T, Z, count = linalg.schur(A.T, sort=lambda re, im: math.hypot(re, im) > 1 - 1e-5)
    return Z[:, :count].T, T[:count, :count].T

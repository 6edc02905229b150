"""Linear dynamics whose inputs each have a dead time, solved exactly from sample to sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plant_sim._plant import Array, SimulatorError

_WHOLE = 1e-9  # samples; 0.3 / 0.1 falls just short of 3


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dx/dt, or else the next x, is A x + B w. The outputs are C x + D w. All are deviations.

    Entry j of w is signal `sources[j]` of (u, v), as it was `dead_times[j]` seconds ago.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    sources: Sequence[int]
    dead_times: Sequence[float]
    continuous: bool


class Sampled:
    """Its state is x, then (u, v) of the last sample, then of the one before, and so on.

    A dead time of d samples and a fraction f splits each sample in two. The value from d + 1
    samples ago acts for the first f of it, and the value from d samples ago for the rest.
    """

    def __init__(self, model: Dynamics, dt: float, inputs: int, measured: int) -> None:
        self._n, self._m, width = len(model.A), inputs, inputs + measured
        samples = np.array(model.dead_times, dtype=float) / dt
        whole = np.floor(samples + _WHOLE).astype(int)
        fraction = np.where(samples - whole < _WHOLE, 0.0, samples - whole)
        sources = np.array(model.sources, dtype=int)
        # Indices into the rows (u, v) of this sample, the last one, and so on.
        self._newer = whole * width + sources
        self._older = self._newer + width
        # A sensor is read before the new move acts, but after v has taken its new value.
        self._seen = np.where((sources >= inputs) & (fraction == 0), self._newer, self._older)

        self._A, held = _hold(model, dt, 1.0)
        self._late = held.copy()
        for share in set(fraction.tolist()) - {0.0}:
            columns = fraction == share
            self._late[:, columns] = _hold(model, dt, 1 - share)[1][:, columns]
        self._early = held - self._late
        self._C, self._D = model.C, model.D

        used = [self._newer, self._older[fraction > 0], self._seen[model.D.any(axis=0)]]
        self._kept = int(np.concatenate(used).max(initial=0)) // width * width
        self._blank = np.zeros(width)  # stands for the row beyond, whose coefficients are zero
        self.size = self._n + self._kept

    def advance(self, state: Array, u: Array, v: Array) -> Array:
        x, past = state[: self._n], self._history(state, u, v)
        x = self._A @ x + self._early @ past[self._older] + self._late @ past[self._newer]
        return np.concatenate([x, past[: self._kept]])

    def outputs(self, state: Array, v: Array) -> Array:
        past = self._history(state, np.zeros(self._m), v)
        y: Array = self._C @ state[: self._n] + self._D @ past[self._seen]
        return y

    def _history(self, state: Array, u: Array, v: Array) -> Array:
        return np.concatenate([u, v, state[self._n :], self._blank])


def _hold(model: Dynamics, dt: float, share: float) -> tuple[Array, Array]:
    """What x and a constant w do to x over this share of a sample."""
    if share == 1 and not model.continuous:
        return model.A, model.B
    from scipy import linalg  # slow to import, and the ball does without

    n, taps = model.B.shape
    if model.continuous:
        rates = np.block([[model.A, model.B], [np.zeros((taps, n + taps))]]) * (dt * share)
        balanced, (unit, _) = linalg.matrix_balance(rates, permute=False, separate=True)
        step = linalg.expm(balanced) * unit[:, None] / unit
    else:
        one = np.block([[model.A, model.B], [np.zeros((taps, n)), np.eye(taps)]])
        step = linalg.fractional_matrix_power(one, share)
        if not math.isfinite(size := np.abs(step).max()) or np.abs(step.imag).max() > 1e-8 * size:
            raise SimulatorError(
                "plant.dead_time must be whole samples, since this discrete model has no real "
                "motion between them"
            )
    real = np.array(step.real, dtype=float)
    return real[:n, :n], real[:n, n:]

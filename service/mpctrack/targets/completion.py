"""Fills in the signals that a reference does not name, so that it agrees with the dynamics.

A linear plant keeps frequencies apart, so each is completed by itself. A set-point is
frequency zero, and a periodic reference is its Fourier series. All is in internal units.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.model.system import System

Complex = NDArray[np.complex128]

_RANK_TOLERANCE = 1e-10
_LIGHTEST = 1e-6  # of a stage weight


class Completer:
    def __init__(self, system: System) -> None:
        self._system = system
        self._weights = np.sqrt(distances(system))[:, None]
        self._at_rest = _null_space(system.dynamics())
        self._last: tuple[Mask, Array, bool] | None = None

    def complete(self, reference: Reference, given: Mask) -> Reference:
        """Given entries stay as they are, even if no motion can have them."""
        table = reference.table
        if given.all():
            return reference
        if reference.shape == "setpoint":
            filled = table @ self.filler(given[0]).T
        elif reference.shape == "harmonic":
            centre = self._filler(0.0, given[0]) @ table[0]
            swing = self._filler(reference.w, given[1]) @ (table[2] - 1j * table[1])
            filled = np.array([centre.real, -swing.imag, swing.real])
        else:
            period, series = len(table), np.fft.rfft(table, axis=0)
            for i, term in enumerate(series):
                series[i] = self._filler(2 * np.pi * i / period, given[0]) @ term
            filled = np.fft.irfft(series, period, axis=0)
        return replace(reference, table=np.where(given, table, filled))

    def filler(self, given: Mask) -> Array:
        """(signals, signals): from a set-point's given entries to the nearest steady state."""
        return self._steady(given)[0]

    def compensation(self, given: Mask) -> Array:
        """(signals, q): how the signals not given must shift to hold the given ones against d."""
        Bd = self._system.Bd
        if given.all() or not Bd.any():
            return np.zeros((len(given), Bd.shape[1]))
        balance = self._system.balance()
        shift = balance - (self._projection(0.0, given) @ balance).real
        return np.where(given[:, None], 0.0, shift)

    def leaves_choice(self, reference: Reference, given: Mask) -> bool:
        """Whether more than one motion has the given entries."""
        if reference.shape == "setpoint":
            return self._steady(given[0])[1]
        w = reference.w if reference.shape == "harmonic" else 2 * np.pi / len(given)
        return any(
            _fit(self._motions(frequency)[named])[1].size
            for frequency, named in zip((0.0, w), given, strict=False)
        )

    def _steady(self, given: Mask) -> tuple[Array, bool]:
        """The filler, and whether it had a choice. Most set-points name what the last one did."""
        known = self._last
        if known is None or not np.array_equal(known[0], given):
            choice = bool(_fit(self._at_rest[given])[1].size)
            known = self._last = given.copy(), self._filler(0.0, given).real.copy(), choice
        return known[1:]

    def _motions(self, w: float) -> Complex:
        return self._at_rest if w == 0 else _null_space(self._system.dynamics(w))

    def _filler(self, w: float, given: Mask) -> Complex:
        return self._projection(w, given) * given

    def _projection(self, w: float, given: Mask) -> Complex:
        """Maps amplitudes to the nearest motion: nearest in the given entries first, and then,
        with the freedom that is left, in the others."""
        motions, identity = self._motions(w), np.eye(len(given))
        inverse, spare = _fit(motions[given])
        first, free = motions @ inverse @ identity[given], motions @ spare
        rest = np.linalg.pinv(self._weights * free) @ (self._weights * (identity - first))
        return np.asarray(first + free @ rest)


def distances(system: System) -> Array:
    """What a unit of each signal counts in the distance from the operating point.

    For a state, that is what it costs to remove, by the Riccati equation. Q alone would call a
    state near that is lightly weighted but takes hours to change.
    """
    augmented, n, weights = system.augmented, system.n, np.diag(system.stage).copy()
    weights[augmented.past] = 0.0
    holding = np.diag(system.tuning.R) * (system.unit[n:] / system.size) ** 2
    weights[n:] = np.maximum(holding, _LIGHTEST * weights[n:])
    if system.regulator is not None:  # else it is only barely stabilisable
        states = slice(0, len(system.tuning.Q))
        weights[states] = np.maximum(weights, np.append(np.diag(system.regulator.P), holding))[
            states
        ]
    return weights


def _null_space(matrix: Complex) -> Complex:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return _fit(matrix / np.where(lengths > 0, lengths, 1.0))[1]


def _fit(rows: Complex) -> tuple[Complex, Complex]:
    """The pseudo-inverse and the null space of rows that are at most about one in length."""
    left, gains, right = np.linalg.svd(rows)
    rank = int(np.sum(gains > _RANK_TOLERANCE))
    right = right.conj().T
    return right[:, :rank] / gains[:rank] @ left[:, :rank].conj().T, right[:, rank:]

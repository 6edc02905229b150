"""Fills in the signals that a reference does not name, so that it agrees with the dynamics.

A linear plant keeps frequencies apart, so each is completed by itself. A set-point is
frequency zero, and a periodic reference is its Fourier series.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, null_space

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.model.system import System

Complex = NDArray[np.complex128]

_RANK_TOLERANCE = 1e-10


def complete(system: System, reference: Reference, given: Mask) -> Reference:
    """In internal units. Given entries stay as they are, even if no motion can have them."""
    table = reference.table
    if given.all():
        return reference
    if reference.shape == "harmonic":
        centre = _filler(system, 0.0, given[0]) @ table[0]
        swing = _filler(system, reference.w, given[1]) @ (table[2] - 1j * table[1])
        filled = np.array([centre.real, -swing.imag, swing.real])
    else:
        period, series = len(table), np.fft.rfft(table, axis=0)
        for i, term in enumerate(series):
            series[i] = _filler(system, 2 * np.pi * i / period, given[0]) @ term
        filled = np.fft.irfft(series, period, axis=0)
    return replace(reference, table=np.where(given, table, filled))


def compensation(system: System, given: Mask) -> Array:
    """(signals, q): how the signals not given must shift to hold the given ones against d."""
    if given.all() or not system.Bd.any():
        return np.zeros((len(given), system.Bd.shape[1]))
    balance = -np.linalg.lstsq(_dynamics(system, 0.0).real, system.Bd)[0]
    motions = null_space(_dynamics(system, 0.0), _RANK_TOLERANCE)
    shift = balance + (motions @ _correction(system, motions, given) @ -balance).real
    return np.where(given[:, None], 0.0, shift)


def leaves_choice(system: System, reference: Reference, given: Mask) -> bool:
    """Whether more than one motion has the given entries."""
    frequencies = [0.0, reference.w if reference.shape == "harmonic" else 2 * np.pi / len(given)]
    for w, named in zip(frequencies, given, strict=False):
        motions = null_space(_dynamics(system, w), _RANK_TOLERANCE)
        if _fit(motions[named])[1].shape[1] > 0:
            return True
    return False


def _dynamics(system: System, w: float) -> Complex:
    """Zero on the amplitudes (x, u) of every motion of frequency w."""
    return np.hstack([system.A - np.exp(1j * w) * np.eye(system.n), system.B])


def _filler(system: System, w: float, given: Mask) -> Complex:
    """Maps amplitudes to the motion that is nearest in the given ones, and then smallest."""
    motions = null_space(_dynamics(system, w), _RANK_TOLERANCE)
    return np.asarray(motions @ _correction(system, motions, given) * given)


def _correction(system: System, motions: Complex, given: Mask) -> Complex:
    """Maps a signal vector to the mix of `motions` nearest to it: first in the given entries,
    then, with the freedom that is left, in all of them as weighted by Q and R."""
    inverse, free = _fit(motions[given])
    first = inverse @ np.eye(len(given))[given]
    root = np.linalg.cholesky(block_diag(system.tuning.Q, system.tuning.R)).T
    remainder = root @ (np.eye(len(given)) - motions @ first)
    return np.asarray(first + free @ np.linalg.pinv(root @ motions @ free) @ remainder)


def _fit(rows: Complex) -> tuple[Complex, Complex]:
    """The pseudo-inverse and the null space of some rows of an orthonormal basis."""
    left, gains, right = np.linalg.svd(rows)
    rank = int(np.sum(gains > _RANK_TOLERANCE))
    right = right.conj().T
    return right[:, :rank] / gains[:rank] @ left[:, :rank].conj().T, right[:, rank:]

"""Exact responses of a pole to inputs that are held over each sample."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from mpctrack.model.arrays import Array

Complex = NDArray[np.complex128]

_TRACE = 1e-100  # keeps a decay out of subnormal numbers, which are slow


def delayed(signal: Array, samples: int) -> Array:
    late = np.zeros_like(signal)
    late[..., samples:] = signal[..., : max(signal.shape[-1] - samples, 0)]
    return late


def forced(pole: complex, u: Array, dead_time: float) -> Complex:
    """x' = pole x + u(t - dead_time), from x = 0, with u = 0 before the first sample."""
    pole = pole if pole.imag else pole.real
    whole = math.floor(dead_time)
    times = np.array([1 - (dead_time - whole), 1])
    early, full = np.expm1(pole * times) / pole if pole else times
    late = delayed(u, whole) + _TRACE
    return np.asarray(lfilter([0, early, full - early], [1, -np.exp(pole)], late))


def free(pole: complex, starts: tuple[int, ...], count: int) -> Complex:
    """x' = pole x, from x = 1 at each of the `starts`; a row for each."""
    pole = pole if pole.imag else pole.real
    pulses = np.full((len(starts), count), _TRACE)
    pulses[range(len(starts)), starts] = 1
    return np.asarray(lfilter([1], [1, -np.exp(pole)], pulses))

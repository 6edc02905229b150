"""Transfer functions as dynamics, each channel with states of its own."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from plant_sim._plant import Array
from plant_sim._sampling import Dynamics


def channel_dynamics(
    channels: Sequence[Mapping[str, Any]],
    sources: Sequence[str],
    outputs: Sequence[str],
    continuous: bool,
) -> Dynamics:
    """`sources` names the inputs and then the measured disturbances. Discrete ratios are in z."""
    ratios = [_polynomials(channel) for channel in channels]
    n = sum(len(den) - 1 for _, den in ratios)
    A, B = np.zeros((n, n)), np.zeros((n, len(channels)))
    C, D = np.zeros((len(outputs), n)), np.zeros((len(outputs), len(channels)))
    first = 0
    for j, (channel, (num, den)) in enumerate(zip(channels, ratios, strict=True)):
        order, row = len(den) - 1, outputs.index(channel["output"])
        own = slice(first, first + order)
        D[row, j] = num[0]
        if order:  # the observable canonical form, whose first state is the channel's response
            A[own, own] = np.eye(order, k=1)
            A[own, first] = -den[1:]
            B[own, j] = num[1:] - num[0] * den[1:]
            C[row, first] = 1
        first += order
    return Dynamics(
        A,
        B,
        C,
        D,
        sources=[sources.index(channel["input"]) for channel in channels],
        dead_times=[channel.get("dead_time") or 0.0 for channel in channels],
        continuous=continuous,
    )


def _polynomials(channel: Mapping[str, Any]) -> tuple[Array, Array]:
    """Numerator and denominator of one length, highest power first. The latter begins with 1."""
    gain = 1.0 if channel.get("gain") is None else channel["gain"]
    num = gain * _product(channel.get("num"), channel.get("leads"))
    den = _product(channel.get("den"), channel.get("lags"))
    if channel.get("integrator"):
        den = np.append(den, 0.0)
    return np.concatenate([np.zeros(len(den) - len(num)), num]) / den[0], den / den[0]


def _product(polynomial: Any, time_constants: Any) -> Array:
    factors = [[T, 1.0] for T in np.ravel([] if time_constants is None else time_constants)]
    start = np.ravel(1.0 if polynomial is None else polynomial).astype(float)
    return np.array(np.trim_zeros(reduce(np.convolve, factors, start), "f"), dtype=float)

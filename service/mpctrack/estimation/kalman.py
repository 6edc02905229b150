"""A time-varying Kalman filter over the plant's state and the constant disturbances.

Measurements are counted in their standard deviations, and are taken one at a time, which needs no
inverse.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mpctrack.jit import inline
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot, fill
from mpctrack.model.arrays import Array
from mpctrack.model.filter import FilterModel, Prior
from mpctrack.model.sizes import FARTHEST


class Kalman(NamedTuple):
    """A `FilterModel` and a `Prior`, and the estimate. A matrix named `from_*` is transposed."""

    from_state: Array
    from_window: Array
    C: Array
    D: Array
    process: Array
    noise: Array  # the variance of each measurement at this sample
    prior: Array
    resting: Array  # transposed too
    balancing: Array  # a row for each load
    widest: Array  # the variance of each of the plant's states, once it is lost
    unit: Array
    mean: Array
    covariance: Array
    cross: Array  # covariance @ c: that of the state with the reading, for the one at hand
    gain: Array
    vector: Array  # scratch
    matrix: Array  # scratch


def kalman(model: FilterModel, prior: Prior) -> Kalman:
    """Its arrays are its own, so that an EKF may overwrite them."""
    size, own = len(model.A), partial(np.array, order="C")
    return Kalman(
        from_state=own(model.A.T),
        from_window=own(model.B.T),
        C=own(model.C),
        D=own(model.D),
        process=own(model.process),
        noise=np.ones(len(model.C)),
        prior=own(prior.covariance),
        resting=own(prior.resting.T),
        balancing=own(prior.balancing[len(model.spans) :]),
        widest=np.maximum(np.resize(prior.covariance.diagonal(), len(model.spans)), model.spans**2),
        unit=model.unit,
        mean=np.zeros(size),
        covariance=np.zeros(prior.covariance.shape),
        cross=np.zeros(size),
        gain=np.zeros(size),
        vector=np.zeros(size),
        matrix=np.zeros(prior.covariance.shape),
    )


@inline
def reset(kalman: Kalman, window: Array) -> None:
    """Start from the prior, for a plant that has long had this window of inputs."""
    fill(kalman.mean, 0.0)
    accumulate(kalman.mean, 1.0, window, kalman.resting, len(window))
    for i in range(len(kalman.covariance)):
        copy(kalman.prior[i], kalman.covariance[i])
    for load in range(len(kalman.balancing)):
        i = len(kalman.widest) + load
        kalman.covariance[i, i] += dot(kalman.balancing[load], window, len(window)) ** 2


@inline
def lose_track(kalman: Kalman) -> None:
    """Forget the state, but not the disturbances: the plant ran on unknown inputs."""
    P = kalman.covariance
    for i in range(min(len(kalman.widest), len(P))):
        for j in range(len(P)):
            P[i, j] = 0.0
            P[j, i] = 0.0
        P[i, i] = kalman.widest[i]


@inline
def propagate(kalman: Kalman, state: Array) -> None:
    """state = A @ state"""
    copy(state, kalman.vector)
    fill(state, 0.0)
    accumulate(state, 1.0, kalman.vector, kalman.from_state, len(state))


@inline
def predict(kalman: Kalman, window: Array) -> bool:
    """The time update. Returns False if the estimate has grown too large, as an unstable
    plant's does when it is not measured."""
    P, half = kalman.covariance, kalman.matrix
    propagate(kalman, kalman.mean)
    accumulate(kalman.mean, 1.0, window, kalman.from_window, len(window))
    for i in range(len(P)):
        propagate(kalman, P[i])
    for i in range(len(P)):
        for j in range(len(P)):
            half[j, i] = P[i, j]
    sound = True
    for i in range(len(P)):
        fill(P[i], 0.0)
        accumulate(P[i], 1.0, half[i], kalman.from_state, len(P))
        P[i, i] += kalman.process[i]
        sound &= P[i, i] <= FARTHEST * FARTHEST
    for i in range(len(kalman.mean)):
        sound &= abs(kalman.mean[i]) <= FARTHEST
    return sound


@inline
def expected(kalman: Kalman, i: int, window: Array) -> float:
    """The prediction of measurement i."""
    return dot(kalman.C[i], kalman.mean, len(kalman.mean)) + dot(kalman.D[i], window, len(window))


@inline
def find_gain(kalman: Kalman, i: int) -> float:
    """The Kalman gain for measurement i. Returns the standard deviation of its innovation."""
    size = len(kalman.mean)
    fill(kalman.cross, 0.0)
    accumulate(kalman.cross, 1.0, kalman.C[i], kalman.covariance, size)
    variance = max(dot(kalman.C[i], kalman.cross, size), 0.0) + kalman.noise[i]
    fill(kalman.gain, 0.0)
    add_multiple(kalman.gain, 1 / variance, kalman.cross)
    return math.sqrt(variance)


@inline
def correct(kalman: Kalman, i: int, innovation: float) -> None:
    """The measurement update, after `find_gain`. Joseph's form keeps the covariance positive when
    a wide prior meets a precise sensor."""
    P, gain = kalman.covariance, kalman.gain
    add_multiple(kalman.mean, innovation, gain)
    for j in range(len(P)):
        add_multiple(P[j], -gain[j], kalman.cross)
        add_multiple(P[j], kalman.noise[i] * gain[j] - dot(P[j], kalman.C[i], len(P)), gain)


@inline
def symmetrise(kalman: Kalman) -> None:
    P = kalman.covariance
    for i in range(len(P)):
        for j in range(i):
            mean = (P[i, j] + P[j, i]) / 2
            P[i, j] = mean
            P[j, i] = mean

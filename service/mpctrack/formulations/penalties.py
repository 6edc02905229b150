"""What the softened problem pays per span of violation. docs/mathematics.md gives the reasons."""

from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import HARD
from mpctrack.model.arrays import Array
from mpctrack.model.system import System

# In stakes. One stake is the cost of missing by the widest span throughout the horizon.
_LOWEST, _HIGHEST, _DISTURBANCE = 1e-3, 1e3, 1e5
_FULL_AUTHORITY = 4.0  # spans


class Penalties(NamedTuple):
    limits: Array  # (N, rows)
    terminal: float
    disturbance: float


def penalties(system: System) -> Penalties:
    """A limit costs more to break the more the inputs can do about it.

    Fighting over the next few samples, where they can do little, would saturate them and pump
    up an oscillation. Limits on the inputs alone stay hard.
    """
    stake = system.tuning.N * system.widest_span**2
    authority = _authority(system)
    share = np.divide(authority, authority[-1], np.zeros_like(authority), where=authority > 0)
    rising = _LOWEST * (_HIGHEST / _LOWEST) ** share
    return Penalties(
        limits=np.where(system.involves_state, stake * rising, HARD),
        terminal=stake * _HIGHEST,
        disturbance=stake * _DISTURBANCE,
    )


def _authority(system: System) -> Array:
    """(N, rows): by how many spans full inputs can move each row at each step, up to full."""
    E, F = np.hsplit(system.limits.matrix, [system.n])
    response = system.B * system.input_span
    authority = [np.abs(F) @ system.input_span]
    for _ in range(1, system.tuning.N):
        authority.append(authority[-1] + np.abs(E @ response).sum(axis=1))
        response = system.A @ response
        response /= max(1.0, np.abs(response).max() / 1e100)  # an unstable plant would overflow
    return np.minimum(authority, _FULL_AUTHORITY)

"""What the softened problem pays per span of violation. docs/mathematics.md gives the reasons."""

import numpy as np

from mpctrack.formulations.builder import HARD
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.system import System

# In penalty scales.
TERMINAL, DISTURBANCE = 1e3, 1e5
_LOWEST, _TAIL, _HIGHEST = 1e-3, 1.0, 1e3
_FULL_AUTHORITY = 4.0  # spans
_SPACING = 1.15  # of the steps of the tail that are kept, since each broken row is an iteration


def penalty_scale(system: System) -> float:
    """The cost of missing by the widest span throughout the horizon, or in the offset."""
    offset = np.diag(system.offset).max() if system.tuning.terminal == "lqr" else 0.0
    return float(max(system.tuning.N, offset) * system.widest_span**2)


def limit_penalties(system: System, steps: int) -> Array:
    """(steps, rows). A limit costs more to break the more the inputs can do about it.

    Fighting over the next few samples, where they can do little, would saturate them and pump
    up an oscillation. Limits on the inputs alone stay hard.
    """
    authority = _authority(system, steps)
    share = np.divide(authority, authority[-1], np.zeros_like(authority), where=authority > 0)
    rising = _LOWEST * (_HIGHEST / _LOWEST) ** share
    return np.where(system.involves_state, penalty_scale(system) * rising, HARD)


def tail_penalties(system: System, steps: Indices) -> tuple[Array, Array]:
    """(N + steps, rows) for the limits, from the start of the horizon, and (steps, 1) for rates.

    The inputs' limits along the tail are what keeps an unstable plant from getting away. A stable
    plant needs none, and with a short horizon they could hold it at a limit for ever.
    """
    N, price = system.tuning.N, _TAIL * penalty_scale(system)
    is_stable = abs(np.linalg.eigvals(system.augmented.model.A)).max() < 1 - 1e-9
    on_inputs = 0.0 if is_stable else price
    depth = N + int(system.augmented.model.depths.max())
    early = limit_penalties(system, depth)
    late = np.minimum(early[np.minimum(N + steps, depth - 1)], price)
    kept = np.diff(np.floor(np.log1p(steps) / np.log(_SPACING)), prepend=-1)[:, None] > 0
    late = np.where(system.involves_state, late, on_inputs) * kept
    return np.vstack([early[:N], late]), np.where(kept, on_inputs, 0.0)


def _authority(system: System, steps: int) -> Array:
    """(steps, rows): by how many spans full inputs can move each row at each step, up to full."""
    E, F = np.hsplit(system.limits.matrix, [system.n])
    response = system.B * system.input_span
    authority = [np.abs(F) @ system.input_span]
    for _ in range(1, steps):
        authority.append(authority[-1] + np.abs(E @ response).sum(axis=1))
        response = system.A @ response
        response /= max(1.0, np.abs(response).max() / 1e100)  # an unstable plant would overflow
    return np.minimum(authority, _FULL_AUTHORITY)

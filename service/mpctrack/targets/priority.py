"""Lets the signals that a reference names come first, where limits keep it from being met.

The offset cost weighs filled-in signals like named ones. So they have to be filled in with values
that the plant can really take, or they would drag the named ones away.
"""

from dataclasses import replace

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.reference import Reference
from mpctrack.model.system import System

# The error in the named signals that is worth the whole range of another one. For a path it is
# large enough that the inputs do not chase the rounding in its last digit.
_SHARE_OF_AMPLITUDE, SHARE_OF_SPAN = 0.03, 1e-3
LIGHTEST = 1e-5


def favouring(system: System, asked: Reference, given: Mask) -> System:
    """The system with offset weights that all but ignore what is not given."""
    signals, limits = len(system.unit), system.limits
    span = np.concatenate([system.state_span, system.input_span])
    closed = np.isfinite(limits.upper - limits.lower)[:signals]
    extent = np.where(closed, span, np.maximum(span, np.abs(asked.table).max(axis=0)))
    swing = np.abs(asked.table - np.outer(asked.level, asked.mean))
    error = max(
        _SHARE_OF_AMPLITUDE * swing[given].max(initial=0.0),
        SHARE_OF_SPAN * span[given.any(axis=0)].min(initial=1.0),
    )
    factors = np.where(given, 1.0, np.clip(error / extent, LIGHTEST, 1.0))

    def lightened(weight: Array, row: int) -> Array:
        return np.asarray(counted(weight, given[row]) * np.outer(factors[row], factors[row]))

    return replace(system, offset=lightened(system.offset, 0), swing=lightened(system.swing, -1))


def counted(weight: Array, named: Mask) -> Array:
    """A signal that is named counts, even if it has no weight."""
    return np.asarray(weight + np.diag((named & (np.diag(weight) == 0)) * weight.max()))

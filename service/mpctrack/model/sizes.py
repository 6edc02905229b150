"""Judges from the limits how large signals get. Bounds are measured from the operating point.

Limits can mislead. People write 1e9 for "none", and a single bound may lie at the operating point.
"""

import numpy as np

from mpctrack.model.arrays import Array

FARTHEST = 1e8  # internal units: beyond this, rounding is as large as the limits' tolerance

# In units that cost one.
_REMOTE = 1e4  # a bound this far out may stand for none
_SMALLEST, _LARGEST = 1e-3, 1e3  # what doubtful bounds may make the typical size
# In typical sizes.
_NARROWEST, WIDEST = 1e-2, 1e2
# In spans.
_SIGMA, _ROUNDING = 1e-4, 1e-9


def typical_size(matrix: Array, lower: Array, upper: Array) -> float:
    """The median room of the most telling kind of row, for signals in units that cost one."""
    length = np.linalg.norm(matrix, axis=1)
    lower, upper = (bound[length > 0] / length[length > 0] for bound in (lower, upper))
    near, far = np.sort([abs(lower), abs(upper)], axis=0)
    closed = far < _REMOTE
    if closed.any():
        return _median(upper[closed] / 2 - lower[closed] / 2)
    for distances in (near[(near > _SMALLEST) & (near < _REMOTE)], far[np.isfinite(far)]):
        if distances.size:
            return min(_median(distances), _LARGEST)
    return 1.0


def spans(matrix: Array, lower: Array, upper: Array, size: float) -> Array:
    """Half of each row's width, or the distance to its single bound, for signals in `size`s."""
    length = np.linalg.norm(matrix, axis=1)
    length[length == 0] = 1.0
    near, far = np.sort([abs(lower), abs(upper)], axis=0)
    single = np.where(np.isfinite(near), np.maximum(near, _NARROWEST * length), length)
    half_width = upper / 2 - lower / 2
    room = np.where(far * size < _REMOTE * length, half_width, np.minimum(single, half_width))
    return np.asarray(np.minimum(room, WIDEST * length))


def default_sigma(lower: Array, upper: Array) -> Array:
    """In spans. An operating point that is inside the limits stays well inside this margin too."""
    room = np.minimum(-lower, upper)
    return np.where(room > _ROUNDING, np.minimum(_SIGMA, room / 100), _SIGMA)


def _median(values: Array) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])

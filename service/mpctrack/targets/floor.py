"""Refuses prices under which the cost could fall for ever."""

import numpy as np

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array
from mpctrack.model.plant import Plant
from mpctrack.model.system import System
from mpctrack.targets.space import Space

_NEGLIGIBLE = 1e-7


def check_floor(space: Space, spare: Array, ends: Array, prices: Array) -> None:
    """No disturbance changes the answer, since it moves the bounds and not their directions."""
    from scipy.optimize import linprog  # it takes a while to import, and few loops have prices

    system, limits = space.system, space.system.limits
    rows = np.vstack([limits.matrix, np.eye(len(prices))])
    lower, upper = np.append(limits.lower, ends[0]), np.append(limits.upper, ends[1])
    outward = _normalised(np.vstack([rows[np.isfinite(upper)], -rows[np.isfinite(lower)]]), spare)
    slope = _normalised(prices[None], spare)[0]
    best = linprog(slope, A_ub=outward, b_ub=np.zeros(len(outward)), bounds=(-1, 1))
    if best.x is not None and slope @ best.x < -_NEGLIGIBLE:
        raise no_floor(space.plant, system, prices, spare @ best.x)


def no_floor(plant: Plant, system: System, prices: Array, ray: Array) -> InputError:
    """`ray` is a direction of the system's signals along which the cost falls."""
    shown = system.augmented.shown
    i = int((prices * ray)[shown].argmin())
    name, way = plant.signals[i], "rise" if ray[shown[i]] > 0 else "fall"
    return InputError(
        f"prices: the cost has no floor, since {name} could {way} for ever; "
        f"give {name} a limit or a zone",
        "prices",
    )


def _normalised(rows: Array, spare: Array) -> Array:
    """Over the spare steady states, with a length of one, or of zero if those do not move it."""
    slopes = rows @ spare
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    moves = lengths > 1e-9 * np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(np.divide(slopes, lengths, np.zeros_like(slopes), where=moves))

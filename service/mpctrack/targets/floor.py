"""Refuses prices under which the cost could fall for ever."""

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import InputError
from mpctrack.model.arrays import Array
from mpctrack.targets.rests import Choices

_NEGLIGIBLE = 1e-7


def check_floor(design: Design, choices: Choices, ends: Array, prices: Array) -> None:
    """No disturbance changes the answer, since it moves the bounds and not their directions."""
    from scipy.optimize import linprog  # it takes a while to import, and few loops have prices

    system, limits = design.system, design.system.limits
    rows = np.vstack([limits.matrix, np.eye(len(prices))])
    lower, upper = np.append(limits.lower, ends[0]), np.append(limits.upper, ends[1])
    outward = _normalised(np.vstack([rows[np.isfinite(upper)], -rows[np.isfinite(lower)]]), choices)
    slope = _normalised(prices[None], choices)[0]
    best = linprog(slope, A_ub=outward, b_ub=np.zeros(len(outward)), bounds=(-1, 1))
    if best.x is not None and slope @ best.x < -_NEGLIGIBLE:
        ray, shown = choices.spare @ best.x, system.augmented.shown
        i = int((prices * ray)[shown].argmin())
        name, way = design.config.plant.signals[i], "rise" if ray[shown[i]] > 0 else "fall"
        raise InputError(
            f"prices: the cost has no floor, since {name} could {way} for ever; "
            f"give {name} a limit or a zone",
            "prices",
        )


def _normalised(rows: Array, choices: Choices) -> Array:
    """Over the spare rests, with a length of one, or of zero if those do not move a row."""
    spare = rows @ choices.spare
    lengths = np.linalg.norm(spare, axis=1, keepdims=True)
    moves = lengths > 1e-9 * np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(np.divide(spare, lengths, np.zeros_like(spare), where=moves))

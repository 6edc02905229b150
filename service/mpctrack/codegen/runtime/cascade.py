"""Solves the stated problem if it has a solution, and an easier one if not.

See control/recovery.py.
"""

import math
from typing import NamedTuple

from mpctrack.codegen.runtime import setpoint
from mpctrack.codegen.runtime.session import Session, attempt, forget, holds
from mpctrack.codegen.runtime.setpoint import Follower
from mpctrack.jit.algebra import add_multiple, fill
from mpctrack.model.arrays import Array, Mask

OPTIMAL, RELAXED, FALLBACK = range(3)


class Cascade(NamedTuple):
    stated: Session
    detour: Session | None
    softened: Session
    follower: Follower
    here: Array  # in the point: the state and the previous move
    shares: Array  # of each row of the reference in its mean
    pulled: Mask
    radius: float
    away: Array  # scratch


def solve(cascade: Cascade) -> int:
    budget = cascade.stated.budget[0]
    status = OPTIMAL
    if not attempt(cascade.stated, budget.most):
        status = _relax(cascade, budget.most)
        forget(cascade.stated)
    return status if budget.used <= budget.most else FALLBACK


def _relax(cascade: Cascade, most: int) -> int:
    if cascade.detour is not None:
        forget(cascade.detour)
        if attempt(cascade.detour, most):
            return RELAXED
    is_drawn_in = _draw_in(cascade)
    forget(cascade.softened)
    is_solved = attempt(cascade.softened, most)
    setpoint.place(cascade.follower)
    if not is_solved:
        return FALLBACK
    if cascade.detour is None and not is_drawn_in and holds(cascade.stated):
        return OPTIMAL
    return RELAXED


def _draw_in(cascade: Cascade) -> bool:
    """The pull of a distant reference would outweigh the penalties."""
    reference, away, squares = cascade.follower.reference, cascade.away, 0.0
    fill(away, 0.0)
    for row in range(len(reference)):
        add_multiple(away, cascade.shares[row], reference[row])
    for i in range(len(away)):
        away[i] -= cascade.here[i]
        if cascade.pulled[i]:
            squares += away[i] ** 2
    excess = 1 - cascade.radius / max(math.sqrt(squares), cascade.radius)
    for row in range(len(reference)):
        add_multiple(reference[row], -excess * cascade.follower.cycle.level[row], away)
    return excess > 0

"""The least bill over a whole run: one linear program, in internal units."""

import numpy as np
from scipy import sparse

from mpctrack.formulations.builder import Builder, Linear
from mpctrack.formulations.economic import HEAVY, effects, store_values
from mpctrack.model.arrays import Array
from mpctrack.model.system import System


def cheapest(
    system: System, base: Array, ends: Array, prices: Array, *, repeats: bool, is_run: bool = False
) -> Array | None:
    """The motion that keeps the zones best, and of those the cheapest. None if none is found.

    It starts where the motion `base` does, unless it repeats, and differs from that only by what
    other inputs do. What is stored at its end counts at the mean price. If the base `is_run`, it
    may break a zone or a limit as far as that did, and must end with as much in store.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp  # slow to import, and seldom used

    (T, size), n, limits, rates = base.shape, system.n, system.limits, system.rates
    zoned, priced = (
        np.flatnonzero(np.isfinite(ends).any(axis=(0, 1))),
        np.flatnonzero(prices.any(axis=0)),
    )
    lp = Builder()
    change, excess = lp.variable(T, size), lp.variable(T, len(zoned))
    following = change @ np.hstack([system.A, system.B]).T
    before = np.roll(np.arange(T), 1) if repeats else np.maximum(np.arange(T) - 1, 0)
    first = slice(0 if repeats else 1, None)
    equalities = [
        (change[:, :n] - following[before])[first],
        change[:, n:][:, system.tuning.pinned],
    ]
    equalities += [] if repeats else [change[0, :n]]

    sides: list[tuple[Linear, Array]] = []

    def at_most(rows: Linear, room: Array) -> None:
        room = np.maximum(room, 0.0) if is_run else room
        sides.append((rows[np.isfinite(room)], room[np.isfinite(room)]))

    moves, steps = change[:, n:] - change[:, n:][before], base[:, n:] - base[before, n:]
    for rows, of_change, of_base in ((limits, change, base), (rates, moves, steps)):
        at_most(of_change @ rows.matrix.T, rows.upper - of_base @ rows.matrix.T)
        at_most(of_change @ -rows.matrix.T, of_base @ rows.matrix.T - rows.lower)
    for end, sign in enumerate((-1.0, 1.0) if len(zoned) else ()):
        room = sign * (ends[:, end] - base)[:, zoned]
        at_most(change[:, zoned] @ (sign * np.eye(len(zoned))) - excess, room)

    cost = np.append(prices, np.tile(HEAVY / effects(system)[zoned], T))
    if not repeats and len(priced):
        value = prices.mean(axis=0)[priced] @ store_values(system, zoned, priced)
        stored = following[-1] @ value[:, None]
        if is_run:
            at_most(stored, np.zeros((1, 1)))
        else:
            cost += stored.over(lp.size).toarray()[0]
    same = sparse.vstack([each.over(lp.size) for each in equalities])
    below = sparse.vstack([rows.over(lp.size) for rows, _ in sides])
    is_excess = np.arange(lp.size) >= T * size
    found = milp(  # with no integers
        cost,
        constraints=[
            LinearConstraint(same, 0.0, 0.0),
            LinearConstraint(below, ub=np.concatenate([room for _, room in sides])),
        ],
        bounds=Bounds(np.where(is_excess, 0.0, -np.inf), np.where(is_excess & is_run, 0.0, np.inf)),
    )
    return base + found.x[: T * size].reshape(T, size) if found.x is not None else None

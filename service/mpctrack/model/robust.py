"""How far inside its limits a plan must stay, so that a bounded disturbance breaks none.

The regulator is what would answer a push, so a limit at step j is tightened by all that j pushes
and its answers to them can add up to (Chisci, Rossiter and Zappa).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.system import Rows, System

_SAFETY = 1 + 1e-6  # so that rounding cannot take away the last solution
_BLOCK_ENTRIES, _LONGEST_BLOCK = 2**20, 256
_TABULATED = 4096  # steps; later ones are tightened by the whole sum
_MOST_BLOCKS = 512  # after these only the slowest mode is left, and its sum is geometric
_DECAYED = 1e-12
_RESOLUTION = 1e-6  # spans, of a measured state


def tightened(system: System, pushes: Array) -> System:
    """`pushes` is G diag(w_max) over one sample, in the user's units."""
    if system.regulator is None:  # such weights are refused
        return system
    n, m, K = system.n, system.m, system.regulator.K
    G = np.zeros((n, pushes.shape[1]))
    G[: system.augmented.outputs.stop] = np.vstack([pushes, system.augmented.model.C @ pushes])
    G *= _SAFETY / system.unit[:n, None]
    # Nothing can answer a push until the moves that are under way have acted.
    unanswered = np.zeros(len(system.limits.matrix))
    for _ in range(system.tuning.delay):
        unanswered += abs(system.limits.matrix[:, :n] @ G).sum(axis=1)
        G = system.A @ G

    # Over (x, the move before), for the sake of the rates.
    closed = np.pad(np.vstack([system.A + system.B @ K, K]), ((0, 0), (0, m)))
    G = np.pad(G, ((0, m), (0, 0)))

    def tighter(rows: Rows, signals: Array, at_once: Array | float) -> Rows:
        sums = _sums(rows.matrix[rows.bounded] @ signals, closed, G)
        table = np.zeros((len(sums), len(rows.matrix)))
        table[:, rows.bounded] = sums
        return replace(rows, tightening=table + at_once * rows.bounded)

    signals = np.vstack([np.eye(n, n + m), closed[n:]])
    return replace(
        system,
        limits=tighter(system.limits, signals, unanswered),
        rates=tighter(system.rates, np.hstack([K, -np.eye(m)]), 0.0),
    )


def _sums(rows: Array, A: Array, G: Array) -> Array:
    """Row j is the sum over i < j of |rows A^i G| 1. The last row is the whole sum."""
    block, leap = G[None], A
    while len(block) < _LONGEST_BLOCK and 2 * block.size <= _BLOCK_ENTRIES:
        block, leap = np.concatenate([block, leap @ block]), leap @ leap
    terms, total, peak = [np.zeros((1, len(rows)))], np.zeros(len(rows)), abs(block).max()
    for count in range(_MOST_BLOCKS):
        added = abs(rows @ block).sum(axis=2)
        if count * len(block) < _TABULATED:
            terms.append(added)
        total, block = total + added.sum(axis=0), leap @ block
        if abs(block).max() <= _DECAYED * peak:
            break
    else:
        decay = abs(np.linalg.eigvals(leap)).max()
        total += added.sum(axis=0) * decay / (1 - decay)
    return np.vstack([np.cumsum(np.vstack(terms), axis=0), total])


@dataclass(frozen=True)
class LimitCost:
    """What the guarantee takes of one limit."""

    name: str  # a signal, "coupled row 1", or "du_max of" an input
    amount: float  # the loop settles this far inside each bound, in the user's units
    share: float | None  # of half the distance between the bounds, or from rest to a single one


def limit_costs(config: Config, system: System) -> list[LimitCost]:
    """For each limit that has a bound. Empty without `[robust]`."""
    if config.robust is None:
        return []
    plant, first = config.plant, len(system.unit)
    shown = zip(plant.signals, system.augmented.shown.tolist(), strict=True)
    named = [
        *((name, system.limits, i) for name, i in shown),
        *((f"coupled row {i + 1}", system.limits, first + i) for i in range(len(config.limits.E))),
        *((f"du_max of {name}", system.rates, i) for i, name in enumerate(plant.inputs)),
    ]
    costs = []
    for name, rows, i in named:
        if rows.bounded[i]:
            low, high, taken = float(rows.lower[i]), float(rows.upper[i]), float(rows.reserve[i])
            room = (high - low) / 2 if np.isfinite(high - low) else min(-low, high)
            share = taken / room if room > 0 else None
            costs.append(LimitCost(name, taken * float(rows.span[i]), share))
    return costs


@dataclass(frozen=True, eq=False)
class DisturbanceBound:
    """|H r| <= h under every admissible disturbance, where r is the measured state less the one
    that the model predicted a sample earlier, in the user's units."""

    H: Array
    h: Array
    signals: tuple[str, ...]  # for each row, the state in which it shows most


def disturbance_bound(config: Config, system: System) -> DisturbanceBound | None:
    """Exact if the columns of G are independent. Otherwise a small excess may go unseen."""
    if config.robust is None:
        return None
    states = config.plant.states
    span = system.limits.span[: len(states)]
    G, one = config.robust.pushes / span[:, None], np.eye(len(states))
    inverse = linalg.pinv(G, rtol=_RESOLUTION)
    # Each state, each disturbance, and what no disturbance explains.
    H = np.vstack([one, inverse, one - G @ inverse])
    H = H[abs(H).max(axis=1) > _RESOLUTION]
    h = abs(H @ G).sum(axis=1) + _RESOLUTION * abs(H).sum(axis=1)
    return DisturbanceBound(H / span, h, tuple(states[i] for i in abs(H).argmax(axis=1).tolist()))

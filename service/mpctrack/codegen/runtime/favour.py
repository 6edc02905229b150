"""The search for the legal rest that is nearest in the named signals.

Its weights depend on the set-point, so its block is in RAM, and is reduced anew for each. See
priority.py and projection.py in control/reference.
"""

import math
from typing import NamedTuple

import numpy as np

from mpctrack.formulations.builder import root
from mpctrack.jit.algebra import accumulate, add_multiple, copy, dot, fill
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.system import System
from mpctrack.solvers.qp.elimination import RANK_TOLERANCE
from mpctrack.solvers.qp.reduction import Block
from mpctrack.targets.priority import LIGHTEST, SHARE_OF_SPAN, counted


class Weights(NamedTuple):
    """The cost is |errors * factors @ metric|^2, with small factors for what is not given."""

    given: Mask
    metric: Array
    error: float  # in the named signals, that is worth the whole range of another one


class Favour(NamedTuple):
    block: Block
    rests: Array  # a row for each freedom of a steady state
    slopes: Array  # of the limits' rows, along each
    span: Array
    is_closed: Mask
    # Scratch:
    factors: Array
    directions: Array  # the rows of the block's basis, in the cost's metric


def weights(system: System, given: Mask) -> Weights:
    error = SHARE_OF_SPAN * float(_spans(system)[given].min(initial=1.0))
    metric = root(counted(system.offset, given))
    return Weights(given, np.pad(metric, ((0, 0), (0, len(given) - metric.shape[1]))), error)


def favour(system: System, wanted: Indices, pushed: Indices, rest: Indices) -> Favour:
    """The indices are into its point: the set-point, the disturbances and the answer."""
    limits, rests = system.limits, np.ascontiguousarray(system.steady_states().T)
    rows, balance = limits.matrix[limits.bounded], np.ascontiguousarray(system.balance().T)
    slopes = rests @ rows.T
    slopes *= np.linalg.norm(slopes, axis=0) > RANK_TOLERANCE * np.linalg.norm(rows, axis=1)
    block = Block(
        pulls=np.append(wanted, pushed),
        pull=np.zeros((len(wanted) + len(pushed), len(rests))),
        givens=pushed,
        offsets=balance @ rows.T,
        normals=np.zeros(slopes.shape),
        variables=rest,
        particular=balance,
        basis=np.zeros(rests.shape),
        lower=limits.interior[0][limits.bounded],
        upper=limits.interior[1][limits.bounded],
        penalty=np.full(len(rows), np.inf),
        nearness=np.zeros(len(rows)),
        successor=np.arange(len(rows)),
        cones=0,
        conditions=0,
        turn=1 + 0j,
        soft=False,
        batch=1,
    )
    is_closed = np.isfinite(limits.upper - limits.lower)[: len(rest)]
    scratch = np.zeros(len(rest)), np.zeros(rests.shape)
    return Favour(block, rests, slopes, _spans(system), is_closed, *scratch)


def reweigh(favour: Favour, weights: Weights, asked: Array) -> None:
    block, factors, size = favour.block, favour.factors, len(asked)
    for i in range(size):
        extent = favour.span[i] if favour.is_closed[i] else max(favour.span[i], abs(asked[i]))
        factors[i] = 1.0 if weights.given[i] else min(max(weights.error / extent, LIGHTEST), 1.0)
    for j in range(len(favour.rests)):
        copy(favour.rests[j], block.basis[j])
        copy(favour.slopes[j], block.normals[j])
        fill(favour.directions[j], 0.0)
        for i in range(size):
            add_multiple(favour.directions[j], favour.rests[j, i] * factors[i], weights.metric[i])
        _orthonormalise(favour, j)
        for i in range(size):
            block.pull[i, j] = factors[i] * dot(weights.metric[i], favour.directions[j], size)
    for i in range(len(block.givens)):
        fill(block.pull[size + i], 0.0)
        accumulate(block.pull[size + i], -1.0, block.particular[i], block.pull, size)
    for row in range(len(block.nearness)):
        squares = 0.0
        for j in range(len(block.normals)):
            squares += block.normals[j, row] ** 2
        block.nearness[row] = 1 / math.sqrt(squares) if squares > 0 else 1e100


def _orthonormalise(favour: Favour, j: int) -> None:
    """Gram-Schmidt, twice over, on direction j. The block's rows go through the same steps."""
    block, directions = favour.block, favour.directions
    for _ in range(2):
        for k in range(j):
            share = dot(directions[j], directions[k], directions.shape[1])
            for matrix in (directions, block.basis, block.normals):
                add_multiple(matrix[j], -share, matrix[k])
    scale = 1 / math.sqrt(dot(directions[j], directions[j], directions.shape[1]))
    for matrix in (directions, block.basis, block.normals):
        for i in range(matrix.shape[1]):
            matrix[j, i] *= scale


def _spans(system: System) -> Array:
    return np.concatenate([system.state_span, system.input_span])

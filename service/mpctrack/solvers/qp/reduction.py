"""Turns a program into independent problems of finding the nearest point of a convex set."""

from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.elimination import RANK_TOLERANCE, eliminate, times

_WORK_BETWEEN_CLOCK_READS = 200_000  # multiplications: about a tenth of a millisecond


class Block(NamedTuple):
    """With p = point[givens], find the z nearest to point[pulls] @ pull such that the values

        p @ offsets + z @ normals

    keep their bounds. Then point[variables] = p @ particular + z @ basis. The values are the
    rows, the last `cones` of which have an amplitude, followed by the swings in pairs.
    """

    pulls: Indices
    pull: Array
    givens: Indices
    offsets: Array
    normals: Array
    variables: Indices
    particular: Array
    basis: Array
    lower: Array
    upper: Array
    penalty: Array
    nearness: Array  # per row: 1 / the length of its normal
    successor: Indices
    cones: int
    conditions: int  # leading rows with no normal: what the equalities ask of p alone
    turn: complex  # multiplies the direction of a cut, from one solve to the next
    soft: bool
    batch: int  # iterations between two looks at the clock


class Part(NamedTuple):
    """The variables, and the rows of each matrix, that belong to one block."""

    variables: Indices
    cost: Indices
    equalities: Indices
    rows: Indices


def reduce(program: ParametricProgram) -> tuple[Block, ...]:
    """Blocks share their equal arrays. Like axes of a machine then fit the processor's cache."""
    seen: dict[object, Any] = {}

    def shared(field: Any) -> Any:
        if not isinstance(field, np.ndarray):
            return field
        return seen.setdefault((field.dtype, field.shape, sha256(field.data).digest()), field)

    return tuple(Block(*map(shared, _block(program, part))) for part in split(program))


def split(program: ParametricProgram) -> list[Part]:
    """Group the variables that share a cost term or a constraint."""
    first, size, count = program.parameters, program.size, len(program.lower)
    cone_rows = np.repeat(np.arange(count - program.cones, count), 2)
    matrices = (program.cost, program.equalities, program.rows, program.swings)
    ends = np.cumsum([size, *(matrix.shape[0] for matrix in matrices[:3])])
    # A graph of the point's entries, and then of the terms and constraints that use them.
    nodes = np.append(np.arange(size, ends[-1]), ends[2] + cone_rows)
    users = np.repeat(nodes, np.concatenate([np.diff(matrix.indptr) for matrix in matrices]))
    used = np.concatenate([matrix.indices for matrix in matrices])
    edges = users[used >= first], used[used >= first]
    graph = sparse.csr_array((np.ones(len(edges[0]), bool), edges), shape=(ends[-1], ends[-1]))
    components = connected_components(graph, directed=False)[1]
    found, labels = np.unique(components[first:size], return_inverse=True)
    blocks = np.zeros(components.max() + 1, np.int64)  # a row with no variable goes to block 0
    blocks[found] = np.arange(len(found))
    groups = np.split(blocks[components], ends[:-1])[1:]
    return [
        Part(first + np.flatnonzero(labels == i), *(np.flatnonzero(g == i) for g in groups))
        for i in range(len(found))
    ]


def _block(program: ParametricProgram, part: Part) -> Block:
    first, plain = program.parameters, len(program.lower) - program.cones
    cones = part.rows[part.rows >= plain] - plain
    swings = program.swings[(2 * cones[:, None] + np.arange(2)).ravel()]
    values = sparse.csr_array(sparse.vstack([program.rows[part.rows], swings], format="csr"))
    cost, equalities = program.cost[part.cost], program.equalities[part.equalities]
    givens = np.union1d(equalities.indices, values.indices).astype(np.int64)
    givens = givens[givens < first]

    basis, particular, conditions = eliminate(program, part.variables, part.equalities, givens)
    coefficients = values[:, part.variables]
    sizes = np.sqrt(coefficients.multiply(coefficients).sum(axis=1))
    movable = np.linalg.norm(times(coefficients, basis), axis=1) > RANK_TOLERANCE * sizes

    # Whiten, so that the cost is a distance in z. A QR factorisation of the cost's rows gives
    # the Cholesky factor of the Hessian without squaring its condition number.
    errors = cost[:, part.variables]
    directions, factor = np.linalg.qr(times(errors, basis))
    basis = linalg.solve_triangular(factor, basis.T, trans="T").T
    # Measuring z from the cheapest solution of the equalities keeps it, and its rounding, small.
    particular -= basis @ (directions.T @ times(errors, particular))
    pulls = np.unique(cost.indices[cost.indices < first]).astype(np.int64)

    extra = len(conditions)
    normals = np.vstack(
        [np.zeros((extra, basis.shape[1])), times(coefficients, basis) * movable[:, None]]
    )
    offsets = np.vstack([conditions, times(coefficients, particular) + values[:, givens].toarray()])
    lengths = np.linalg.norm(normals, axis=1)
    count = extra + len(part.rows)
    lengths[count - len(cones) : count] += lengths[count:].reshape(-1, 2).max(axis=1)
    local = np.full(len(program.lower) + 1, -1)  # its last entry serves the successor -1
    local[part.rows] = np.arange(extra, count)

    def per_row(own: Array, for_conditions: float) -> Array:
        return np.concatenate([np.full(extra, for_conditions), own[part.rows]])

    return Block(
        pulls=pulls,
        pull=np.ascontiguousarray(-(cost[:, pulls].T @ directions)),
        givens=givens,
        offsets=np.ascontiguousarray(offsets.T),
        normals=np.ascontiguousarray(normals.T),
        variables=part.variables,
        particular=np.ascontiguousarray(particular.T),
        basis=np.ascontiguousarray(basis.T),
        lower=per_row(program.lower, 0.0),
        upper=per_row(program.upper, 0.0),
        penalty=per_row(program.penalty, np.inf),
        nearness=1 / np.maximum(lengths[:count], 1e-100),
        successor=np.concatenate([np.full(extra, -1), local[program.successor[part.rows]]]),
        cones=len(cones),
        conditions=extra,
        turn=complex(np.exp(1j * program.turn)),
        soft=bool(np.isfinite(program.penalty[part.rows]).any()),
        batch=1 + _WORK_BETWEEN_CLOCK_READS // (normals.size + 1000),
    )

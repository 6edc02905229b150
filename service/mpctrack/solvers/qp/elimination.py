"""Solves a program's equalities once, for all values of its parameters."""

import numpy as np
from scipy import linalg, sparse

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.program import ParametricProgram

RANK_TOLERANCE = 1e-11
_LONG_ROW = 200  # entries


def eliminate(
    program: ParametricProgram, variables: Indices, equalities: Indices, givens: Indices
) -> tuple[Array, Array, Array]:
    """With p = point[givens]: variables = particular p + basis z, provided that conditions p = 0.

    The recursion takes out the plant's dynamics stage by stage. Its feedback keeps that from
    blowing up on an unstable plant. The few equalities that are left need a factorisation.
    """
    recursion, entries = program.recursion, np.concatenate([variables, givens])
    free = np.flatnonzero(~recursion.defined[entries])  # the givens are the last of these
    count, local = len(free) - len(givens), np.full(program.size, -1)
    local[entries] = np.arange(len(entries))
    rule = sparse.csr_array(recursion.rule[entries][:, entries])
    stages = [local[stage][local[stage] >= 0] for stage in recursion.stages]
    rules = [rule[stage] for stage in stages]

    def expanded(values: Array) -> Array:
        """From the free entries to all of them."""
        table = np.zeros((len(entries), values.shape[1]))
        table[free] = values
        for stage, own in zip(stages, rules, strict=True):
            table[stage] += times(own, table)
        return table

    left = program.equalities[equalities[equalities >= recursion.equalities]][:, entries]
    motions = expanded(np.eye(len(free)))
    # In these units a free entry moves the variables by one, so its rounding moves them little.
    unit = np.append(1 / np.linalg.norm(motions[:, :count], axis=0), np.ones(len(givens)))
    reduced = left @ motions * unit
    sizes = np.maximum(np.sqrt(left.multiply(left).sum(axis=1)), np.linalg.norm(reduced, axis=1))
    reduced /= np.where(sizes > 0, sizes, 1.0)[:, None]
    is_tied = reduced[:, :count].any(axis=0)
    tied, loose = np.flatnonzero(is_tied), np.flatnonzero(~is_tied)
    null, particular, conditions = _factorise(reduced[:, tied], reduced[:, count:])

    width = len(loose) + null.shape[1]
    values = np.zeros((len(free), width + len(givens)))
    values[loose, np.arange(len(loose))] = 1.0
    values[tied, len(loose) :] = np.hstack([null, particular])
    values[count:, width:] = np.eye(len(givens))
    solution = expanded(unit[:, None] * values)[: len(variables)]
    return solution[:, :width], solution[:, width:], conditions


def times(matrix: sparse.csr_array, table: Array) -> Array:
    """matrix @ table. Long rows, as a tail has under dead time, are multiplied as dense ones."""
    is_long = np.diff(matrix.indptr) > _LONG_ROW
    if not is_long.any() or matrix.nnz < _LONG_ROW**2:
        return np.asarray(matrix @ table)
    product, long = np.empty((len(is_long), table.shape[1])), matrix[is_long]
    used = np.unique(long.indices)
    product[is_long], product[~is_long] = (
        long[:, used].toarray() @ table[used],
        matrix[~is_long] @ table,
    )
    return product


def _factorise(E: Array, given: Array) -> tuple[Array, Array, Array]:
    """Solve E v + given p = 0: v = particular p + basis z, provided that conditions p = 0."""
    Q, R, order = linalg.qr(E.T, pivoting=True)
    rank, given = int(np.sum(np.abs(np.diag(R)) > RANK_TOLERANCE)), given[order]
    weights = linalg.solve_triangular(R[:rank, :rank], -given[:rank], trans="T")
    conditions = R[:rank, rank:].T @ weights + given[rank:]
    conditions = conditions[np.linalg.norm(conditions, axis=1) > RANK_TOLERANCE]
    return np.asarray(Q[:, rank:], float), Q[:, :rank] @ weights, conditions

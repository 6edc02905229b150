"""A sparse matrix as the list of its entries."""

from typing import NamedTuple

import numpy as np

from mpctrack.jit import inline
from mpctrack.jit.algebra import fill
from mpctrack.model.arrays import Array, Indices


class Triplets(NamedTuple):
    rows: Indices
    columns: Indices
    entries: Array


def triplets(matrix: Array) -> Triplets:
    rows, columns = np.nonzero(matrix)
    return Triplets(rows.copy(), columns.copy(), matrix[rows, columns])


@inline
def multiply(matrix: Triplets, vector: Array, out: Array) -> None:
    fill(out, 0.0)
    for j in range(len(matrix.entries)):
        out[matrix.rows[j]] += matrix.entries[j] * vector[matrix.columns[j]]


@inline
def multiply_transposed(matrix: Triplets, vector: Array, out: Array) -> None:
    fill(out, 0.0)
    for j in range(len(matrix.entries)):
        out[matrix.columns[j]] += matrix.entries[j] * vector[matrix.rows[j]]

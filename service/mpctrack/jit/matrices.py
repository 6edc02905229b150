"""Small matrices in place, of which often only the first columns are in use."""

import numpy as np

from mpctrack.jit import inline
from mpctrack.model.arrays import Array

# What `multiply` does with its product. A plain bool would be compiled once for each value.
SET, ADD = np.False_, np.True_


@inline
def add_row(out: Array, weight: float, row: Array, count: int) -> None:
    """out[:count] += weight * row[:count]. A plant's matrices are mostly zeros."""
    if weight != 0:
        for j in range(count):
            out[j] += weight * row[j]


@inline
def add_rows(out: Array, weights: Array, table: Array, rows: int, count: int) -> None:
    """out[:count] += weights[:rows] @ table[:rows, :count]"""
    for i in range(rows):
        add_row(out, weights[i], table[i], count)


@inline
def mix(out: Array, a: Array, weight: float, b: Array, count: int) -> None:
    """out[:count] = a[:count] + weight * b[:count]"""
    for j in range(count):
        out[j] = a[j] + weight * b[j]


@inline
def set_row(out: Array, weight: float, row: Array, count: int) -> None:
    for j in range(count):
        out[j] = weight * row[j]


@inline
def clear_row(out: Array, count: int) -> None:
    for j in range(count):
        out[j] = 0.0


@inline
def copy_corner(source: Array, out: Array) -> None:
    """As much of the top left of `source` as fits `out`."""
    for i in range(len(out)):
        set_row(out[i], 1.0, source[i], out.shape[1])


@inline
def multiply(out: Array, left: Array, right: Array, adds: np.bool_) -> None:
    """out = left @ right, or out +=, with as many columns of `left` as `right` has rows."""
    for i in range(len(out)):
        clear_row(out[i], 0 if adds else out.shape[1])
        add_rows(out[i], left[i], right, len(right), out.shape[1])


@inline
def transpose(out: Array, source: Array) -> None:
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = source[j, i]


@inline
def solve(matrix: Array, first: Array, second: Array) -> None:
    """Replace both right-hand sides by their solutions, and spoil the matrix."""
    n, width = len(matrix), first.shape[1]
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(matrix[i, j]) > abs(matrix[best, j]):
                best = i
        # Adding the best row serves as well as a swap, if the signs do not cancel.
        sign = 0.0 if best == j else 1.0 if matrix[best, j] * matrix[j, j] >= 0 else -1.0
        scale = 1 / (matrix[j, j] + sign * matrix[best, j])
        for k in range(n):
            matrix[j, k] = scale * (matrix[j, k] + sign * matrix[best, k])
        for k in range(width):
            first[j, k] = scale * (first[j, k] + sign * first[best, k])
            second[j, k] = scale * (second[j, k] + sign * second[best, k])
        for i in range(n):
            weight = 0.0 if i == j else -matrix[i, j]
            if weight:
                mix(matrix[i], matrix[i], weight, matrix[j], n)
                mix(first[i], first[i], weight, first[j], width)
                mix(second[i], second[i], weight, second[j], width)

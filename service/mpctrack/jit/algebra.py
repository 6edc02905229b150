"""Small dense products. At these sizes a call to BLAS costs more than the loop."""

from mpctrack.jit import inline
from mpctrack.model.arrays import Array


@inline
def dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inline
def fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@inline
def copy(source: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = source[i]


@inline
def add_multiple(out: Array, weight: float, vector: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * vector[i]


@inline
def accumulate(out: Array, sign: float, weights: Array, matrix: Array, count: int) -> None:
    """out += sign * weights[:count] @ matrix[:count], four rows to a pass over `out`."""
    for group in range(count // 4):
        j = 4 * group
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        p, q, r, s = matrix[j], matrix[j + 1], matrix[j + 2], matrix[j + 3]
        for i in range(len(out)):
            out[i] += sign * (a * p[i] + b * q[i] + c * r[i] + d * s[i])
    for j in range(count - count % 4, count):
        add_multiple(out, sign * weights[j], matrix[j])

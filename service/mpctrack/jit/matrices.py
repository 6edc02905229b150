"""Small matrices in place. Those that are written or that stand on the right are `padded`."""

from mpctrack.jit import inline
from mpctrack.jit.simd import LANES, element, fma, load, store, total, zeros
from mpctrack.model.arrays import Array


@inline
def multiply(out: Array, base: Array | None, left: Array, right: Array, inner: int) -> None:
    """out = base + left[:, :inner] @ right[:inner], four rows at a time. `base` may be `out`."""
    last = len(out) - 1
    for group in range(last // 4 + 1):
        i = 4 * group
        p, q, r = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        for j in range(0, out.shape[1], LANES):
            if base is None:
                a = b = c = d = zeros()
            else:
                a, b, c, d = load(base, i, j), load(base, p, j), load(base, q, j), load(base, r, j)
            for k in range(inner):
                row = load(right, k, j)
                a, b = fma(element(left, i, k), row, a), fma(element(left, p, k), row, b)
                c, d = fma(element(left, q, k), row, c), fma(element(left, r, k), row, d)
            store(out, i, j, a)
            store(out, p, j, b)
            store(out, q, j, c)
            store(out, r, j, d)


@inline
def add_product(out: Array, i: int, weights: Array, matrix: Array, inner: int) -> None:
    """out[i] += weights[:inner] @ matrix[:inner]"""
    for j in range(0, out.shape[1], LANES):
        summed = load(out, i, j)
        for k in range(inner):
            summed = fma(weights[k], load(matrix, k, j), summed)
        store(out, i, j, summed)


@inline
def add_row(out: Array, i: int, weight: float, matrix: Array, k: int) -> None:
    """out[i] += weight * matrix[k]"""
    for j in range(0, out.shape[1], LANES):
        store(out, i, j, fma(weight, load(matrix, k, j), load(out, i, j)))


@inline
def set_row(out: Array, i: int, weight: float, matrix: Array, k: int) -> None:
    """out[i] = weight * matrix[k], as far as it fits."""
    for j in range(0, out.shape[1], LANES):
        store(out, i, j, fma(weight, load(matrix, k, j), zeros()))


@inline
def clear_row(out: Array, i: int) -> None:
    for j in range(0, out.shape[1], LANES):
        store(out, i, j, zeros())


@inline
def dot_rows(left: Array, i: int, right: Array, k: int) -> float:
    summed = zeros()
    for j in range(0, left.shape[1], LANES):
        summed = fma(load(left, i, j), load(right, k, j), summed)
    return float(total(summed))


@inline
def copy_rows(source: Array, out: Array) -> None:
    for i in range(len(out)):
        set_row(out, i, 1.0, source, i)


@inline
def transpose(source: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(source)):
            out[i, j] = source[j, i]


@inline
def solve(matrix: Array, first: Array, second: Array) -> None:
    """Replace both right-hand sides by their solutions, by Gauss-Jordan elimination with partial
    pivoting. It spoils the matrix."""
    n = len(matrix)
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            if abs(matrix[i, j]) > abs(matrix[best, j]):
                best = i
        # Adding the best row serves as well as a swap, if the signs do not cancel.
        sign = 0.0 if best == j else 1.0 if matrix[best, j] * matrix[j, j] >= 0 else -1.0
        scale = 1 / (matrix[j, j] + sign * matrix[best, j])
        for each in (matrix, first, second):
            add_row(each, j, sign, each, best)
            set_row(each, j, scale, each, j)
        for i in range(n):
            weight = 0.0 if i == j else -matrix[i, j]
            if weight:
                add_row(matrix, i, weight, matrix, j)
                add_row(first, i, weight, first, j)
                add_row(second, i, weight, second, j)

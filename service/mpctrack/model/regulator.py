"""The linear-quadratic regulator: the best controller where there are no limits."""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from mpctrack.model.arrays import Array

_MOST_DOUBLINGS = 60
_CONVERGED = 1e-15
_RESIDUAL = 1e-9
_LONG, _MOST_RECURSIONS, _ROUGHLY = 300, 1500, 1e-7


class Regulator(NamedTuple):
    """With u = K x, the cost from x on is x' P x."""

    P: Array
    K: Array


def regulator(A: Array, B: Array, weight: Array) -> Regulator | None:
    """For the stage cost |(x, u)|_weight^2. None if no gain both is optimal and stabilises."""
    n, m = B.shape
    links = (weight != 0) | np.vstack([np.hstack([A, B]) != 0, np.zeros((m, n + m), bool)])
    count, labels = connected_components(links, directed=False)
    P, K = np.zeros((n, n)), np.zeros((m, n))
    # Part by part, so that rounding does not couple what is independent.
    for part in range(count):
        both = np.flatnonzero(labels == part)
        x, u = both[both < n], both[both >= n] - n
        if len(x):
            matrices = np.hstack([A, B])[np.ix_(x, both)], weight[np.ix_(both, both)]
            found = _solve(len(x), len(u), *(matrix.tobytes() for matrix in matrices))
            if found is None:
                return None
            P[np.ix_(x, x)], K[np.ix_(u, x)] = found
    return Regulator(P, K)


def regulator_gain(A: Array, B: Array, weight: Array) -> Array | None:
    """K alone, and only to a few digits if that is much quicker."""
    n = len(A)
    if n > _LONG:
        with suppress(linalg.LinAlgError):
            return _recursion(A, B, weight[:n, :n], weight[n:, n:], weight[:n, n:], _ROUGHLY)[0]
    found = regulator(A, B, weight)
    return None if found is None else found.K


@lru_cache(maxsize=8)  # choosing a loop's defaults and setting it up ask for the same one
def _solve(n: int, m: int, dynamics: bytes, costs: bytes) -> Regulator | None:
    A, B = np.hsplit(np.frombuffer(dynamics).reshape(n, n + m), [n])
    weight = np.frombuffer(costs).reshape(n + m, n + m)
    Q, cross, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    for method in (_chandrasekhar, _doubling, _schur)[n <= _LONG :]:
        try:
            with np.errstate(all="raise", under="ignore"):
                P = method(A, B, Q, R, cross)
                K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross.T)
                closed, law = A + B @ K, np.vstack([np.eye(n), K])
                residual = abs(law.T @ weight @ law + closed.T @ P @ closed - P).max()
        except (linalg.LinAlgError, ValueError, FloatingPointError):
            continue
        exact = method is _schur or residual <= _RESIDUAL * abs(P).max()
        if exact and abs(np.linalg.eigvals(closed)).max() < 1:
            return Regulator(P, np.asarray(K, float))
    return None


def _chandrasekhar(A: Array, B: Array, Q: Array, R: Array, cross: Array) -> Array:
    changes = _recursion(A, B, Q, R, cross, _CONVERGED)[1]
    blocks = (np.hstack(changes[i : i + 50]) for i in range(0, len(changes), 50))
    return np.asarray(sum(Y @ Y.T for Y in blocks))


def _recursion(
    A: Array, B: Array, Q: Array, R: Array, cross: Array, tolerance: float
) -> tuple[Array, list[Array]]:
    """K, and the Y for which P is the sum of Y Y'. This is Chandrasekhar's recursion in its
    square-root form. It is quick where dead times make the state long: Y is thin, and A sparse."""
    (n, m), root = B.shape, np.linalg.cholesky(R)
    pull = np.linalg.solve(root, cross.T).T
    left = Q - pull @ pull.T
    used = np.flatnonzero(np.diag(left) > 0)
    sizes, directions = np.linalg.eigh(left[np.ix_(used, used)])
    Y, back = np.zeros((n, len(used))), sparse.csr_array(np.hstack([B, A]).T)
    Y[used] = directions * np.sqrt(np.maximum(sizes, 0))
    factor, changes, total = np.vstack([root, pull]), [], 0.0
    for _ in range(_MOST_RECURSIONS):
        changes.append(Y)
        if (change := float(np.vdot(Y, Y))) <= tolerance * (total := total + change):
            return np.asarray(-np.linalg.solve(factor[:m].T, factor[m:].T)), changes
        wide = np.hstack([factor, np.asarray(back @ Y)])
        wide = wide @ np.linalg.qr(wide[:m].T, "complete")[0]
        factor, Y = wide[:, :m], wide[m:, m:].copy()
    raise linalg.LinAlgError


def _doubling(A: Array, B: Array, Q: Array, R: Array, cross: Array) -> Array:
    """Each pass doubles the horizon. With hundreds of samples of dead time it is some fifty times
    as fast as SciPy's method, but it loses digits where the inputs cost next to nothing."""
    decoupling = np.linalg.solve(R, cross.T)
    A, G, P = A - B @ decoupling, B @ np.linalg.solve(R, B.T), Q - cross @ decoupling
    for _ in range(_MOST_DOUBLINGS):
        of_A, of_G = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        more = A.T @ P @ of_A
        A, G, P = A @ of_A, G + A @ of_G @ A.T, P + (more + more.T) / 2
        if np.all(abs(np.diag(more)) <= _CONVERGED * abs(np.diag(P))):
            break
    return P


def _schur(A: Array, B: Array, Q: Array, R: Array, cross: Array) -> Array:
    return np.asarray(linalg.solve_discrete_are(A, B, Q, R, s=cross))

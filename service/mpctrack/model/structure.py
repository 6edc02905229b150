"""What the inputs can reach and the sensors can see. Give these functions scaled matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpctrack.model.arrays import Array

_RANK_TOLERANCE = 1e-10
_STABLE_RADIUS = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Reach:
    """The controllable part of a pair (A, B). For observability, pass (A.T, C.T)."""

    basis: Array  # (n, rank), orthonormal
    index: int  # the controllability index: samples needed to reach all of `basis`
    stuck_modes: NDArray[np.complex128]  # eigenvalues outside it that do not decay
    stuck_directions: NDArray[np.complex128]  # (n, stuck), their left eigenvectors


def reach(A: Array, B: Array) -> Reach:
    """Grow an orthonormal basis of [B, AB, ...] block by block, without forming powers of A."""
    n = len(A)
    # Without its diagonal shift, a plant that is sampled fast would look like the identity.
    drift = A - np.eye(n) * np.trace(A) / n
    lengths = np.linalg.norm(B, axis=0)
    frontier = B[:, lengths > 0] / lengths[lengths > 0]
    basis, index, size = np.zeros((n, 0)), 0, 1.0
    while basis.shape[1] < n:
        for _ in range(2):
            frontier = frontier - basis @ (basis.T @ frontier)
        directions, gains, _ = np.linalg.svd(frontier, full_matrices=False)
        new = directions[:, gains > _RANK_TOLERANCE * size]
        if new.shape[1] == 0:
            break
        basis, index = np.hstack([basis, new]), index + 1
        frontier = drift @ new
        size = max(float(np.linalg.norm(np.abs(drift) @ np.abs(new))), 1e-4)
    rest = np.linalg.svd(basis)[0][:, basis.shape[1] :]
    modes, vectors = np.linalg.eig((rest.T @ A @ rest).T)
    stuck = np.abs(modes) >= _STABLE_RADIUS
    return Reach(basis, index, modes[stuck] + 0j, rest @ vectors[:, stuck] + 0j)

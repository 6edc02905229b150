"""First guesses at a state-space model, by a subspace method (Verhaegen's PO-MOESP)."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mpctrack.identify.regression import span
from mpctrack.identify.responses import Complex
from mpctrack.model.arrays import Array

_HORIZON = 20  # samples of the past, and of the future
_MOST_COLUMNS = 5000


def eigenstructures(u: Array, y: Array, most: int) -> Iterator[tuple[Complex, Complex]]:
    """For each order up to `most`: the eigenvalues, and in columns how the outputs see them."""
    m, (p, count) = len(u), y.shape
    horizon = min(_HORIZON, count // (4 * (m + p)))
    if horizon < 3:
        return

    def past_and_future(signals: Array) -> list[Array]:
        windows = sliding_window_view(signals, 2 * horizon, axis=1)[
            :, :: 1 + count // _MOST_COLUMNS
        ]
        return np.split(windows.transpose(2, 0, 1).reshape(2 * horizon * len(signals), -1), 2)

    (u_past, u_future), (y_past, y_future) = past_and_future(u), past_and_future(y)
    known = span(np.vstack([u_future, np.ones(u_future.shape[1])]))[0]
    past = np.vstack([u_past, y_past])
    instruments = span(past - past @ known.T @ known, np.linalg.norm(past, axis=1))[0]
    directions = np.linalg.svd(y_future @ instruments.T, full_matrices=False)[0]
    for order in range(2, min(most, (horizon - 1) * p, directions.shape[1]) + 1):
        observability = directions[:, :order]
        values, vectors = np.linalg.eig(np.linalg.lstsq(observability[:-p], observability[p:])[0])
        yield values.astype(complex), (observability[:p] @ vectors).astype(complex)

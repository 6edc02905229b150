"""Bumpless transfer of an estimate to another model of the same plant.

The new model's states and loads are fitted so that, with the inputs held, it expects the same
readings as the old one. A steady state of one is then a steady state of the other.
"""

import numpy as np

from mpctrack.estimation.state import Observer
from mpctrack.model.arrays import Array

_SAMPLES = 40  # besides the dead time, and one for each state
_FAINT = 1e-5  # of the clearest direction: a fainter one is left as it is


def hand_over(old: Observer, new: Observer) -> None:
    """After `new` has been restored from the other's memory. It needs loads, to take up the
    difference between the models."""
    filter_ = new.kalman
    is_alike = old.reading.shape == new.reading.shape and old.source_op.shape == new.source_op.shape
    if not is_alike or len(filter_.mean) == len(filter_.widest):
        return
    count = _SAMPLES + max(len(each.history) + len(each.kalman.mean) for each in (old, new))
    with np.errstate(all="ignore"):  # an unstable model's later rows overflow, and are left out
        errors = ((_expected(old, count) - _expected(new, count)) / new.reading_unit).ravel()
        std, rows = np.sqrt(filter_.prior.diagonal()), [filter_.C]
        for _ in range(count):
            rows.append(rows[-1] @ filter_.from_state.T)
        jacobian = np.vstack(rows[1:]) * std
        lengths = np.maximum(np.linalg.norm(jacobian, axis=1), 1.0)
    kept = np.isfinite(errors) & np.isfinite(lengths)
    jacobian, errors = jacobian[kept] / lengths[kept, None], errors[kept] / lengths[kept]
    filter_.mean[:] += std * np.linalg.lstsq(jacobian, errors, rcond=_FAINT)[0]
    new.corrections.fill(0.0)


def _expected(observer: Observer, count: int) -> Array:
    """The readings from the next sample on, in the user's units."""
    filter_, (ages, sources) = observer.kalman, observer.taps.T
    held = np.append(observer.frame.issued[0], observer.forecast[0]) - observer.source_op
    state, readings = filter_.mean, []

    def window(k: int) -> Array:
        past = observer.history[np.maximum(ages - k, 0), sources]
        return np.asarray(np.where(ages > k, past, held[sources]))

    for k in range(count):
        state = state @ filter_.from_state + window(k) @ filter_.from_window
        readings.append(filter_.C @ state + filter_.D @ window(k + 1))
    return np.asarray(observer.reading_op + observer.reading_unit * np.array(readings))

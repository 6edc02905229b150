"""What a sensor's readings show of the sensor itself: the keys of `[sensors]`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_erosion

from mpctrack.model.arrays import Array

_MOST = 0.9  # the share of cases that makes a habit
_NEAR = 0.2  # of a step, by which a multiple of it may be off
_FEW = 10  # cases that may be chance


def habits(readings: Array, period: float) -> tuple[Array, dict[str, float | list[float]]]:
    """The readings that are fresh and in range, with NaN for the rest, and the sensor's keys."""
    at = np.flatnonzero(np.isfinite(readings))
    values, fresh = readings[at], readings.copy()
    changes = np.diff(values)
    changed, jumps = at[1:][changes != 0], np.abs(changes[changes != 0])
    keys: dict[str, float | list[float]] = {}
    if len(jumps) < _FEW:
        return fresh, keys
    levels = np.unique(values)
    step = _common_step(np.diff(levels)) if len(levels) < _MOST * len(jumps) else 0
    if step:
        keys["resolution"] = step
    # A smooth signal also crosses the steps of a coarse sensor at even times.
    is_coarse = np.median(jumps) < 1.5 * (step or np.diff(levels).min())
    held = 0 if is_coarse else _common_step(np.diff(changed))
    if (every := max(held, np.median(np.diff(at)))) > 1.5:
        keys["period"] = every * period
        if held > 1.5 * np.median(np.diff(at)):
            fresh[np.setdiff1d(at[1:], changed)] = np.nan
    elif not is_coarse and len(jumps) < len(values) / 2 and np.median(jumps) < 1.5 * jumps.min():
        keys["dead_band"] = jumps.min()

    is_noisy = np.mean(np.diff(np.sign(changes[changes != 0])) != 0) > 1 / _FEW
    ends, width = [levels[0], levels[-1]], np.ptp(levels)
    counts = np.unique(values[np.argmax(changes != 0) :], return_counts=True)[1]
    pegged = [n > _FEW * max(np.quantile(counts, _MOST), 1) for n in counts[[0, -1]]]
    if is_noisy and any(pegged):
        # A lone reading at an end is only noise that was clipped, and near the truth.
        fresh[binary_erosion(np.isin(readings, np.compress(pegged, ends)))] = np.nan
        keys["range"] = np.where(pegged, ends, ends + np.array([-_FEW, _FEW]) * width).tolist()
    return fresh, keys


def spikes(readings: Array) -> Array:
    """Where one or two readings stand far from their neighbours, as when a sensor drops out."""
    known = np.flatnonzero(np.isfinite(readings))
    # Not ndimage's median_filter, which corrupts the heap in SciPy 1.15.
    smooth = np.median(sliding_window_view(np.pad(readings[known], 2, "reflect"), 5), axis=1)
    off = np.abs(readings[known] - smooth)
    return np.asarray(known[off > max(8 * np.quantile(off, 0.95), 0.15 * np.ptp(smooth))])


def _common_step(gaps: Array) -> float:
    """The gap that most are, if nearly all the others are multiples of it. Or else 0."""
    step = float(gaps[np.abs(gaps / np.quantile(gaps, 0.25, method="lower") - 1) < _NEAR].mean())
    multiples = np.maximum(np.rint(gaps / step), 1)
    fits = np.abs(gaps / step - multiples) < _NEAR
    return step if fits.mean() > _MOST and np.mean(multiples == 1) > 0.5 else 0

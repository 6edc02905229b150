"""Linearises sensors that read more than a state, as the iterated EKF does."""

import math

from mpctrack.estimation import kalman
from mpctrack.estimation.correction import innovation
from mpctrack.estimation.ekf.state import Estimation, run, set_disturbances, set_estimate
from mpctrack.jit import inline
from mpctrack.jit.algebra import copy, dot, fill
from mpctrack.monitoring.review import DEFINED

_MOST_REFITS = 30
_SETTLED = 1e-2  # standard deviations of a sensor


@inline
def fit_sensors(work: Estimation, is_running: bool) -> None:
    """Linearise them where the correction will end, by trying it out. One pass from a wide prior
    could land far off, and be sure of it."""
    observer, trial, about, size = work.observer, work.trial, work.about, len(work.about)
    fill(about, 0.0)
    _read_sensors(work)
    last = math.inf
    for _ in range(_MOST_REFITS):
        fill(trial.mean, 0.0)
        for j in range(size):
            copy(
                (observer.kalman.covariance if is_running else trial.prior)[j], trial.covariance[j]
            )
        if is_running:
            kalman.predict(trial, observer.window)
        for i in range(len(observer.reading)):
            residual = innovation(observer, i, dot(trial.C[i], trial.mean, size))
            if residual == residual:
                kalman.find_gain(trial, i)
                kalman.correct(trial, i, residual)
        for j in range(size):
            trial.mean[j] -= about[j]
        length = 0.0
        for i in range(len(observer.reading)):
            length = max(length, abs(dot(trial.C[i], trial.mean, size)))
        if not length > _SETTLED:
            return
        last = min(last, _misfit(work) + 1)
        _move_sensors(work, last)


@inline
def _move_sensors(work: Estimation, allowed: float) -> None:
    """Move `about` by as much of the trial's mean as leaves the readings no worse explained."""
    share, moved = 1.0, 0.0
    for halving in range(_MOST_REFITS + 1):
        for j in range(len(work.about)):
            work.about[j] += (share - moved) * work.trial.mean[j]
        if _read_sensors(work) and _misfit(work) <= allowed:
            return
        share, moved = share / 2 if halving < _MOST_REFITS - 1 else 0.0, share


@inline
def _misfit(work: Estimation) -> float:
    """The distance of the readings from the sensors' values at `about`, in standard deviations."""
    observer, squares = work.observer, 0.0
    for i in range(len(observer.reading)):
        residual = innovation(observer, i, dot(work.trial.C[i], work.about, len(work.about)))
        squares += residual**2 if residual == residual else 0.0
    return math.sqrt(squares)


@inline
def _read_sensors(work: Estimation) -> bool:
    """Linearise them at `about`. Returns False, and leaves them, if they have no value there."""
    observer, sensed, filter_, results = (
        work.observer,
        work.sensed,
        work.observer.kalman,
        work.results,
    )
    for j in range(len(work.about)):
        filter_.vector[j] = work.nominal[j] + work.about[j]
    set_estimate(work, filter_.vector)
    set_disturbances(work, 0, 0)
    if run(work, sensed, 0) != DEFINED:
        return False
    for i in range(len(observer.reading)):
        fill(filter_.C[i], 0.0)
    for place in range(len(sensed.rows)):
        i, j = sensed.rows[place] - sensed.states, sensed.columns[place]
        if i >= 0:
            scale = filter_.unit[j] / observer.reading_unit[i]
            filter_.C[i, j] = scale * results[sensed.values + place]
    for i in range(len(observer.reading)):
        away = observer.reading_unit[i] * dot(filter_.C[i], work.about, len(work.about))
        observer.reading_op[i] = results[sensed.states + i] - away
    return True

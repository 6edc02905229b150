"""What the EKF works on, and the equations at one estimate."""

import math
from typing import NamedTuple

from mpctrack.estimation.kalman import Kalman
from mpctrack.estimation.state import Observer
from mpctrack.jit import inline
from mpctrack.jit.clock import now
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.integrator import Integrator, better_count, error_of, integrate, usual_count
from mpctrack.monitoring.review import DEFINED


class Estimation(NamedTuple):
    observer: Observer
    trial: Kalman  # shares the observer's matrices, with an estimate of its own
    sensed: Integrator
    plain: Integrator
    coarse: Integrator
    dt: float
    fewest_substeps: int
    seconds: float  # that one integration may take, before it makes do with a larger error
    spans: Array
    dead_times: Indices
    is_curved: bool  # whether any sensor reads more than a state
    sensor_op: Array
    stated: Array  # the disturbances and the parameters at which the filter's mean is zero
    process: Array  # the filter's noise, as configured
    before: Array  # its covariance at the last sample
    probed: Array  # the Jacobian's entries one standard deviation from the estimate
    nominal: Array  # like the filter's mean
    about: Array  # where the sensors are linearised, from the nominal
    x: Array  # in the user's units, as are the next; at last, the state at which the move acts
    sources: Array  # (u, v, the disturbances, the parameters, v at the end of the sample)
    results: Array  # of the last integration


@inline
def set_estimate(work: Estimation, mean: Array) -> None:
    """A state that is measured exactly is taken as it came, to the last bit."""
    observer, n, unit = work.observer, len(work.x), work.observer.kalman.unit
    first = len(work.dead_times) + observer.forecast.shape[1]
    for i in range(n):
        is_exact = len(observer.kalman.covariance) == 0
        work.x[i] = observer.belief[i] if is_exact else observer.state_op[i] + unit[i] * mean[i]
    for i in range(len(mean) - n):
        work.sources[first + i] = work.stated[i] + unit[n + i] * mean[n + i]


@inline
def set_sources(work: Estimation, k: int) -> None:
    """Those over sample k from now. Before the observer has advanced, the last one is -1."""
    observer, m = work.observer, len(work.dead_times)
    for i in range(m):
        age = work.dead_times[i] - max(k, 0)
        if age > 0:
            work.sources[i] = observer.source_op[i] + observer.history[age, i]
        else:
            work.sources[i] = observer.frame.issued[(k >= 0) - age, i]
    set_disturbances(work, max(k, 0), k + 1)
    for i in range(m, len(observer.source_op) if k < 0 else 0):
        work.sources[i] = observer.source_op[i] + observer.history[0, i]


@inline
def set_disturbances(work: Estimation, during: int, after: int) -> None:
    forecast, sources = work.observer.forecast, work.sources
    for i in range(forecast.shape[1]):
        sources[len(work.dead_times) + i] = forecast[during, i]
        sources[len(sources) - forecast.shape[1] + i] = forecast[after, i]


@inline
def advance(work: Estimation, integrator: Integrator) -> bool:
    """Integrate x over a sample, accurately. Returns whether that gave values."""
    substeps, fewest, began = work.fewest_substeps, work.fewest_substeps, now()
    while True:
        run(work, work.coarse, substeps // 2)
        fault = run(work, integrator, substeps)
        error = error_of(integrator.registers, work.coarse, 1, work.spans)
        if better_count(integrator, error, substeps, fewest) <= substeps or (
            substeps >= usual_count(fewest) and now() - began > work.seconds / 2
        ):
            return fault == DEFINED
        substeps *= 2


@inline
def run(work: Estimation, integrator: Integrator, substeps: int) -> int:
    """Write the results. Returns the place of the first that has no value."""
    registers, count = integrator.registers, integrator.values + len(integrator.rows)
    for i in range(len(work.x)):
        registers[i, 0] = work.x[i]
    for i in range(len(work.sources)):
        registers[integrator.sources + i, 0] = work.sources[i]
    integrate(integrator, 1, work.dt, substeps, math.inf)
    for i in range(count):
        work.results[i] = registers[integrator.results + i, 0]
    return first_undefined(integrator, count)


@inline
def first_undefined(integrator: Integrator, count: int) -> int:
    for i in range(count):
        if not abs(integrator.registers[integrator.results + i, 0]) < 1e100:
            return i
    return int(DEFINED)

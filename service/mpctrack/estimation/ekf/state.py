"""What the extended Kalman filter works on, and the equations at one estimate."""

from typing import NamedTuple

from mpctrack.estimation.kalman import Kalman
from mpctrack.estimation.state import Observer
from mpctrack.jit import inline
from mpctrack.jit.algebra import copy
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.integrator import Flow, better_count, carry

DEFINED = -1  # else the place of a state or an output whose equation has no value


class Estimation(NamedTuple):
    observer: Observer
    trial: Kalman  # shares the observer's matrices, with a belief of its own
    filtered: Flow
    plain: Flow
    coarse: Flow
    dt: float
    fewest_substeps: int
    spans: Array
    late: Indices
    is_curved: bool  # whether any sensor reads more than a state
    sensor_op: Array
    process: Array  # the filter's noise, as configured
    probed: Array  # the slopes one standard deviation from the estimate
    nominal: Array  # like the filter's mean
    about: Array  # where the sensors are linearised, from the nominal
    x: Array  # in the user's units, as are the next; at last, the state at which the move acts
    sources: Array  # (u, v, d, v at the end of the sample)


@inline
def set_estimate(work: Estimation, mean: Array) -> None:
    """A state that is measured exactly is taken as it came, to the last bit."""
    observer, n, unit = work.observer, len(work.x), work.observer.kalman.unit
    first = len(work.late) + observer.forecast.shape[1]
    for i in range(n):
        is_exact = len(observer.kalman.covariance) == 0
        work.x[i] = observer.belief[i] if is_exact else observer.state_op[i] + unit[i] * mean[i]
    for i in range(len(mean) - n):
        work.sources[first + i] = unit[n + i] * mean[n + i]


@inline
def set_sources(work: Estimation, k: int) -> None:
    """Those over sample k from now. Before the observer has advanced, the last one is -1."""
    observer, m = work.observer, len(work.late)
    for i in range(m):
        age = work.late[i] - max(k, 0)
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
        sources[len(work.late) + i] = forecast[during, i]
        sources[len(sources) - forecast.shape[1] + i] = forecast[after, i]


@inline
def advance(work: Estimation, flow: Flow) -> bool:
    """Carry x over a sample, accurately. Returns whether that gave values."""
    substeps = work.fewest_substeps
    while True:
        run(work, work.coarse, substeps // 2)
        run(work, flow, substeps)
        better = better_count(flow, work.coarse, work.spans, substeps, work.fewest_substeps)
        if better <= substeps:
            count = flow.tapes.values + len(flow.tapes.rows)
            return first_undefined(flow.flat[flow.tapes.results :], count) == DEFINED
        substeps = better


@inline
def run(work: Estimation, flow: Flow, substeps: int) -> None:
    copy(work.x, flow.flat[: len(work.x)])
    copy(work.sources, flow.flat[flow.tapes.moving : flow.tapes.results])
    carry(flow, work.dt, substeps)


@inline
def first_undefined(values: Array, count: int) -> int:
    for i in range(count):
        if not abs(values[i]) < 1e100:
            return i
    return DEFINED

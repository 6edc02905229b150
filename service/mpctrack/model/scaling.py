"""Chooses a loop's internal units.

Every scale here changes with the user's units in just the way that cancels them, so nothing
that is computed from a `System` depends on those units.
"""

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.augmented import Augmented, augment
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.robust import tightened
from mpctrack.model.sizes import default_sigma, spans, typical_size
from mpctrack.model.system import Rows, System

_LEAST_WEIGHT = 1e-9  # on an input, so that one answer is the best even where inputs are free


def scale(config: Config) -> System:
    """Choose units in which the weights have a unit diagonal and a typical limit is near one."""
    tuning, augmented = config.tuning, augment(config)
    n, m = augmented.B.shape
    pinned = np.append(np.zeros(n, bool), tuning.pinned)
    changes = augmented.changes()
    stage = augmented.weight(tuning.Q, tuning.R, tuning.Qy) + changes.T @ tuning.Rdu @ changes
    matrix, lower, upper = _stack(config, augmented, pinned)

    weights = np.diag(stage) * ~pinned
    weights[augmented.past] = 0.0
    cost_unit = np.divide(1, np.sqrt(weights), np.zeros(n + m), where=weights > 0)
    at_op = matrix @ augmented.origin
    size = typical_size(matrix * cost_unit, lower - at_op, upper - at_op)
    unit, v_unit = _units(config, augmented, size * cost_unit)
    x_unit, u_unit = unit[:n], unit[n:]
    A, B = augmented.A * x_unit / x_unit[:, None], augmented.B * u_unit / x_unit[:, None]

    origin = augmented.origin + unit * _pinned_rest(config, A, B, u_unit)
    at_rest = matrix @ origin
    limits = _rows(matrix * unit, lower - at_rest, upper - at_rest, size, tuning.sigma)
    du_max = np.where(tuning.pinned, np.inf, config.limits.du_max)
    # Only a moving artificial reference has a rate, so only it needs room inside du_max.
    rate_sigma = None if tuning.sigma is None else np.minimum(tuning.sigma, du_max / 2)
    d_unit = np.append(_disturbance_unit(config, limits.span[: len(config.plant.A)]), v_unit)

    def inward(W: Array) -> Array:
        W = W * np.outer(unit * ~pinned, unit * ~pinned) / size**2 + np.diag(1.0 * pinned)
        if np.linalg.eigvalsh(W[n:, n:])[0] <= 1e-15 * np.diag(W)[n:].max():
            W[n:, n:] += _LEAST_WEIGHT * np.eye(m)
        return np.asarray(W)

    system = System(
        A=A,
        B=B * ~tuning.pinned,
        Bd=augmented.Bd * d_unit / x_unit[:, None],
        Dv=augmented.Dv * v_unit / x_unit[:, None],
        origin=origin,
        unit=unit,
        disturbance_unit=d_unit,
        size=size,
        limits=limits,
        rates=_rows(np.eye(m) * u_unit, -du_max, du_max, size, rate_sigma),
        stage=inward(stage),
        offset=inward(augmented.weight(tuning.T, tuning.S, tuning.Ty)),
        swing=inward(augmented.weight(tuning.Th, tuning.Sh, tuning.Ty)),
        tuning=tuning,
        augmented=augmented,
    )
    return system if config.robust is None else tightened(system, config.robust.pushes)


def _stack(config: Config, augmented: Augmented, pinned: Mask) -> tuple[Array, Array, Array]:
    """Every limit as a row over (s, u), with its bounds."""
    limits = config.limits
    (low, high), unused = limits.bounds, np.zeros((len(limits.E), len(limits.y_min)))
    coupled = augmented.spread(np.hstack([limits.E, limits.F, unused]))
    low = np.where(pinned, -np.inf, augmented.spread(low + limits.margin, -np.inf))
    high = np.where(pinned, np.inf, augmented.spread(high - limits.margin, np.inf))
    matrix = np.vstack([np.eye(len(pinned)), coupled])
    return matrix, np.append(low, limits.lower), np.append(high, limits.upper)


def _units(config: Config, augmented: Augmented, weighted: Array) -> tuple[Array, Array]:
    """Of (s, u), and of the measured disturbances. A signal that has no weight takes its unit
    from what the inputs do to it."""
    plant, model, n = config.plant, augmented.model, len(augmented.A)
    if weighted.all() and not plant.measured:
        return weighted, np.zeros(0)
    ranges = input_sizes(plant, config.limits)
    u = np.where(weighted[n:] > 0, weighted[n:], ranges)
    sizes = Sizes(plant, np.minimum(u, ranges), ~config.tuning.pinned)
    moved = np.append(sizes.x, sizes.y)
    own = weighted[: len(moved)]
    own = np.where(own > 0, own, moved)
    # That of a measured disturbance moves a state or an output by one unit.
    pushes = np.vstack([model.held(model.B), model.held(model.D)])[:, len(u) :]
    largest = (abs(pushes) / own[:, None]).max(axis=0)
    v = 1 / np.where(largest > 0, largest, 1.0)
    past = np.append(u, v)[model.sources[len(model.depths) :]]
    return np.concatenate([own, past, u]), v


def _pinned_rest(config: Config, A: Array, B: Array, u_unit: Array) -> Array:
    """The steady state nearest to the operating point that has each pinned input at its value."""
    pinned, (n, m) = config.tuning.pinned, B.shape
    rest, free = np.zeros(n + m), np.append(np.ones(n, bool), ~pinned)
    if pinned.any():
        rest[~free] = ((config.tuning.pins - config.plant.u_op) / u_unit)[pinned]
        balance = np.hstack([A - np.eye(n), B])
        rest[free] = np.linalg.lstsq(balance[:, free], -balance @ rest)[0]
    return rest


def _rows(
    matrix: Array, lower: Array, upper: Array, size: float, sigma: float | Array | None
) -> Rows:
    span = spans(matrix, lower, upper, size)
    lower, upper = lower / span, upper / span
    margin = default_sigma(lower, upper) if sigma is None else sigma / span
    return Rows(matrix / span[:, None], lower, upper, margin, span, np.zeros((1, len(span))))


def _disturbance_unit(config: Config, state_span: Array) -> Array:
    """The size of each disturbance that moves a state or a measurement by one span."""
    sensors = config.sensors
    if sensors is None:
        return np.zeros(0)
    measured_span = np.maximum(np.abs(sensors.C) @ state_span, sensors.measurement_std)
    shares = np.vstack([sensors.Bd / state_span[:, None], sensors.Cd / measured_span[:, None]])
    largest = np.abs(shares).max(axis=0)
    return np.asarray(1 / np.where(largest > 0, largest, 1.0))

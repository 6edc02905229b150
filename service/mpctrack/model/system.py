"""A loop in internal units: deviations from the operating point, scaled by the weights.

Every scale here changes with the user's units in just the way that cancels them, so nothing
that is computed from a `System` depends on those units.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.loop import Config, Limits, Tuning
from mpctrack.model.reference import Reference
from mpctrack.model.sizes import default_sigma, spans, typical_size


@dataclass(frozen=True, eq=False)
class Rows:
    """lower <= matrix @ signals <= upper, with each row divided by its span."""

    matrix: Array
    lower: Array
    upper: Array
    sigma: Array  # how far inside its bounds the artificial reference stays
    span: Array  # the row's typical size, in the user's units

    @property
    def bounded(self) -> Mask:
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def interior(self) -> tuple[Array, Array]:
        """The bounds on the artificial reference."""
        return self.lower + self.sigma, self.upper - self.sigma


@dataclass(frozen=True, eq=False)
class System:
    """x(k+1) = A x(k) + B u(k) + Bd d. A user's signal is `origin + unit * signal`."""

    A: Array
    B: Array
    Bd: Array
    origin: Array  # (n + m,)
    unit: Array  # (n + m,)
    disturbance_unit: Array  # (q,)
    limits: Rows  # over (x, u): the n states with their margins, the m inputs, the coupled rows
    rates: Rows  # over u(k) - u(k-1)
    tuning: Tuning

    @property
    def n(self) -> int:
        return int(self.B.shape[0])

    @property
    def m(self) -> int:
        return int(self.B.shape[1])

    @property
    def state_span(self) -> Array:
        """(n,): each state's typical size, in internal units."""
        return self.limits.span[: self.n] / self.unit[: self.n]

    @property
    def input_span(self) -> Array:
        """(m,): each input's typical size, in internal units."""
        return self.limits.span[self.n : len(self.unit)] / self.unit[self.n :]

    @property
    def widest_span(self) -> float:
        """The room of the loosest limit in internal units, and at least one."""
        lengths = np.linalg.norm(self.limits.matrix[self.limits.bounded], axis=1)
        return float(1 / lengths[lengths > 0].min(initial=1.0))

    @property
    def involves_state(self) -> Mask:
        return np.asarray(np.any(self.limits.matrix[:, : self.n] != 0, axis=1))

    @property
    def involves_input(self) -> Mask:
        return np.asarray(np.any(self.limits.matrix[:, self.n :] != 0, axis=1))

    def inward(self, reference: Reference) -> Reference:
        """The same reference in internal units."""
        table = (reference.table - np.outer(reference.level, self.origin)) / self.unit
        return replace(reference, table=table)

    def outward(self, reference: Reference) -> Reference:
        """The same reference in the user's units."""
        table = reference.table * self.unit + np.outer(reference.level, self.origin)
        return replace(reference, table=table)


def scale(config: Config) -> System:
    """Choose units in which Q and R have a unit diagonal and a typical limit is near one."""
    plant, tuning = config.plant, config.tuning
    n, m = plant.B.shape
    origin = np.concatenate([plant.x_op, plant.u_op])
    matrix, lower, upper = _stack(config.limits, origin)
    cost_unit = 1 / np.sqrt(np.concatenate([np.diag(tuning.Q), np.diag(tuning.R)]))
    size = typical_size(matrix * cost_unit, lower, upper)
    unit = size * cost_unit
    x_unit, u_unit = unit[:n], unit[n:]
    limits = _rows(matrix * unit, lower, upper, size, tuning.sigma)
    du_max = config.limits.du_max
    # Only a moving artificial reference has a rate, so only it needs room inside du_max.
    rate_sigma = None if tuning.sigma is None else np.minimum(tuning.sigma, du_max / 2)
    disturbance_unit = _disturbance_unit(config, limits.span[:n])
    Bd = np.zeros((n, 0)) if config.sensors is None else config.sensors.Bd

    def weight(W: Array, units: Array) -> Array:
        return np.asarray(W * np.outer(units, units) / size**2)

    return System(
        A=plant.A * x_unit / x_unit[:, None],
        B=plant.B * u_unit / x_unit[:, None],
        Bd=Bd * disturbance_unit / x_unit[:, None],
        origin=origin,
        unit=unit,
        disturbance_unit=disturbance_unit,
        limits=limits,
        rates=_rows(np.eye(m) * u_unit, -du_max, du_max, size, rate_sigma),
        tuning=replace(
            tuning,
            Q=weight(tuning.Q, x_unit),
            T=weight(tuning.T, x_unit),
            Th=weight(tuning.Th, x_unit),
            R=weight(tuning.R, u_unit),
            S=weight(tuning.S, u_unit),
            Sh=weight(tuning.Sh, u_unit),
        ),
    )


def observed_pair(config: Config, system: System) -> tuple[Array, Array]:
    """(A, C) over (x, d) in internal units, with measurements counted in standard deviations."""
    assert config.sensors is not None
    sensors, (n, q) = config.sensors, system.Bd.shape
    A = np.block([[system.A, system.Bd], [np.zeros((q, n)), np.eye(q)]])
    C = np.hstack([sensors.C * system.unit[:n], sensors.Cd * system.disturbance_unit])
    return A, C / sensors.measurement_std[:, None]


def _stack(limits: Limits, origin: Array) -> tuple[Array, Array, Array]:
    matrix = np.vstack([np.eye(len(origin)), np.hstack([limits.E, limits.F])])
    lower = np.concatenate([limits.x_min + limits.x_margin, limits.u_min, limits.lower])
    upper = np.concatenate([limits.x_max - limits.x_margin, limits.u_max, limits.upper])
    return matrix, lower - matrix @ origin, upper - matrix @ origin


def _rows(
    matrix: Array, lower: Array, upper: Array, size: float, sigma: float | Array | None
) -> Rows:
    span = spans(matrix, lower, upper, size)
    lower, upper = lower / span, upper / span
    margin = default_sigma(lower, upper) if sigma is None else sigma / span
    return Rows(matrix / span[:, None], lower, upper, margin, span)


def _disturbance_unit(config: Config, state_span: Array) -> Array:
    """The size of each disturbance that moves a state or a measurement by one span."""
    sensors = config.sensors
    if sensors is None:
        return np.zeros(0)
    measured_span = np.maximum(np.abs(sensors.C) @ state_span, sensors.measurement_std)
    effects = np.vstack([sensors.Bd / state_span[:, None], sensors.Cd / measured_span[:, None]])
    largest = np.abs(effects).max(axis=0)
    return np.asarray(1 / np.where(largest > 0, largest, 1.0))

"""The model of a loop's Kalman filter."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.regulator import regulator
from mpctrack.model.system import System

_DEFAULT_NOISE = 1e-3  # spans per sample, for the state and for the effect of a disturbance
# How far from the operating point a plant may be resting when a run starts, in standard deviations
# of its sensors: under a load, and along an integrator.
_LOADED, _ADRIFT = 30.0, 1e4
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class FilterModel:
    """Over e = (x, d) in internal units: e' = A e + B w + noise, and y = C e + D w + unit noise.

    Here x is the state of the plant's model, and w its window, in the user's deviations.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    process: Array  # variances
    spans: Array  # of x
    unit: Array  # of e
    y_op: Array
    y_unit: Array

    def steady_covariance(self) -> Array | None:
        """Before a measurement, once the start is forgotten. None if it never is."""
        noises = np.diag(np.append(self.process, np.ones(len(self.C))))
        found = regulator(self.A.T, self.C.T, noises)
        return None if found is None else found.P


def filter_model(config: Config, system: System) -> FilterModel:
    sensors, model = config.sensors, system.augmented.model
    assert sensors is not None
    order, q = sensors.Bd.shape
    x_unit, d_unit, spans = system.unit[:order], system.disturbance_unit[:q], system.state_span
    steps = np.array([each.resolution for each in config.alarms.measurements] or 0.0)
    # Rounding adds noise that is uniform over one step, which the stated noise may well include.
    unit, y_unit = np.append(x_unit, d_unit), np.maximum(sensors.measurement_std, steps / 12**0.5)

    process = _inward(sensors.process_std, x_unit, _DEFAULT_NOISE * spans[:order])
    drift = _inward(sensors.disturbance_std, d_unit, np.full(q, _DEFAULT_NOISE))
    A = np.block([[model.A, sensors.Bd], [np.zeros((q, order)), np.eye(q)]])
    D = model.D if sensors.reads == "outputs" else np.zeros((len(y_unit), len(model.D.T)))
    return FilterModel(
        A=A * unit / unit[:, None],
        B=np.vstack([model.B, np.zeros((q, len(model.B.T)))]) / unit[:, None],
        C=np.hstack([sensors.C, sensors.Cd]) * unit / y_unit[:, None],
        D=D / y_unit[:, None],
        process=np.concatenate([process, drift]) ** 2,
        spans=spans[:order],
        unit=unit,
        y_op=sensors.y_op,
        y_unit=y_unit,
    )


@dataclass(frozen=True, eq=False)
class Prior:
    """The distribution of e at the start of a run."""

    covariance: Array
    resting: Array  # maps the window to the mean of e
    balancing: (
        Array  # and to the loads that would cancel it, which is a measure of their uncertainty
    )


def prior(config: Config, model: FilterModel) -> Prior:
    """Each named state has a variance of its own. A plant that measures its outputs is also likely
    to be in some steady state, which the first measurement then settles with no bump."""
    sensors, order = config.sensors, len(model.spans)
    assert sensors is not None
    initial = _inward(sensors.initial_std, model.unit[:order], model.spans) ** 2
    loads = np.maximum(model.process[order:], 0.1**2)
    at_origin = np.zeros(model.B.shape)
    steady = None if sensors.reads == "rows" else model.steady_covariance()
    if steady is None:
        return Prior(np.diag(np.append(initial, loads)), at_origin, at_origin)

    # A plant that rests with its inputs off their operating point may be holding off a load. A
    # stable one's outputs show that at once.
    balancing = np.zeros(model.B.shape)
    if sensors.reads == "state" or not config.plant.model.is_stable:
        balancing[order:] = np.linalg.lstsq(model.A[:order, order:], model.B[:order])[0]
    if sensors.reads == "state":
        # Where the state is at first says nothing of a load.
        covariance = linalg.block_diag(np.diag(initial), steady[order:, order:])
        return Prior(covariance, at_origin, balancing)
    named = np.diag(np.append(initial * bool(config.plant.states), np.zeros(len(loads))))
    drift = model.A - np.eye(len(model.A))
    drift[abs(drift) < _ROUNDING] = 0.0  # or an integrator would seem to rest very far out
    loaded, adrift = (
        _steady_states(model, drift),
        _steady_states(model, np.vstack([drift, np.eye(len(drift))[order:]])),
    )
    covariance = steady + named + _LOADED**2 * loaded @ loaded.T + _ADRIFT**2 * adrift @ adrift.T
    if config.plant.states:
        return Prior(covariance, at_origin, balancing)
    resting = at_origin
    resting[:order] = (
        linalg.pinv(-drift[:order, :order], atol=_ROUNDING, rtol=1e-10) @ model.B[:order]
    )
    return Prior(covariance, resting, balancing)


def _steady_states(model: FilterModel, conditions: Array) -> Array:
    """Columns that span the e with conditions @ e = 0, each of which moves a sensor by one."""
    lengths = np.linalg.norm(conditions, axis=1, keepdims=True)
    basis = linalg.null_space(conditions / np.where(lengths > 0, lengths, 1.0), rcond=1e-10)
    return np.asarray(basis @ np.linalg.pinv(model.C @ basis))


def _inward(given: Array | None, unit: Array, default: Array) -> Array:
    return default if given is None else given / unit

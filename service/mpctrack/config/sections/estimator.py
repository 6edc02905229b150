"""The `[estimator]` table."""

import numpy as np
from scipy import linalg

from mpctrack.caps import MAX_DISTURBANCES, MAX_MEASUREMENTS
from mpctrack.config.schema.estimator import EstimatorTable
from mpctrack.config.shapes import Axis, check_count, matrix, numbered, rounded, signal_axes, vector
from mpctrack.faults import Fault
from mpctrack.model.arrays import Array
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.model.sensors import Sensors

# Shares of what the inputs can do to a signal.
_SENSOR_NOISE = 5e-3
_STATE_NOISE = 1e-5  # the loads explain nearly all; this keeps every mode under correction
_KICKS, _EXACT = 1e-2, 1e-7  # where the state itself is measured
_DISTINCT = 0.02  # of an input's steady effect: the part that no input before it has


def build_sensors(table: EstimatorTable | None, plant: Plant, sizes: Sizes) -> Sensors | None:
    """Where the table gives no drift for a disturbance, it is still to be chosen."""
    if table is None and not plant.outputs:
        return None
    if table is None and plant.states:
        return _of_state(plant, sizes)
    table = table or EstimatorTable()
    for key in ("C", "Bd", "process_std", "initial_std"):
        if getattr(table, key) is not None and not plant.states:
            raise Fault(f"estimator.{key}", "is about states, and channels have none; remove it")
    states = signal_axes(plant)["x"]

    def optional(key: str, axis: Axis) -> Array | None:
        value = getattr(table, key)
        return None if value is None else vector(f"estimator.{key}", value, axis)

    of_outputs, process_std = (
        bool(plant.outputs) and table.C is None,
        optional("process_std", states),
    )
    if of_outputs:
        if table.y_op is not None:
            raise Fault("estimator.y_op", "is that of the outputs; move it to [plant]")
        C, y_op, effect, names = plant.model.C, plant.y_op, sizes.y, plant.outputs
        process_std = _STATE_NOISE * sizes.x if process_std is None else process_std
    else:
        C = np.eye(len(states)) if table.C is None else matrix("estimator.C", table.C, None, states)
        check_count("estimator.C", len(C), "measurement", MAX_MEASUREMENTS)
        y_op, effect = C @ plant.x_op, np.where(C.any(axis=1), abs(C) @ sizes.x, 1.0)
        names = tuple(f"y{i + 1}" for i in range(len(C)))
    measurements = numbered("measurement", len(C))
    if of_outputs and table.Bd is None and table.Cd is None:
        Bd, Cd, loads = _offset_free(plant, sizes)
    else:
        Bd, Cd = _disturbances(table, plant, measurements)
        loads = tuple(f"d{i + 1}" for i in range(Bd.shape[1]))
    stated_op, noise = optional("y_op", measurements), optional("measurement_std", measurements)
    return Sensors(
        reads="outputs" if of_outputs else "rows",
        names=names,
        C=C,
        y_op=y_op if stated_op is None else stated_op,
        measurement_std=np.array(rounded(_SENSOR_NOISE * effect)) if noise is None else noise,
        process_std=process_std,
        initial_std=optional("initial_std", states),
        Bd=Bd,
        Cd=Cd,
        disturbance_std=optional("disturbance_std", numbered("disturbance", len(loads))),
        disturbances=loads,
    )


def _of_state(plant: Plant, sizes: Sizes) -> Sensors:
    """Whatever the model misses in a state, sample after sample, is a load on it."""
    one = np.eye(len(plant.states))
    return Sensors(
        reads="state",
        names=plant.states,
        C=one,
        y_op=plant.x_op,
        measurement_std=_EXACT * sizes.x,
        process_std=_KICKS * sizes.x,
        initial_std=sizes.x,
        Bd=one,
        Cd=0 * one,
        disturbance_std=None,
        disturbances=plant.states,
    )


def _offset_free(plant: Plant, sizes: Sizes) -> tuple[Array, Array, tuple[str, ...]]:
    """A disturbance for each output: loads on inputs, as far as the outputs can tell them apart
    in the steady state, and then shifts of the outputs. Each is named after its signal."""
    model, (p, n), m = plant.model, plant.model.C.shape, len(plant.inputs)
    Bd = np.hstack([model.held(model.B)[:, :m], np.zeros((n, p))])
    Cd = np.hstack([model.held(model.D)[:, :m], np.eye(p)])
    balance = np.block([[model.A - np.eye(n), Bd], [model.C, Cd]])
    balance *= np.concatenate([sizes.x, sizes.u * sizes.free, sizes.y])
    lengths = np.linalg.norm(balance, axis=1, keepdims=True)
    balance /= np.where(lengths > 0, lengths, 1.0)
    # What each candidate does that no steady state could explain.
    traces = linalg.svd(balance[:, :n])[0][:, n:].T @ balance[:, n:]
    whole, picked = np.linalg.norm(traces, axis=0), []
    for _ in range(p):
        left = np.linalg.norm(traces, axis=0)
        distinct = left[:m] * (left[:m] > np.maximum(_DISTINCT * whole[:m], 1e-6))
        best = int(distinct.argmax() if distinct.any() else m + left[m:].argmax())
        direction = traces[:, best] / max(left[best], 1e-300)
        traces = traces - np.outer(direction, direction @ traces)
        picked.append(best)
    picked.sort()
    return Bd[:, picked], Cd[:, picked], tuple((plant.inputs + plant.outputs)[i] for i in picked)


def _disturbances(table: EstimatorTable, plant: Plant, measurements: Axis) -> tuple[Array, Array]:
    states = signal_axes(plant)["x"]
    Bd = None if table.Bd is None else matrix("estimator.Bd", table.Bd, rows=states)
    columns = None if Bd is None else numbered("disturbance", Bd.shape[1])
    Cd = None if table.Cd is None else matrix("estimator.Cd", table.Cd, measurements, columns)
    count = max(0 if given is None else given.shape[1] for given in (Bd, Cd))
    field = "estimator.Cd" if Bd is None else "estimator.Bd"
    check_count(field, count, "disturbance", MAX_DISTURBANCES)
    if count == 0 and table.disturbance_std is not None:
        raise Fault("estimator.disturbance_std", "has no disturbance to describe; add Bd or Cd")
    try:
        Bd = np.zeros((len(plant.A), count)) if Bd is None else plant.process.hold(Bd)[1]
    except OverflowError:
        raise Fault("estimator.Bd", "overflows when it is sampled; check its units") from None
    return Bd, np.zeros((len(measurements), count)) if Cd is None else Cd

"""A plant that is stated as matrices."""

import numpy as np

from mpctrack.caps import MAX_STATES
from mpctrack.config.plants.signals import named
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import Axis, check_count, matrix, numbered, vector
from mpctrack.faults import Fault, shown, suggestion
from mpctrack.model.arrays import Array
from mpctrack.model.process import Process


def from_matrices(table: PlantTable) -> tuple[Process, dict[str, Axis]]:
    """The process, and the names under each key."""
    if table.A is None:
        raise Fault("plant.A", "is missing; give the state matrix, or give `channels` instead")
    if table.B is None:
        raise Fault("plant.B", "is missing; give the input matrix, with a row for each state")
    A = matrix("plant.A", table.A)
    if A.shape[0] != A.shape[1]:
        raise Fault(
            "plant.A",
            f"is {A.shape[0]} by {A.shape[1]}; make it square, a row and a column for each state",
        )
    check_count("plant.A", len(A), "state", MAX_STATES)
    states = named(table, "states", len(A), "A")
    B = matrix("plant.B", table.B, rows=states)
    inputs = named(table, "inputs", B.shape[1], "B")
    C = _output_matrix(table, states)
    outputs = named(table, "outputs", len(C), "C")
    D = _feedthrough(table, "D", outputs, inputs)
    Bv, Dv = _disturbance_matrices(table, states, outputs)
    measured = named(table, "measured", Bv.shape[1], "Dv" if table.Bv is None else "Bv")
    late = vector("plant.dead_time", table.dead_time, inputs)
    process = Process(
        A=A,
        B=np.hstack([B, Bv]),
        C=C,
        D=np.hstack([D, Dv]),
        sources=np.arange(len(inputs) + len(measured)),
        dead_times=np.append(late, np.zeros(len(measured))),
        inputs=len(inputs),
        measured=len(measured),
        dt=table.dt,
        continuous=bool(table.continuous),
        hidden=False,
    )
    return process, {"states": states, "inputs": inputs, "outputs": outputs, "measured": measured}


def _output_matrix(table: PlantTable, states: Axis) -> Array:
    if table.C is not None:
        return matrix("plant.C", table.C, columns=states)
    for name in table.outputs or ():
        if name not in states.names:
            advice = suggestion(name, states.names)
            raise Fault(
                "plant.outputs", f"has {shown(name)}, which is no state; give C, or {advice}"
            )
    return np.eye(len(states))[[states.names.index(name) for name in table.outputs or ()]]


def _feedthrough(table: PlantTable, key: str, outputs: Axis, sources: Axis | None) -> Array:
    value = getattr(table, key)
    if value is not None and not len(outputs):
        raise Fault(f"plant.{key}", "has no output to feed; give C too")
    if value is None or (value == 0 and sources is not None):  # as MATLAB takes D = 0
        return np.zeros((len(outputs), len(sources or ())))
    return matrix(f"plant.{key}", value, outputs, sources)


def _disturbance_matrices(table: PlantTable, states: Axis, outputs: Axis) -> tuple[Array, Array]:
    noun = "measured disturbance"
    measured = None if table.measured is None else Axis(noun, table.measured)
    if table.Bv is None and table.Dv is None and table.measured:
        raise Fault("plant.measured", "names disturbances that enter nowhere; give Bv or Dv")
    Bv = None if table.Bv is None else matrix("plant.Bv", table.Bv, states, measured)
    Dv = _feedthrough(table, "Dv", outputs, measured if Bv is None else numbered(noun, len(Bv.T)))
    return np.zeros((len(states), len(Dv.T))) if Bv is None else Bv, Dv

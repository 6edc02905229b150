"""The `[plant]` table."""

import unicodedata

import numpy as np

from mpctrack.config.caps import MAX_INPUTS, MAX_MAGNITUDE, MAX_STATES
from mpctrack.config.faults import Fault, shown
from mpctrack.config.schema import PlantTable
from mpctrack.config.shapes import Axis, check_count, check_length, matrix, numbered, vector
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Plant

_LONGEST_STEP = 1e15  # the norm of A dt, balanced; the exponential's work grows with its logarithm


def build_plant(table: PlantTable) -> Plant:
    A = matrix("plant.A", table.A)
    if A.shape[0] != A.shape[1]:
        raise Fault(
            "plant.A",
            f"is {A.shape[0]} by {A.shape[1]}; make it square, a row and a column for each state",
        )
    check_count("plant.A", len(A), "state", MAX_STATES)
    states = _named("plant.states", table.states, numbered("state", len(A)), "x")
    B = matrix("plant.B", table.B, rows=states)
    check_count("plant.B", B.shape[1], "input", MAX_INPUTS)
    inputs = _named("plant.inputs", table.inputs, numbered("input", B.shape[1]), "u")
    if shared := [name for name in inputs.names if name in states.names]:
        field = "plant.inputs" if table.inputs else "plant.states"
        raise Fault(field, f"makes {shown(shared[0])} both a state and an input; rename one")
    A, B = sampled(table, B)
    return Plant(
        A=A,
        B=B,
        dt=table.dt,
        states=tuple(states.names),
        inputs=tuple(inputs.names),
        x_op=vector("plant.x_op", table.x_op, states),
        u_op=vector("plant.u_op", table.u_op, inputs),
    )


def sampled(table: PlantTable, B: Array) -> tuple[Array, Array]:
    """The plant's A and any input matrix in discrete time, by a zero-order hold if need be."""
    A = matrix("plant.A", table.A)
    if not table.continuous:
        return A, B
    n, m = B.shape
    step = _exponential(np.block([[A, B], [np.zeros((m, n + m))]]) * table.dt)
    if step is None:
        raise Fault(
            "plant.A",
            f"overflows when it is sampled every {table.dt:g} s; check its units, or shorten dt",
        )
    return step[:n, :n].copy(), step[:n, n:].copy()


def _exponential(M: Array) -> Array | None:
    from scipy.linalg import expm, matrix_balance  # slow to import, and often not needed

    with np.errstate(all="ignore"):
        # Balancing keeps small entries accurate when the signals' units are far apart.
        balanced, (unit, _) = matrix_balance(M, permute=False, separate=True)
        if not np.linalg.norm(balanced, 1) < _LONGEST_STEP:
            return None
        step: Array = expm(balanced) * unit[:, None] / unit
    return step if np.all(np.abs(step) <= MAX_MAGNITUDE) else None


def _named(field: str, names: list[str] | None, axis: Axis, letter: str) -> Axis:
    if names is None:
        return Axis(axis.noun, [f"{letter}{i + 1}" for i in range(len(axis))])
    check_length(field, names, axis)
    for name in names:
        if name.isspace() or any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in name):
            raise Fault(field, f"has the name {shown(name)}; use visible text on one line")
        if names.count(name) > 1:
            raise Fault(field, f"has the name {shown(name)} twice; rename one")
    return Axis(axis.noun, names)

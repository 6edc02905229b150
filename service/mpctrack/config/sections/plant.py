"""The `[plant]` table."""

import numpy as np

from mpctrack.caps import MAX_DEAD_SAMPLES, MAX_PAST_VALUES
from mpctrack.config.plants.channels import from_channels
from mpctrack.config.plants.equations import from_equations, is_equations
from mpctrack.config.plants.matrices import from_matrices
from mpctrack.config.plants.signals import check_names
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import vector
from mpctrack.faults import Fault, shown
from mpctrack.model.plant import Plant
from mpctrack.model.process import NoFractionError, Process, Sampled


def build_plant(table: PlantTable, at_guess: bool = False) -> Plant:
    """Equations are linearised at an equilibrium near their guess, or else `at_guess`."""
    equations = None
    if is_equations(table):
        process, axes, equations, table = from_equations(table, at_guess)
    else:
        process, axes = from_matrices(table) if table.channels is None else from_channels(table)
    check_names(table, axes)
    x_op = vector("plant.x_op", table.x_op, axes["states"])
    y_op = vector("plant.y_op", table.y_op, axes["outputs"])
    names = {name for axis in axes.values() for name in axis.names}
    plant = Plant(
        process=process,
        model=_sampled(process, "plant.derivatives" if equations else "plant.A"),
        states=tuple(axes["states"].names),
        inputs=tuple(axes["inputs"].names),
        outputs=tuple(axes["outputs"].names),
        measured=tuple(axes["measured"].names),
        x_op=x_op,
        u_op=vector("plant.u_op", table.u_op, axes["inputs"]),
        y_op=process.C @ x_op if table.y_op is None and len(x_op) else y_op,
        v_op=vector("plant.v_op", table.v_op, axes["measured"]),
        units={name: unit for name, unit in (table.units or {}).items() if name in names},
        equations=equations,
    )
    _check_namesakes(plant)
    return plant


def _sampled(process: Process, dynamics: str) -> Sampled:
    """`dynamics` is the key that holds those of a plant with named states."""
    field = "plant.channels" if process.hidden else "plant.dead_time"
    longest = np.zeros(process.inputs + process.measured)
    np.maximum.at(longest, process.sources, process.dead_times / process.dt)
    for samples, most, what in (
        (longest.max(), MAX_DEAD_SAMPLES, "a dead time of {:.6g} samples"),
        (longest.sum(), MAX_PAST_VALUES, "dead times of {:.6g} samples, summed over the inputs"),
    ):
        if samples > most * (1 + 1e-9):
            raise Fault(
                field,
                f"has {what.format(samples)}, and the limit is {most}; check that dead_time is in "
                f"seconds, or raise dt to {1.005 * process.dt * samples / most:.3g} or more",
            )
    try:
        return process.sampled()
    except OverflowError:
        raise Fault(
            "plant.channels" if process.hidden else dynamics,
            f"overflows when it is sampled every {process.dt:g} s; check its units, or shorten dt",
        ) from None
    except NoFractionError:
        raise Fault(
            field,
            "has a dead time that is no whole number of samples, and this discrete model does not "
            "tell what happens within one; round it to a multiple of dt, or give a continuous one",
        ) from None


def _check_namesakes(plant: Plant) -> None:
    for i, name in enumerate(plant.outputs):
        if name in plant.states:
            j, process = plant.states.index(name), plant.process
            same = np.array_equal(process.C[i], np.eye(len(plant.states))[j])
            if not same or process.D[i].any() or plant.y_op[i] != plant.x_op[j]:
                raise Fault(
                    "plant.outputs",
                    f"has {shown(name)}, which is also a state but does not equal it; rename one",
                )

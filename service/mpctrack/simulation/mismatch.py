"""A true plant that differs from a loop's model."""

from dataclasses import replace

import numpy as np

from mpctrack.caps import MAX_DEAD_SAMPLES
from mpctrack.errors import Error
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant
from mpctrack.model.process import NoFractionError, Process

_LONGEST = 5 * MAX_DEAD_SAMPLES


def scaled(process: Process, gains: Array, stretches: Array | float = 1.0) -> Process:
    """With a factor on the effect of each input, and one on its dead times."""

    def by_column(factors: Array | float) -> Array:
        every = np.append(np.full(process.inputs, factors), np.ones(process.measured))
        return every[process.sources]

    return replace(
        process,
        B=process.B * by_column(gains),
        D=process.D * by_column(gains),
        dead_times=process.dead_times * by_column(stretches),
    )


def true_plant(loop: Config, plant: Plant, gains: Array, stretches: Array) -> Plant:
    """`plant` at the loop's sample time, with these factors for its own inputs."""
    _check_signals(loop, plant)
    dt = loop.plant.dt
    if not plant.process.continuous and not np.isclose(plant.dt, dt, rtol=1e-9, atol=0):
        raise Error(
            f"--plant: it is discrete with dt = {plant.dt:g}, and the loop has dt = {dt:g}; "
            "give it the loop's dt, or a continuous model"
        )
    process = replace(scaled(plant.process, gains, stretches), dt=dt)
    if (stretches != 1).any() and np.array_equal(process.dead_times, plant.process.dead_times):
        raise Error(
            "--dead-time is a factor, and there is no dead time to apply it to; see --delay"
        )
    if process.dead_times.max() > _LONGEST * dt:
        raise Error(f"the true plant's dead time is over {_LONGEST} samples, which is the limit")
    equations = plant.equations and plant.equations.with_gains(gains, plant.u_op)
    try:
        return replace(plant, process=process, model=process.sampled(), equations=equations)
    except NoFractionError:
        raise Error(
            "--dead-time: this discrete model does not tell what happens within a sample; "
            "choose a factor that gives whole samples"
        ) from None
    except OverflowError:
        raise Error(f"the true plant overflows when it is sampled every {dt:g} s") from None


def _check_signals(loop: Config, true: Plant) -> None:
    """It may have more states and outputs, and may lack states that are nothing to the loop."""
    model, limits = loop.plant, loop.limits
    for noun, own, other in (
        ("inputs", model.inputs, true.inputs),
        ("measured disturbances", model.measured, true.measured),
    ):
        if set(own) != set(other):
            raise Error(
                f"--plant: its {noun} are {', '.join(other) or 'none'}, and the loop's are "
                f"{', '.join(own) or 'none'}; give them the same names"
            )
    read = loop.sensors is None or (loop.sensors.reads != "outputs" and loop.sensors.C.any(axis=0))
    limited = np.isfinite([limits.x_min, limits.x_max]).any(axis=0) | limits.E.any(axis=0)
    matters = (np.diag(loop.tuning.Q) > 0) | limited | read
    states = [name for name, is_used in zip(model.states, matters, strict=True) if is_used]
    for noun, needed, had in (
        ("output", model.outputs, true.outputs),
        ("state", states, true.states),
    ):
        if missing := [name for name in needed if name not in had]:
            raise Error(
                f"--plant: it has no {noun} {missing[0]!r}, which the loop uses; "
                f"its {noun}s are {', '.join(had) or 'none'}"
            )
    for name, unit in model.units.items():
        if true.units.get(name, unit) != unit:
            raise Error(f"--plant: it has {name} in {true.units[name]}, and the loop in {unit}")

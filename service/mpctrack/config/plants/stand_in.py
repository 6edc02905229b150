"""A linear model for a plant that has no stabilisable steady state, such as a wheeled robot.

Scales, default tuning and the checks of the sensors all need one. The *stand-in* is the
linearisation at a nearby point where the plant moves, with a slight leak on every state, so that
what no input can hold there, such as the volume of a batch, counts as stable.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpctrack.config.plants.equations import linear_process
from mpctrack.model.arrays import Array
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.structure import Reach, reach
from mpctrack.model.symbolic import Evaluator, influences

_LEAK = 5e-5  # per sample
# In what the inputs do to a state: the room of one with no limit, and a limit that is as none.
_UNLIMITED, _REMOTE = 8.0, 1e4


def controllability(plant: Plant, limits: Limits) -> Reach:
    """Of the linear model, with each state in units of what the inputs do to it."""
    model, u = plant.model, input_sizes(plant, limits)
    x = Sizes(plant, u, np.ones(len(u), bool)).x
    return reach(model.A * x / x[:, None], model.held(model.B)[:, : len(u)] * u / x[:, None])


def stand_in(plant: Plant, limits: Limits) -> Plant | None:
    """None if no input moves any state, or if a state that none can move runs away."""
    assert plant.equations is not None
    evaluator, n, m = Evaluator(plant.equations), len(plant.states), len(plant.inputs)
    point, best = np.concatenate([plant.x_op, plant.u_op, plant.v_op]), plant
    found = controllability(best, limits)
    for i, value in _departures(plant, limits):
        moved = np.where(np.arange(len(point)) == i, value, point)
        if found.basis.shape[1] < n and np.isfinite(jacobian := evaluator.jacobian(moved)).all():
            process = linear_process(jacobian, plant.equations, plant.dt, plant.process.dead_times)
            trial = replace(plant, process=process, model=process.sampled())
            if (there := controllability(trial, limits)).basis.shape[1] > found.basis.shape[1]:
                point, best, found = moved, trial, there

    is_apart = ~influences(plant.equations)[:n, n : n + m].any(axis=1)
    apart = np.linalg.eigvals(best.A[np.ix_(is_apart, is_apart)])
    if not found.basis.size or abs(apart).max(initial=0.0) > 1 + _LEAK:
        return None
    leak = (_LEAK + np.log(abs(found.stuck_modes).max(initial=1.0))) / plant.dt
    # The outputs are those of the operating point, which the estimator starts from.
    process = replace(plant.process, A=best.process.A - leak * np.eye(n), B=best.process.B)
    return replace(plant, process=process, model=process.sampled(), stabilisable=False)


def _departures(plant: Plant, limits: Limits) -> Iterator[tuple[int, float]]:
    """Each input and then each state, as its place in (x, u), with a value away from the
    operating point: halfway to its farther limit, or with no limit by a few times its size."""
    u = input_sizes(plant, limits)
    sizes = np.append(_UNLIMITED * Sizes(plant, u, np.ones(len(u), bool)).x, u)
    here: Array = np.append(plant.x_op, plant.u_op)
    rooms = (
        np.append(limits.x_max, limits.u_max) - here,
        here - np.append(limits.x_min, limits.u_min),
    )
    up, down = (np.where(room < _REMOTE * sizes, room, sizes) for room in rooms)
    there = here + np.where(up >= down, up, -down) / 2
    for i in np.roll(np.arange(len(here)), len(u)).tolist():
        yield i, float(there[i])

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
_TURNS = np.linspace(0, np.pi / 2, 18, endpoint=False)
_FREQUENCIES = 0.02, 0.5  # radians per sample


def controllability(plant: Plant, limits: Limits) -> Reach:
    """Of the linear model, with each state in units of what the inputs do to it."""
    model, u = plant.model, input_sizes(plant, limits)
    x = Sizes(plant, u, np.ones(len(u), bool)).x
    return reach(model.A * x / x[:, None], model.held(model.B)[:, : len(u)] * u / x[:, None])


def stand_in(plant: Plant, limits: Limits) -> Plant | None:
    """None if no input moves any state, or if a state that none can move runs away."""
    assert plant.equations is not None
    n, m, points = len(plant.states), len(plant.inputs), _Points(plant, limits)
    point = np.concatenate([plant.x_op, plant.u_op, plant.v_op])
    for departure in _departures(plant, limits):
        if points.rank(point + departure) > points.rank(point):
            point = point + departure
    for angle in np.eye(n, len(point)):
        point = points.turned(point, angle)
    best = points.linearised(point) or plant
    found = controllability(best, limits)

    is_apart = ~influences(plant.equations)[:n, n : n + m].any(axis=1)
    apart = np.linalg.eigvals(best.A[np.ix_(is_apart, is_apart)])
    if not found.basis.size or abs(apart).max(initial=0.0) > 1 + _LEAK:
        return None
    leak = (_LEAK + np.log(abs(found.stuck_modes).max(initial=1.0))) / plant.dt
    # The outputs are those of the operating point, which the estimator starts from.
    process = replace(plant.process, A=best.process.A - leak * np.eye(n), B=best.process.B)
    return replace(plant, process=process, model=process.sampled(), stabilisable=False)


class _Points:
    """Judges points (x, u, v) at which to linearise."""

    def __init__(self, plant: Plant, limits: Limits) -> None:
        assert plant.equations is not None
        self._plant, self._equations, self._limits = plant, plant.equations, limits
        self._evaluator = Evaluator(plant.equations)

    def linearised(self, point: Array) -> Plant | None:
        plant, jacobian = self._plant, self._evaluator.jacobian(point)
        if not np.isfinite(jacobian).all():
            return None
        process = linear_process(jacobian, self._equations, plant.dt, plant.process.dead_times)
        try:
            return replace(plant, process=process, model=process.sampled())
        except OverflowError:
            return None

    def rank(self, point: Array) -> int:
        """Of the controllability matrix."""
        plant = self.linearised(point)
        return controllability(plant, self._limits).basis.shape[1] if plant else 0

    def turned(self, point: Array, angle: Array) -> Array:
        """A robot that faces along x moves far more easily in x than in y, which is an accident of
        its heading. So if this state is an angle on which the motion depends, and which no force
        restores, turn it to where the inputs move the states most in the geometric mean."""
        here, half, whole = (self._evaluator.jacobian(point + i * np.pi * angle) for i in range(3))
        if np.allclose(here, half) or not np.allclose(here, whole):
            return point
        trials, n = [point + turn * angle for turn in _TURNS], len(self._plant.states)
        polynomials = [np.poly(self._evaluator.jacobian(each)[:n, :n]) for each in trials]
        is_restored = not np.allclose(polynomials, polynomials[0], atol=1e-6)  # the poles move
        return point if is_restored else max(trials, key=self._effect)

    def _effect(self, point: Array) -> float:
        """The sum of the logarithms of what the inputs do to the states."""
        u = input_sizes(self._plant, self._limits)
        if (plant := self.linearised(point)) is None:
            return -np.inf
        sizes = Sizes(plant, u, np.ones(len(u), bool))
        gains = np.array([sizes.at(each).gains[0][:, : len(u)] * u for each in _FREQUENCIES])
        return float(np.log(np.maximum(np.linalg.norm(gains, axis=2), 1e-30)).sum())


def _departures(plant: Plant, limits: Limits) -> Iterator[Array]:
    """Steps from the operating point, in each input and then in each state: halfway to its farther
    limit, or with no limit by a few times its size."""
    u = input_sizes(plant, limits)
    sizes = np.append(_UNLIMITED * Sizes(plant, u, np.ones(len(u), bool)).x, u)
    here = np.append(plant.x_op, plant.u_op)
    rooms = (
        np.append(limits.x_max, limits.u_max) - here,
        here - np.append(limits.x_min, limits.u_min),
    )
    up, down = (np.where(room < _REMOTE * sizes, room, sizes) for room in rooms)
    steps = np.pad(np.diag(np.where(up >= down, up, -down) / 2), ((0, 0), (0, len(plant.v_op))))
    yield from np.roll(steps, len(u), axis=0)

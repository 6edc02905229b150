"""The plants other than its model that a loop must hold."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes

# What is taken where [uncertainty] is silent:
_GAIN = 0.7, 1.4
_STRETCH, _DELAY, _LAG = 1.5, 1.0, 2.5  # a factor on the dead times; samples
# The most that an unstable mode may grow within that delay. A filter adds a lag of its own.
_GROWTH, _FILTERED_GROWTH = 0.1, 0.04

UNSTABLE = 0.02  # a growth per sample that constrains a loop

_WAY = 0.5  # of the way from the operating point to the limits
_MOST_STEPS, _CONVERGED = 20, 1e-6
_FREQUENCY = 0.2  # radians per sample
_MOST_GAIN = 1.2, 4.0  # over the model's: less is not worth following, and more is not believed


class Perturbation(NamedTuple):
    gains: Array  # a factor for each input
    stretch: float = 1.0  # a factor on the dead times
    delay: float = 0.0  # seconds more of them
    lag: float = 0.0  # the time constant of a first-order lag on every input, in seconds


class Errors(NamedTuple):
    """The bounds on a `Perturbation`."""

    low: float
    high: float
    stretch: float
    delay: float
    lag: float

    def part(self, share: float) -> "Errors":
        low, high, stretch, delay, lag = self
        return Errors(low**share, high**share, stretch**share, delay * share, lag * share)

    def corners(self, inputs: int) -> list[Perturbation]:
        low, high, stretch, delay, lag = self
        one, odd = np.ones(inputs), np.arange(inputs) % 2 > 0
        return [
            Perturbation(high * one, stretch, delay),
            Perturbation(low * one, stretch, delay),
            Perturbation(high * one, stretch**0.5, delay / 2),  # a predictor may do worst between
            Perturbation(high * one, stretch**-0.5),
            Perturbation(one, lag=lag),
            *[Perturbation(np.where(odd, low, high), delay=delay)] * (inputs > 1),
        ]

    def __str__(self) -> str:
        longer = f" and {self.stretch - 1:.0%} more dead time" * (self.stretch > 1)
        return f"gain = [{self.low:.3g}, {self.high:.3g}] with lag = {self.delay:.3g}{longer}"


def growth(plant: Plant) -> float:
    """Of its most unstable mode, per sample."""
    return float(np.log(abs(np.linalg.eigvals(plant.A)).max(initial=1.0)))


def is_filtered(config: Config) -> bool:
    """Whether the loop estimates its state, and is not sent it."""
    return config.sensors is not None and config.sensors.reads != "state"


def errors_of(config: Config) -> Errors:
    plant, (gain, lag) = config.plant, config.uncertainty
    low, high = gain or _GAIN
    if lag is not None:
        return Errors(low, high, 1.0, lag, lag)
    most = _FILTERED_GROWTH if is_filtered(config) else _GROWTH
    dt = plant.dt * most / max(growth(plant), most)
    stretch = _STRETCH if plant.process.dead_times.any() else 1.0
    return Errors(low, high, stretch, _DELAY * dt, _LAG * dt)


def most_responsive(config: Config, sizes: Sizes) -> Plant:
    """A plant of equations, linearised at the steady state where its gain is highest. The same
    weights give the quickest loop there, which is the one that a lag hurts most."""
    plant = config.plant
    if plant.equations is None or not plant.stabilisable:
        return plant

    def gain(other: Plant) -> float:
        there, here = (Sizes(each, sizes.u, sizes.free).at(_FREQUENCY) for each in (other, plant))
        ratios = there.y / here.y if plant.outputs else there.x / here.x
        moved = (here.gains[1] if plant.outputs else here.gains[0]).any(axis=1)
        return float(ratios[moved].max(initial=0.0))

    found = [(gain(other), other) for other in _linearisations(config, sizes)]
    found = [each for each in found if _MOST_GAIN[0] < each[0] < _MOST_GAIN[1]]
    return max(found, key=lambda each: each[0])[1] if found else plant


def _linearisations(config: Config, sizes: Sizes) -> Iterator[Plant]:
    """At steady states halfway to the limits, with each input or integrator moved in turn."""
    from mpctrack.model.symbolic import Evaluator

    plant, n, m = config.plant, len(config.plant.states), len(config.plant.inputs)
    assert plant.equations is not None
    evaluator, process = Evaluator(plant.equations), plant.process
    origin, unit = np.append(plant.x_op, plant.u_op), np.append(sizes.x, sizes.u * sizes.free)
    low, high = (bound[: n + m] - origin for bound in config.limits.bounds)

    def scaled(jacobian: Array) -> Array:
        return jacobian[:n, : n + m] * unit / sizes.x[:, None]

    def near(point: Array) -> Iterator[Plant]:
        """By Newton's method. It yields nothing if that fails."""
        for _ in range(_MOST_STEPS):
            rates, J = (
                f(np.append(point, plant.v_op)) for f in (evaluator.values, evaluator.jacobian)
            )
            if not (np.isfinite(rates).all() and np.isfinite(J).all()):
                return
            step = np.linalg.lstsq(scaled(J), rates[:n] / sizes.x)[0]
            if abs(step).max() < _CONVERGED:
                there = replace(process, A=J[:n, :n], B=J[:n, n:], C=J[n:, :n], D=J[n:, n:])
                yield replace(plant, process=there, model=there.sampled())
                return
            point = point - step * unit

    basis = linalg.null_space(scaled(np.hstack([process.A, process.B])))
    movers = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    directions = (basis @ np.linalg.inv(basis[movers])).T
    directions = unit * np.where(abs(directions) > _CONVERGED, directions, 0.0)
    for way in np.vstack([directions, -directions]):
        room = (np.where(way > 0, high, low)[way != 0] / way[way != 0]).min(initial=np.inf)
        with suppress(ArithmeticError, np.linalg.LinAlgError):
            yield from near(origin + way * (_WAY * max(room, 0) if room < np.inf else 1.0))

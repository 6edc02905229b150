"""A set-point step of a telling size, for any plant: large enough to meet the limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.simulation.simulation import Simulation
from mpctrack.simulation.steady_range import rest_range

_MOST_SIGNALS = 4
_SHARE_OF_ROOM = 2 / 3
_BEYOND_LINEAR = 5.0
_RESPONSE_SAMPLES = 200
_INDEPENDENT = 1e-6
_SLUGGISH = 0.1  # of a step, still to go after the response


@dataclass(frozen=True)
class Trial:
    """A step of a few signals, each from the resting value nearest the operating point."""

    steps: dict[tuple[str, str], tuple[float, float]]  # ("x", "u" or "y", name): (from, by)
    sizes: tuple[float, ...]  # one, and also zero if the plant cannot rest at its operating point

    def reference(self, size: float = 1.0) -> dict[str, Any]:
        document: dict[str, Any] = {}
        for (key, name), (start, step) in self.steps.items():
            document.setdefault(key, {})[name] = float(f"{start + size * step:.12g}")
        return document

    def play(self, design: Design, sizes: tuple[float, ...], samples: int) -> Simulation:
        """From the operating point, ask for each multiple of the step in turn."""
        simulation = Simulation(*aim(design, None))
        for size in sizes:
            simulation.loop.retarget(aim(design, self.reference(size))[1])
            simulation.advance(samples)
        return simulation


def trial(config: Config, slow_too: bool = False) -> Trial:
    """It leaves out motions that would take very long under any controller, unless `slow_too`."""
    system, plant = scale(config), config.plant
    gain = np.zeros(system.B.T.shape) if system.regulator is None else -system.regulator.K
    basis = system.steady_states()
    basis = basis if slow_too else _prompt(system, gain, basis)
    shown = system.augmented.shown
    groups = (shown[plant.columns[key]] for key in "yxu")
    movers = next(found for group in groups if (found := group[_movers(basis[group])].tolist()))
    motions = basis @ np.linalg.pinv(basis[movers])  # each moves one of them, by one unit
    steps = {}
    for i, linear in zip(movers, _linear_steps(system, gain, motions), strict=True):
        low, high = rest_range(system, i, basis)
        start = min(max(float(system.origin[i]), low), high)
        # Up, unless there is clearly more room below.
        room = high - start if high - start >= (start - low) / 2 else low - start
        size = min(_SHARE_OF_ROOM * abs(room), _BEYOND_LINEAR * linear * system.unit[i])
        size = size if math.isfinite(size) else system.unit[i]
        name = plant.signals[shown.tolist().index(i)]
        step = math.copysign(float(f"{size:.2g}"), room)
        if step and start != system.origin[i]:  # sigma's digits would only clutter the set-point
            step = round(start + step, 2 - math.floor(math.log10(abs(step)))) - start
        steps[plant.home(name), name] = start, step
    outside = np.any(np.minimum(-system.limits.lower, system.limits.upper) < 0)
    return Trial(steps, (1.0, 0.0) if outside else (1.0,))


def _movers(rows: Array) -> list[int]:
    """The most heavily weighted signals that can be set independently at rest."""
    if not len(rows):
        return []
    triangle, order = linalg.qr(rows.T, mode="r", pivoting=True)
    rank = int(np.sum(abs(np.diag(triangle)) > _INDEPENDENT))
    return sorted(order[: min(rank, _MOST_SIGNALS)].tolist())


def _prompt(system: System, gain: Array, basis: Array) -> Array:
    """The steady states that the LQR gets to soon, unless that leaves none inside the limits."""
    decay = np.linalg.matrix_power(system.A - system.B @ gain, _RESPONSE_SAMPLES)
    _, left, directions = np.linalg.svd(decay @ basis[: system.n])
    prompt = directions[np.sum(left > _SLUGGISH) :]
    lower, upper = system.limits.interior
    usable = len(prompt) and np.all(lower <= 0) and np.all(upper >= 0)
    return np.asarray(basis @ prompt.T) if usable else basis


def _linear_steps(system: System, gain: Array, motions: Array) -> list[float]:
    """How far along each motion the LQR can step before a limited signal moves by its span."""
    rows = system.limits.matrix[system.limits.bounded]
    errors, peaks = -motions[: system.n], np.zeros(motions.shape[1])
    for _ in range(_RESPONSE_SAMPLES):
        values = rows @ (motions + np.vstack([errors, -gain @ errors]))
        peaks = np.maximum(peaks, abs(values).max(axis=0, initial=0.0))
        errors = system.A @ errors - system.B @ (gain @ errors)
    return [1 / peak if peak > _INDEPENDENT else math.inf for peak in peaks.tolist()]

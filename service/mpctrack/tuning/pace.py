"""How fast the set-point of a plant that runs away may move.

An optimal plan tips such a plant as far as all of its force can catch it, and so loses it to a
motor that is a little weak. Along a ramp, the linear loop's signals are proportional to the slope.
The pace is the slope at which each unstable mode stays well inside the region from which the inputs
can bring it back, and the equations stay near their linearisation.
"""

from itertools import takewhile

import numpy as np

from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes
from mpctrack.model.system import System
from mpctrack.tuning.criterion import Criterion, Law
from mpctrack.tuning.uncertainty import errors_of

_SHARE = 0.3  # of the region, under the least gain
_LEAST_ROOM = 0.2  # of its size, for an input that rests near a limit
_NONLINEAR = 0.15  # of the terms of a derivative
_SLOW, _CHAIN = 1e-3, 2.5  # radians per sample; integrators in a row
_REMOTE, _FASTEST = 1e30, 1e3  # for no limit; sizes in a sample, which is no ramp
_UNSTABLE = 1 + 1e-4  # a repeated pole at one is computed no better than this


def pace(criterion: Criterion, law: Law | None, sizes: Sizes) -> dict[str, float]:
    """Per second, by the name of each signal that needs one."""
    config, system = criterion.config, criterion.system
    plant, limits, n = config.plant, config.limits, system.n
    if law is None:
        return {}
    poles, modes = np.linalg.eig(system.A.T)
    poles, modes = poles[abs(poles) > _UNSTABLE], modes[:, abs(poles) > _UNSTABLE]
    room = np.minimum(plant.u_op - limits.u_min, limits.u_max - plant.u_op)
    room = np.minimum(np.maximum(room, _LEAST_ROOM * sizes.u), _REMOTE) / system.unit[n:]
    region = errors_of(config).low * abs(modes.T @ system.B) @ room / (abs(poles) - 1)

    slow, slower = (np.append(each.x, each.y) for each in map(sizes.at, (_SLOW, _SLOW / 2)))
    names = (plant.states or ("",) * len(plant.A)) + plant.outputs
    closed, rates = system.A + system.B @ law.K, {}
    samples = min(2 * int(criterion.settling(law)), 5000)
    for row, step in zip(criterion.rows.tolist(), criterion.steps.T, strict=True):
        if abs(step[row]) < 1e-6 or not (len(poles) or slower[row] > 2**_CHAIN * slow[row]):
            continue
        errors = [-step[:n] / step[row]]
        for _ in range(samples):
            errors.append(closed @ errors[-1])
        ramped = np.cumsum(errors, axis=0)  # from the moving steady state, for a unit slope
        used = (abs(ramped @ modes) / region).max(initial=0.0)
        slope = _SHARE / used if used else np.inf
        if plant.equations is not None:
            slope = _where_linear(
                config, system, sizes, np.hstack([ramped, ramped @ law.K.T]), slope
            )
        if slope * system.unit[row] < _FASTEST * np.append(sizes.x, sizes.y)[row]:
            (rates[names[row]],) = rounded(np.array([slope * system.unit[row] / plant.dt]))
    return rates


def _where_linear(
    config: Config, system: System, sizes: Sizes, ramped: Array, slope: float
) -> float:
    from mpctrack.model.symbolic import Evaluator

    plant = config.plant
    assert plant.equations is not None
    evaluator, n, m = Evaluator(plant.equations), len(plant.states), system.m
    origin = np.concatenate([plant.x_op, plant.u_op, plant.v_op])
    J, drift = np.hstack([plant.process.A, plant.process.B]), evaluator.values(origin)[:n]
    motion = (ramped * system.unit)[:, np.r_[:n, -m:0]]
    peaks = np.pad(motion[abs(motion).argmax(axis=0)], ((0, 0), (0, len(plant.measured))))
    authority = abs(J[:, n : n + m]) @ sizes.u

    def is_linear(slope: float) -> bool:
        true = np.array([evaluator.values(origin + by)[:n] for by in slope * peaks])
        terms = (abs(slope * peaks) @ abs(J).T).max(axis=0) + authority
        missed = abs(true - drift - slope * peaks @ J.T)
        return bool(np.all((missed <= _NONLINEAR * terms) | (terms < 1e-9 * terms.max())))

    tries = np.geomspace(1e-2, 1e3, 50) / abs(ramped[:, -m:] / system.input_span).max()
    allowed = [*takewhile(is_linear, tries.tolist())]
    return slope if len(allowed) == len(tries) else min(slope, max([tries[0], *allowed]))

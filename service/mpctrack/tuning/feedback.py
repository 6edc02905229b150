"""A loop away from its limits, where it is linear, closed on a plant that is not its model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.filter import filter_model
from mpctrack.model.process import NoFractionError, Process, Sampled
from mpctrack.model.system import System

_UNNAMED = 1e-4  # of its weight's root, for an input: it gives way to hold the others
_MOST_CHOICES = 6


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """z(k+1) = A z(k) + B e(k) and u(k) = C z(k) + D e(k), where e is unit sensor noise."""

    A: Array
    B: Array
    C: Array
    D: Array

    @property
    def radius(self) -> float:
        """Of the slowest pole. Below one, the loop is stable."""
        return float(abs(np.linalg.eigvals(self.A)).max())

    def noise_gain(self) -> Array:
        """(m,): the standard deviation that the sensors' noise gives each input, if stable."""
        A, covariance = self.A, self.B @ self.B.T
        for _ in range(12):  # sums the response over 4,096 samples
            covariance, A = covariance + A @ covariance @ A.T, A @ A
        return np.asarray(np.sqrt(np.diag(self.C @ covariance @ self.C.T + self.D @ self.D.T)))


def perturbed(process: Process, gain: float, stretch: float, late: float = 0.0) -> Sampled:
    """The plant with `gain` times its gain, and `stretch` times its dead times plus `late` s."""
    other = replace(
        process,
        B=gain * process.B,
        D=gain * process.D,
        dead_times=stretch * process.dead_times + late,
    )
    try:
        return other.sampled()
    except NoFractionError:
        whole = np.ceil(other.dead_times / other.dt - 1e-9) * other.dt
        return replace(other, dead_times=whole).sampled()


def output_choices(system: System) -> list[set[int]]:
    """All the weighted outputs. If the inputs cannot hold them all, also some that they can."""
    outputs = np.arange(system.n)[system.augmented.outputs]
    weighed = {*outputs[np.diag(system.offset)[outputs] > 0].tolist()}
    count = int(np.sum(~system.tuning.pinned))
    choices = islice(combinations(sorted(weighed), count), _MOST_CHOICES * (count < len(weighed)))
    return [weighed, *map(set, choices)]


def regulator_laws(system: System) -> list[Array]:
    """The law depends on which outputs a reference names."""
    choices = output_choices(system)
    return [regulator_law(system, choices[0] - named) for named in choices]


def regulator_law(system: System, unnamed: Iterable[int] = ()) -> Array:
    """Maps (x, d) to the move, for the regulator about the steady state that best rejects d."""
    assert system.regulator is not None
    n, K, target = system.n, system.regulator.K, system.balance()
    target -= nearest_steady_state(system, unnamed) @ target
    return np.hstack([K, target[n:] - K @ target[:n]])


def nearest_steady_state(system: System, unnamed: Iterable[int]) -> Array:
    """Projects the signals on the steady states, by the offset weights."""
    basis, shares = system.steady_states(), np.append(np.ones(system.n), [_UNNAMED] * system.m)
    weights = np.sqrt(np.diag(system.offset)) * shares
    weights[list(unnamed)] *= np.sqrt(_UNNAMED)
    return np.asarray(basis @ np.linalg.lstsq(weights[:, None] * basis, np.diag(weights))[0])


def closed_loop(config: Config, system: System, law: Array, true: Sampled) -> ClosedLoop | None:
    """`law` maps (x, d) to the move, in internal units. None if the filter has no steady gain."""
    augmented, delay, m = system.augmented, config.tuning.delay, system.m
    model, sensors = augmented.model, config.sensors
    kalman = None if sensors is None else filter_model(config, system)
    order, count = len(model.A), len(model.depths)
    depths = np.maximum(model.depths, true.depths)[:m] + delay

    # Every quantity is a table of rows over (the true state, the estimate, issued moves, noise).
    sizes = [len(true.A), *((len(kalman.A),) if kalman else (0,)), *depths.tolist()]
    total = sum(sizes) + (len(kalman.C) if kalman else 0)
    x, predicted, *issued, noise = np.split(np.eye(total), np.cumsum(sizes))

    def window(plant: Sampled, move: Array) -> Array:
        lines = [np.vstack([move[i], line]) for i, line in enumerate(issued)]
        entries = zip(plant.sources.tolist(), plant.ages.tolist(), strict=True)
        return np.array([lines[i][age + delay] if i < m else np.zeros(total) for i, age in entries])

    undecided = np.zeros((m, total))
    known, estimate, filtered = window(model, undecided), predicted, x
    if kalman and sensors:
        P = kalman.steady_covariance()
        if P is None:
            return None
        y = (
            true.C @ x + true.D @ window(true, undecided)
            if sensors.reads == "outputs"
            else sensors.C @ x
        )
        innovation = y / kalman.y_unit[:, None] + noise - kalman.C @ predicted - kalman.D @ known
        covariance = kalman.C @ P @ kalman.C.T + np.eye(len(kalman.C))
        estimate = predicted + linalg.solve(covariance, kalman.C @ P).T @ innovation
        filtered = kalman.unit[:, None] * estimate
    state, d = filtered[:order], filtered[order:]
    s = np.vstack([state, model.C @ state + model.D @ known + augmented.Cd @ d, known[count:]])
    d = np.vstack([d, np.zeros((count - m, total))])
    for age in range(delay, 0, -1):
        u = np.array([line[age - 1] for line in issued])
        s = augmented.A @ s + augmented.B @ u + augmented.Bd @ d
    units = np.append(system.unit[: system.n], system.disturbance_unit)
    move = system.unit[system.n :, None] * (law / units) @ np.vstack([s, d])

    following = np.vstack(
        [
            true.A @ x + true.B @ window(true, move),
            kalman.A @ estimate + kalman.B @ window(model, move) if kalman else predicted,
            *(np.vstack([move[i], line])[:-1] for i, line in enumerate(issued)),
        ]
    )
    size = len(following)
    return ClosedLoop(*np.hsplit(following, [size]), *np.hsplit(move, [size]))

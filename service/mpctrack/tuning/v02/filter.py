"""The quickest filter under which the loop forgives a wrong model and does not chatter."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.process import Sampled
from mpctrack.model.response import Sizes
from mpctrack.model.scaling import scale
from mpctrack.model.sensors import Sensors
from mpctrack.tuning.feedback import ClosedLoop, closed_loop, perturbed, regulator_laws

# Factors on the gain and on the dead times. A loop that is stable under the ample errors is still
# well damped under the promised ones.
_AMPLE = ((1.5, 1.7), (1.3, 2.1), (1.8, 1.0), (0.7, 1.8), (1.0, 0.5))
_PROMISED = ((1.3, 1.5), (1.3, 1.0), (1.0, 1.5), (1.0, 1.0))
_UNMODELLED = 0.25  # samples of dead time
_CHATTER = 0.01  # of an input's range
# The drift of a load per sample, in what the sensors can just resolve.
_DRIFTS = np.geomspace(3, 3e-4, 33).tolist()
_DRIFTS_OF_STATE = [drift for drift in _DRIFTS if drift < 0.2]  # in its noise per sample
_STRIDE = 4
_PROMPT, _WORTHWHILE = 0.1, 1.1  # a decay per sample, and a factor on one


class Filter(NamedTuple):
    quickness: float  # one of the drifts above
    drift: list[float] | None  # as `disturbance_std`; None where that is not to be chosen


class Filters:
    """Those that could go with one config's weights, the quickest first."""

    def __init__(self, config: Config, sizes: Sizes, noise_is_known: bool) -> None:
        self._config, self._system = config, scale(config)
        self._laws = regulator_laws(self._system)
        self.all = _candidates(config.sensors, sizes)
        ranged = np.isfinite(config.limits.u_max - config.limits.u_min) | (not noise_is_known)
        self._allowed = np.where(ranged, 2 * _CHATTER * sizes.u, np.inf)

    def quickest(self, beyond: float = 0.0) -> Filter | None:
        """The first that is quiet and amply robust, if it is at least as quick as `beyond`."""
        process = self._config.plant.process
        plants = [perturbed(process, *error, _UNMODELLED * process.dt) for error in _AMPLE]

        def is_good(candidate: Filter) -> bool:
            is_stable = all(radius < 1 for radius in self._radii(candidate, plants))
            return is_stable and self._chatter(candidate) <= 1

        # In strides first, since a long dead time makes each look costly.
        options = [each for each in self.all if each.quickness >= beyond]
        for i in sorted({*range(0, len(options), _STRIDE), len(options) - 1} - {-1}):
            if is_good(options[i]):
                return next(filter(is_good, options[max(i - _STRIDE + 1, 0) : i]), options[i])
        return None

    def decay(self, candidate: Filter) -> float:
        """Of the slowest motion, per sample, on the model itself."""
        return 1 - max(self._radii(candidate, [self._config.plant.model]))

    def calmed(self, choice: Filter) -> Filter:
        """A slower one, for as long as that makes the loop settle sooner under the promised
        errors. It does where a long dead time would leave the loop ringing."""
        plant = perturbed(self._config.plant.process, *_PROMISED[0])

        def decay(candidate: Filter) -> float:
            return 1 - max(self._radii(candidate, [plant]))

        rate = decay(choice)
        for slower in self.all[self.all.index(choice) + 1 :]:
            if rate > _PROMPT or (better := decay(slower)) < _WORTHWHILE * rate:
                break
            choice, rate = slower, better
        return choice

    def safest(self) -> tuple[tuple[float, float], Filter]:
        """Where none is that good: the one that settles best under the promised errors. Also how
        bad it is, to compare with another."""
        plants = [perturbed(self._config.plant.process, *error) for error in _PROMISED]

        def badness(candidate: Filter) -> tuple[float, float]:
            radius = max(self._radii(candidate, plants))
            # Chatter past the whole range would saturate the inputs, and undo the stability.
            is_wild = radius < 1 and self._chatter(candidate) > 0.1 / _CHATTER
            return (radius >= 1) + is_wild / 2, radius

        return min(
            ((badness(each), each) for each in self.all[::_STRIDE]), key=lambda pair: pair[0]
        )

    def _radii(self, candidate: Filter, plants: list[Sampled]) -> Iterator[float]:
        for plant in plants:
            yield from (loop.radius if loop else np.inf for loop in self._closed(candidate, plant))

    def _closed(self, candidate: Filter, plant: Sampled) -> Iterator[ClosedLoop | None]:
        config = self._config
        if config.sensors and candidate.drift:
            sensors = replace(config.sensors, disturbance_std=np.array(candidate.drift))
            config = replace(config, sensors=sensors)
        return (closed_loop(config, self._system, law, plant) for law in self._laws)

    def _chatter(self, candidate: Filter) -> float:
        """As a share of what is allowed."""
        loops = self._closed(candidate, self._config.plant.model)
        return max((loop.noise_gain() / self._allowed).max() if loop else np.inf for loop in loops)


def _candidates(sensors: Sensors | None, sizes: Sizes) -> list[Filter]:
    if not sensors or sensors.reads == "rows" or sensors.disturbance_std is not None:
        return [Filter(1.0, None)]
    if sensors.reads == "state":
        assert sensors.process_std is not None
        return [Filter(drift, rounded(drift * sensors.process_std)) for drift in _DRIFTS_OF_STATE]
    unit = float((sensors.measurement_std / sizes.y).min()) * _load_sizes(sensors, sizes)
    return [Filter(drift, rounded(drift * unit)) for drift in _DRIFTS]


def _load_sizes(sensors: Sensors, sizes: Sizes) -> Array:
    """(q,): the size of each disturbance that does as much to an output as the inputs can."""
    _, outputs = sizes.response(sensors.Bd, sensors.Cd)
    largest = (outputs / sizes.y[:, None]).max(axis=0)
    return np.asarray(1 / np.where(largest > 0, largest, 1.0))

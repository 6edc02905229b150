"""The options of `simulate` that set its true plant, and what happens to it.

They are written as for `python -m plant_sim`.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpctrack.errors import ConfigWarning, Error

if TYPE_CHECKING:
    from mpctrack.model.arrays import Array
    from mpctrack.model.config import Config
    from mpctrack.model.plant import Plant
    from mpctrack.simulation.scenario import Scenario

_LARGEST = 1e15


@dataclass(frozen=True)
class Conditions:
    """As they were typed."""

    plant: str | None
    gain: str | None
    dead_time: str | None
    delay: int | None
    noise: str | None
    bias: str | None
    seed: int
    kicks: list[str]
    loads: list[str]
    measured: list[str]
    forecast: int

    def scenario(self, config: "Config") -> "Scenario":
        import numpy as np

        from mpctrack.simulation.scenario import Scenario, sensor_names

        model, true, sensors = config.plant, self._true_plant(config), sensor_names(config)
        if self.forecast and not model.measured:
            raise Error("--forecast is for measured disturbances, and this plant has none")
        noise = _vector("--noise", self.noise, sensors, 0.0)
        if (noise < 0).any():
            raise Error("--noise is a standard deviation, so it cannot be negative")
        states = (true or model).states
        kicks: dict[int, Array] = {}
        for k, text in _events("--kick", self.kicks):
            kicks[k] = kicks.get(k, 0.0) + _vector("--kick", text, states, 0.0)
        # A load on an output that no sensor reads could never be corrected.
        is_read = config.sensors and config.sensors.reads == "outputs"
        loadable = model.inputs + (model.outputs if is_read else ())
        loads = _schedule("--load", self.loads, loadable, np.zeros(len(loadable)))
        width = len(model.inputs) + len(model.outputs)
        own = true or model
        v_op = own.v_op[[own.measured.index(name) for name in model.measured]]
        return Scenario(
            plant=true,
            delay=self.delay,
            noise=noise,
            bias=_vector("--bias", self.bias, sensors, 0.0),
            seed=self.seed,
            kicks=kicks,
            loads={k: np.pad(load, (0, width - len(load))) for k, load in loads.items()},
            measured=_schedule("--measured", self.measured, model.measured, v_op),
            forecast=self.forecast,
        )

    def _true_plant(self, config: "Config") -> "Plant | None":
        from mpctrack.config import load
        from mpctrack.simulation.mismatch import true_plant

        if self.plant is None and self.gain is None and self.dead_time is None:
            return None
        with warnings.catch_warnings(action="ignore", category=ConfigWarning):  # of its controller
            plant = config.plant if self.plant is None else load(self.plant).plant
        stretches = _vector("--dead-time", self.dead_time, plant.inputs, 1.0)
        if (stretches < 0).any():
            raise Error("--dead-time is a factor on the dead time, so it cannot be negative")
        return true_plant(config, plant, _vector("--gain", self.gain, plant.inputs, 1.0), stretches)


def _schedule(
    flag: str, texts: list[str], names: Sequence[str], values: "Array"
) -> "dict[int, Array]":
    """Every value from each event on. Those that an event does not name stay as they were."""
    schedule = {}
    for k, text in sorted(_events(flag, texts), key=lambda event: event[0]):
        schedule[k] = values = _vector(flag, text, names, values)
    return schedule


def _events(flag: str, texts: list[str]) -> Iterator[tuple[int, str]]:
    for text in texts:
        sample, _, values = text.partition(":")
        if not (sample.isdecimal() and len(sample) <= 6 and values):
            raise Error(f"{flag} {text}: write SAMPLE:VALUES, as in 25:NAME=0.1")
        yield int(sample), values


def _vector(flag: str, text: str | None, names: Sequence[str], absent: "Array | float") -> "Array":
    """From one number for all, a number for each, or pairs. `p` stands for p1, p2 and so on."""
    import numpy as np

    from mpctrack.faults import suggestion

    vector = np.full(len(names), absent, float)
    if text is None:
        return vector
    if not names:
        noun = "measured disturbances" if flag == "--measured" else "states"
        raise Error(f"{flag} is for {noun}, and this plant has none; see --load")
    pairs = [part.rpartition("=") for part in text.strip("[] ").split(",")]
    numbers = [_number(flag, number) for _, _, number in pairs]
    if not any(equals for _, equals, _ in pairs) and len(numbers) in (1, len(names)):
        return np.full(len(names), numbers)
    if not all(equals for _, equals, _ in pairs):
        raise Error(
            f"{flag}: give one number, NAME=NUMBER pairs, or one each for {', '.join(names)}"
        )
    for name, number in zip((name.strip() for name, _, _ in pairs), numbers, strict=True):
        stems = names if name in names else [each.rstrip("0123456789") for each in names]
        if name not in stems:
            raise Error(f"{flag} cannot be given for {name!r}; {suggestion(name, names)}")
        vector[[stem == name for stem in stems]] = number
    return vector


def _number(flag: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) <= _LARGEST:
        raise Error(f"{flag}: {text.strip()!r} is not a number within +-{_LARGEST:g}")
    return number

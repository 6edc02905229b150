"""A plant in motion, with the faults of a real one."""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from plant_sim._plant import Array, Plant, SimulatorError
from plant_sim._sensors import Transmitter

Changes = Mapping[int, Mapping[str, float]]  # sample -> the signals that take a new value there


class Rig:
    """Each sample: `measure`, ask a controller, `advance`.

    At sample `k`, `x` is the true state, `y` the true outputs and `v` the measured disturbances.
    `v`, and the dict `load`, may be changed between samples.

    start     the first state; default the operating point
    noise     the standard deviation of each measurement, or one for all
    bias      added to each measurement
    kicks     sample -> a jump of the state, just before that sample is measured
    measured  sample -> {name: value}: the measured disturbances from then on; at first v_op
    loads     sample -> {name: value}: added to an input or an output from then on, unmeasured
    delay     samples before a move takes effect, with u_op acting until then; default the plant's
    loss      the chance that a sample after the first is `lost`
    seed      of the noise and the losses, which do not disturb each other
    """

    def __init__(
        self,
        plant: Plant,
        *,
        start: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
        bias: ArrayLike = 0.0,
        kicks: Mapping[int, ArrayLike] | None = None,
        measured: Changes | None = None,
        loads: Changes | None = None,
        delay: int | None = None,
        loss: float = 0.0,
        seed: int = 0,
    ) -> None:
        n, p = len(plant.states), len(plant.outputs)
        self.plant = plant
        self._noise = np.full(p, noise, dtype=float)
        self._bias: Array = np.full(p, bias, dtype=float)
        self._transmitters = {i: Transmitter(**keys) for i, keys in plant.habits.items()}
        self._kicks = {k: np.full(n, jump, dtype=float) for k, jump in (kicks or {}).items()}
        delay = plant.delay if delay is None else delay
        self._pending: deque[Array] = deque([plant.u_op] * delay)
        self._loss = loss
        self._noise_random, self._loss_random = np.random.default_rng(seed).spawn(2)
        self.k = 0
        self.lost = False
        first = np.full(n, plant.x_op if start is None else start, dtype=float)
        self.x: Array = first + self._kicks.get(0, 0.0)
        self._hidden = plant.hidden
        self._measured = _checked(measured, plant.measured, "a measured disturbance")
        self._loads = _checked(loads, loadable(plant), "a signal that takes a load")
        self.v: Array = self._scheduled(plant.v_op, 0)
        self.load: dict[str, float] = dict(self._loads.get(0, {}))

    @property
    def y(self) -> Array:
        """The outputs of the config's plant, with no noise or bias."""
        return self.plant.respond(self._state, self._v) + self._load_on(self.plant.controlled)

    @property
    def mishap(self) -> str | None:
        """Why the run cannot go on."""
        return self.plant.mishap(self._state)

    def measure(self) -> Array:
        """What the sensors read now, with fresh noise and with their habits."""
        noise: Array = self._noise * self._noise_random.standard_normal(len(self._noise))
        true = self.plant.observe(self._state, self._v) + self._load_on(self.plant.outputs)
        readings = true + self._bias + noise
        for i, transmitter in self._transmitters.items():
            readings[i] = transmitter.read(self.k * self.plant.dt, readings[i])
        return readings

    def forecast(self, rows: int) -> Array:
        """`v` at this sample and the next ones, as `measured` has it."""
        ahead = [self._v]
        for k in range(self.k + 1, self.k + rows):
            ahead.append(self._scheduled(ahead[-1], k))
        return np.array(ahead)

    def advance(self, u: ArrayLike) -> Array:
        """Take this sample's move and run to the next. Returns the input that acted, less loads."""
        self._pending.append(np.array(u, dtype=np.float64))
        acting = self._pending.popleft()
        state = self.plant.advance(self._state, acting + self._load_on(self.plant.inputs), self._v)
        self.k += 1
        n = len(self.plant.states)
        self.x, self._hidden = state[:n] + self._kicks.get(self.k, 0.0), state[n:]
        self.v = self._scheduled(self._v, self.k)
        self.load.update(self._loads.get(self.k, {}))
        self.lost = self._loss_random.random() < self._loss
        return acting

    @property
    def _state(self) -> Array:
        return np.concatenate([self.x, self._hidden])

    @property
    def _v(self) -> Array:
        return np.full(len(self.plant.measured), self.v, dtype=float)

    def _scheduled(self, before: Array, k: int) -> Array:
        new = self._measured.get(k, {})
        return np.array([new.get(*old) for old in zip(self.plant.measured, before, strict=True)])

    def _load_on(self, names: Sequence[str]) -> Array:
        _checked({self.k: self.load}, loadable(self.plant), "a signal that takes a load")
        return np.array([self.load.get(name, 0.0) for name in names])


def loadable(plant: Plant) -> tuple[str, ...]:
    """The inputs, and the outputs if they are what the sensors read."""
    sensed = not plant.full_state and plant.outputs == plant.controlled
    return plant.inputs + (plant.controlled if sensed else ())


def _checked(changes: Changes | None, known: Sequence[str], noun: str) -> Changes:
    for change in (changes or {}).values():
        if unknown := [name for name in change if name not in known]:
            has = ", ".join(known) or "none"
            raise SimulatorError(f"{unknown[0]!r} is not {noun}; the plant has {has}")
    return changes or {}

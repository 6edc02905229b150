"""A plant in motion, with the faults of a real one."""

from collections import deque
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from plant_sim._plant import Array, Plant


class Rig:
    """Each sample: `measure`, ask a controller, `advance`. `x` is the true state at sample `k`.

    start  the first state; default the operating point
    noise  the standard deviation of each measurement, or one for all
    bias   added to each measurement
    kicks  sample -> a jump of the state, just before that sample is measured
    delay  samples before a move takes effect, with u_op acting until then; default the plant's
    loss   the chance that a sample after the first is `lost`
    seed   of the noise and the losses, which do not disturb each other
    """

    def __init__(
        self,
        plant: Plant,
        *,
        start: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
        bias: ArrayLike = 0.0,
        kicks: Mapping[int, ArrayLike] | None = None,
        delay: int | None = None,
        loss: float = 0.0,
        seed: int = 0,
    ) -> None:
        n, p = len(plant.states), len(plant.outputs)
        self.plant = plant
        self._noise = np.full(p, noise, dtype=float)
        self._bias: Array = np.full(p, bias, dtype=float)
        self._kicks = {k: np.full(n, jump, dtype=float) for k, jump in (kicks or {}).items()}
        delay = plant.delay if delay is None else delay
        self._pending: deque[Array] = deque([plant.u_op] * delay)
        self._loss = loss
        self._noise_random, self._loss_random = np.random.default_rng(seed).spawn(2)
        self.k = 0
        self.lost = False
        first = np.full(n, plant.x_op if start is None else start, dtype=float)
        self.x: Array = first + self._kicks.get(0, 0.0)

    def measure(self) -> Array:
        """What the sensors read now, with fresh noise."""
        noise: Array = self._noise * self._noise_random.standard_normal(len(self._noise))
        return self.plant.observe(self.x) + self._bias + noise

    def advance(self, u: ArrayLike) -> Array:
        """Take this sample's move and run to the next sample. Returns the input that acted."""
        self._pending.append(np.array(u, dtype=np.float64))
        acting = self._pending.popleft()
        self.k += 1
        self.x = self.plant.advance(self.x, acting) + self._kicks.get(self.k, 0.0)
        self.lost = self._loss_random.random() < self._loss
        return acting

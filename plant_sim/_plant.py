"""What the simulator needs to know of a plant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class SimulatorError(ValueError):
    """A mistake that one line can explain."""


@dataclass(frozen=True, eq=False)
class Plant:
    """Dynamics and perfect sensors, in absolute engineering units."""

    name: str
    dt: float  # seconds
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # what is measured
    full_state: bool  # the measurement is sent as x, not as y
    x_op: Array
    u_op: Array
    advance: Callable[[Array, Array], Array]  # (x, u) -> x one sample later, with u held
    observe: Callable[[Array], Array]  # x -> the measurement
    mishap: Callable[[Array], str | None]  # x -> why the run cannot go on
    watched: tuple[str, ...]  # the states that a progress line shows
    delay: int = 0  # samples before a move takes effect

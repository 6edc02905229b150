"""What the simulator needs to know of a plant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class SimulatorError(ValueError):
    """A mistake that one line can explain."""


class Advance(Protocol):
    def __call__(self, state: Array, u: Array, v: Array | None = None, /) -> Array:
        """The state one sample later, with u and v held. No v means v_op."""


class Observe(Protocol):
    def __call__(self, state: Array, v: Array | None = None, /) -> Array:
        """Signals at a sample, before its move acts. No v means v_op."""


def _empty(*_: object) -> Array:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Plant:
    """Dynamics and sensors, in absolute engineering units.

    The state that the functions take is the named `states`, followed by the `hidden` ones.
    """

    name: str
    dt: float  # seconds
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]  # what the sensors read
    full_state: bool  # the measurement is sent as x, not as y
    x_op: Array
    u_op: Array
    advance: Advance
    observe: Observe  # gives the `outputs`
    mishap: Callable[[Array], str | None]  # state -> why the run cannot go on
    watched: tuple[str, ...]  # the states or controlled outputs that a progress line shows
    delay: int = 0  # samples before a move takes effect
    hidden: Array = field(default_factory=_empty)  # at rest: channels' states and past inputs
    measured: tuple[str, ...] = ()  # the disturbances v
    v_op: Array = field(default_factory=_empty)
    controlled: tuple[str, ...] = ()  # the outputs of the config's [plant], if it has any
    respond: Observe = field(default=_empty)  # gives the `controlled` outputs
    habits: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # [sensors], by place

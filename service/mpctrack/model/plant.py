"""A plant's model with the names of its signals, in absolute engineering units.

The *signals* are the n states, the m inputs and the p outputs, in that order.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.equations import Equations
from mpctrack.model.process import Process, Sampled

_Table = TypeVar("_Table", Array, Mask)


@dataclass(frozen=True, eq=False)
class Plant:
    """A linear model of the deviations from an operating point, with the names of its signals.

    A plant of channels has states in its `model`, but none for its user: n is zero.
    """

    process: Process  # as stated
    model: Sampled
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    measured: tuple[str, ...]  # the measured disturbances
    x_op: Array
    u_op: Array
    y_op: Array
    v_op: Array
    units: dict[str, str]  # by name
    equations: Equations | None = None  # of which `process` is the linearisation
    # If not, the equations have no steady state that the inputs can stabilise, the operating point
    # need not be one, and `process` is the stand-in of config/plants/stand_in.py.
    stabilisable: bool = True

    @property
    def dt(self) -> float:
        return self.process.dt

    @property
    def A(self) -> Array:
        return self.model.A

    @property
    def B(self) -> Array:
        """What the inputs do within the sample in which they are applied."""
        return self.model.B[:, : len(self.inputs)]

    @property
    def signals(self) -> tuple[str, ...]:
        """An output may have the name of the state that it equals."""
        return self.states + self.inputs + self.outputs

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the definitions that are estimated online."""
        return tuple(each.name for each in self.equations.parameters) if self.equations else ()

    @property
    def origin(self) -> Array:
        """The signals at the operating point."""
        return np.concatenate([self.x_op, self.u_op, self.y_op])

    @property
    def model_op(self) -> Array:
        """The model's state at the operating point."""
        return self.x_op if self.states else np.zeros(len(self.A))

    @property
    def columns(self) -> dict[str, slice]:
        """Where "x", "u" and "y" are among the signals."""
        n, m = len(self.states), len(self.inputs)
        return {"x": slice(0, n), "u": slice(n, n + m), "y": slice(n + m, len(self.signals))}

    @property
    def at_rest(self) -> dict[str, list[float]]:
        """The operating point, as a reference."""
        if self.outputs:
            return {"y": self.y_op.tolist()}
        return {"x": self.x_op.tolist()} | ({} if self.measured else {"u": self.u_op.tolist()})

    def home(self, name: str) -> str:
        """Whether a signal is among "x", "u" or "y". An output goes before its namesake."""
        return "y" if name in self.outputs else "u" if name in self.inputs else "x"

    def split(self, table: _Table) -> dict[str, _Table]:
        """Values of the signals, along the last axis, as "x", "u" and "y"."""
        return {key: table[..., part] for key, part in self.columns.items()}

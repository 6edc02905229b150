"""Everything that describes one loop, in absolute engineering units.

Sizes: n states, m inputs, p outputs, c coupled rows, r measurements, q disturbances.
The *signals* are the states, the inputs and the outputs, in that order.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.equations import Equations
from mpctrack.model.process import Process, Sampled

Kind = Literal["standard", "mpct", "periodic", "hmpc"]
Terminal = Literal["equality", "lqr"]
Reaction = Literal["coast", "hold", "safe"]
AlarmCode = Literal[
    "sensor_missing",
    "sensor_implausible",
    "sensor_frozen",
    "limit_broken",
    "target_unreachable",
    "disturbance_exceeded",
    "fallback",
    "equation_undefined",
    # These are raised by the daemon.
    "plant_silent",
    "sample_rate",
    "two_senders",
    "disk",
]
SolverName = Literal["auto", "active-set", "osqp", "ecos", "clarabel"]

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


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on the signals and on input steps, and lower <= E x + F u <= upper.

    A missing bound is infinite, and a missing margin is zero.
    """

    x_min: Array
    x_max: Array
    u_min: Array
    u_max: Array
    du_max: Array
    E: Array  # (c, n)
    F: Array  # (c, m)
    lower: Array
    upper: Array
    x_margin: Array
    y_min: Array
    y_max: Array
    y_margin: Array

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Of the signals, without the margins."""
        return (
            np.concatenate([self.x_min, self.u_min, self.y_min]),
            np.concatenate([self.x_max, self.u_max, self.y_max]),
        )

    @property
    def margin(self) -> Array:
        """Of the signals."""
        return np.concatenate([self.x_margin, np.zeros(len(self.u_min)), self.y_margin])


@dataclass(frozen=True, eq=False)
class Tuning:
    """The `[controller]` table. Weights are full positive semidefinite matrices."""

    kind: Kind
    terminal: Terminal
    N: int
    lookahead: int  # samples: how far past the horizon the LQR terminal can still shape the moves
    Q: Array
    R: Array
    Qy: Array
    Rdu: Array
    T: Array
    S: Array
    Ty: Array
    Th: Array
    Sh: Array
    w: float | None  # radians per sample; None: chosen for the plant
    period: int | None  # samples; never None for "periodic"
    sigma: float | None  # None: a small share of each row's span
    delay: int  # samples
    solver: SolverName
    deadline: float  # seconds
    pins: Array  # (m,): the value of each input that is not free to move, or NaN
    nonlinear: bool = False  # whether it predicts by the plant's equations
    preview: bool = False  # whether the cost can look ahead along a path

    @property
    def pinned(self) -> Mask:
        return ~np.isnan(self.pins)


@dataclass(frozen=True, eq=False)
class Sensors:
    """What the estimator reads: y - y_op = C (x - x_op) + Cd d, and Bd d adds to x(k+1).

    Here x is the state of the plant's model. A standard deviation that is None follows the spans.
    """

    # "outputs": y is the plant's outputs, with their feedthrough. "rows": it is any rows of x.
    # "state": it is x itself, with no noise, and only d is estimated.
    reads: Literal["outputs", "rows", "state"]
    names: tuple[str, ...]  # (r,)
    C: Array  # (r, x)
    y_op: Array
    measurement_std: Array
    process_std: Array | None  # (x,), per sample
    initial_std: Array | None  # (x,)
    Bd: Array  # (x, q), discrete
    Cd: Array  # (r, q)
    disturbance_std: Array | None  # (q,), the drift of d per sample
    disturbances: tuple[str, ...]  # (q,), their names


@dataclass(frozen=True, eq=False)
class Robust:
    """G w adds to x(k+1), where nothing is known of w but that |w| <= w_max."""

    G: Array  # discrete
    w_max: Array

    @property
    def pushes(self) -> Array:
        return np.asarray(self.G * self.w_max)


@dataclass(frozen=True, eq=False)
class AlarmSettings:
    """The `[alarms]` table."""

    on_bad_sensor: Reaction = "coast"
    u_safe: Array | None = None
    sensor_min: Array | None = None  # (r,)
    sensor_max: Array | None = None
    missing_after: int = 5  # samples
    ignore: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Config:
    """A validated loop. Loading `document` gives the same loop again."""

    name: str
    source: str  # the file or preset, for messages; empty for a dict
    plant: Plant = field(repr=False)
    limits: Limits = field(repr=False)
    tuning: Tuning = field(repr=False)
    sensors: Sensors | None = field(repr=False)
    document: dict[str, Any] = field(repr=False)  # strict JSON: the keys given, matrices inline
    robust: Robust | None = field(repr=False, default=None)
    alarms: AlarmSettings = field(repr=False, default_factory=AlarmSettings)
    # By table: the keys that were chosen for this plant. Adding them to `document` changes nothing.
    chosen: dict[str, dict[str, Any]] = field(repr=False, default_factory=dict)
    # `document` as it was written, if the terminal had to be changed.
    written: dict[str, Any] | None = field(repr=False, default=None)
    # By table: the keys that add a state-space object's outputs, once a reference names them.
    spare_outputs: dict[str, Any] = field(repr=False, default_factory=dict)

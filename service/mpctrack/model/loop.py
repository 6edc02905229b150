"""Everything that describes one loop, in absolute engineering units.

Sizes: n states, m inputs, c coupled rows, p measurements, q disturbances.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from mpctrack.model.arrays import Array

Kind = Literal["standard", "mpct", "periodic", "hmpc"]
SolverName = Literal["auto", "active-set", "osqp", "ecos", "clarabel"]


@dataclass(frozen=True, eq=False)
class Plant:
    """x(k+1) - x_op = A (x(k) - x_op) + B (u(k) - u_op), sampled every `dt` seconds."""

    A: Array  # (n, n)
    B: Array  # (n, m)
    dt: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    x_op: Array
    u_op: Array


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on states, inputs and input steps, and lower <= E x + F u <= upper.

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


@dataclass(frozen=True, eq=False)
class Tuning:
    """The `[controller]` table. Weights are full positive definite matrices."""

    kind: Kind
    N: int
    Q: Array
    R: Array
    T: Array
    S: Array
    Th: Array
    Sh: Array
    w: float | None  # radians per sample; None: chosen for the plant
    period: int | None  # samples; never None for "periodic"
    sigma: float | None  # None: a small share of each row's span
    delay: int  # samples
    solver: SolverName
    deadline: float  # seconds


@dataclass(frozen=True, eq=False)
class Sensors:
    """The `[estimator]` table: y - y_op = C (x - x_op) + Cd d, and Bd d adds to x(k+1).

    A standard deviation that is None is chosen for the plant.
    """

    C: Array  # (p, n)
    y_op: Array
    measurement_std: Array
    process_std: Array | None  # (n,), per sample
    initial_std: Array | None  # (n,)
    Bd: Array  # (n, q), discrete
    Cd: Array  # (p, q)
    disturbance_std: Array | None  # (q,), the drift of d per sample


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

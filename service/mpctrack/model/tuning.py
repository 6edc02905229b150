"""A controller's formulation, horizon and weights."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from mpctrack.model.arrays import Array, Mask

Kind = Literal["standard", "mpct", "periodic", "hmpc"]
Terminal = Literal["equality", "lqr"]
SolverName = Literal["auto", "active-set", "osqp", "ecos", "clarabel", "piqp"]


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
    tail_spacing: float | None = None  # None: the tail keeps the limits at every step
    max_iterations: int | None = None  # of a nonlinear step; None: until it converges
    # Over the plant's signals (x, u, y). Either may be empty, which stands for none.
    # Those that are weighed only while a reference asks for them:
    on_request: Mask = field(default_factory=lambda: np.zeros(0, bool))
    # Per second, the ramp of a set-point that gives none; inf for a step:
    pace: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def pinned(self) -> Mask:
        return ~np.isnan(self.pins)

"""The optimal control problem of a nonlinear loop, and all that its solver works on.

    minimise    sum over k < N of |e(k)|_stage^2  +  |e(N)|_P^2  +  |(ss, us) - reference|_offset^2
    subject to  s(k+1) = F(s(k), u(k)),   s(0) given,   and the limits
    where       e(k) = (s(k), u(k)) - (ss, us) - trajectory(k)

To *steer to a steady state* is MPCT: the trajectory is zero, and the artificial reference is any
solution of ss = F(ss, us). With N = 0 that finds the steady state nearest to the reference. To
*follow a trajectory*, (ss, us) and P are given instead.

An *iterate* is a table of a `System`'s signals (s, u), in internal units. It has a row for each of
the steps 0 to N, and a last one for (ss, us). The *variables* of a step from it are

    (change of s, change of u, w, 1),   and (ss, us) changes by `steady` @ those.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.formulations.nonlinear.limits import Limits
from mpctrack.formulations.nonlinear.terminal import Terminal
from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.integrator import Integrator
from mpctrack.solvers.qp.kernel import Work

# The parts of the cost. Some steps at the start and at the end may have weights of their own.
EARLY, STAGE, LATE, END, OFFSET = range(5)

SETTINGS = np.dtype(
    [
        ("tolerance", np.float64),  # spans: what may be left to go after the last step
        ("iterations", np.int64),  # at most
        ("patience", np.int64),  # iterations, after which a cost that hardly falls is enough
        ("is_capped", np.bool_),  # whether the last of them is taken whole, and counts as converged
    ],
    align=True,
)
PROGRESS = np.dtype(
    [
        ("stop", np.float64),  # by jit.clock
        ("lap", np.float64),  # seconds for an iteration
        ("damping", np.float64),
        ("defect", np.float64),  # the size of all defects
        ("largest_defect", np.float64),  # in spans
        ("iterations", np.int64),
        ("substeps", np.int64),
        ("next_substeps", np.int64),
        ("shift", np.int64),  # samples by which the iterate has moved on since the last QP
        ("keeps_limits", np.bool_),
        ("is_undefined", np.bool_),  # whether the equations' domain stopped the search
    ],
    align=True,
)


class Wiring(NamedTuple):
    """Where the variables of a plant's equations are among a `System`'s signals."""

    dt: float
    fewest_substeps: int
    origin: Array
    unit: Array
    state_spans: Array  # in the user's units
    variables: Indices  # the signal of each state, and of each input as it acts after its dead time
    lowest: Array  # of each of those: an input never leaves its limits, even by rounding
    highest: Array
    copies: Indices  # for each past value in s: the signal that it will hold next


class Givens(NamedTuple):
    """What a linearisation reads besides the iterate, in the user's units."""

    first: Array  # x(0), since rounding through internal units could take an empty tank below zero
    measured: Array  # (N + 1, v); the last row holds in the steady state
    estimates: Array  # the disturbances, and then the parameters


class Shooting(NamedTuple):
    wiring: Wiring
    givens: Givens
    fine: Integrator
    coarse: Integrator
    reached: Array  # (groups of shots, states, lanes), in the user's units
    foreseen: Array  # (N + 1, estimates): what adds to those in each shot
    drift: Array  # (n,): by how much ss is to move in a sample, where it rides on a trajectory
    weights: Array  # (shots, n): what a defect counts


class Riccati(NamedTuple):
    """Over the variables, and padded."""

    steady: Array  # (n + m, variables)
    errors: Array  # (N + 2, n + m): each e(k), and the offset
    gradients: Array  # (N + 2, variables): of each step's cost
    hessians: Array  # (parts, variables, variables)
    # Row j of `laws[k]` gives input j of step k from the other variables, and the last table gives
    # w. To each adds its z, times its entry of `roots`.
    laws: Array
    roots: Array
    carried: Array  # (1, variables): one for those that pass from step to step unchanged
    hessian: Array  # of the cost to go; only its last row, and not that column, is the gradient
    product: Array  # scratch from here on
    bends: Array
    moves: Array
    balance: Array
    pivots: Indices


class Subproblem(NamedTuple):
    """The tables are as those of `Limits`."""

    hard: Work
    soft: Work
    standing: Array  # the limits' values at the iterate
    values: Array  # and after the step; the kernel has them flat
    adjoint: Array  # (3, variables), scratch


class Problem(NamedTuple):
    """The padded arrays are marked."""

    N: int
    n: int
    m: int
    freedoms: int  # the length of w; zero to follow a trajectory
    free: Mask  # (n + m,): the states, and the inputs that may move
    spans: Array
    previous: Array  # (n + m,): the move before step 0, after n zeros
    trajectory: Array  # (N + 1, n + m)
    reference: Array  # (n + m,)
    weights: Array  # (parts, n + m, n + m); that of the END is made from `terminal.P`
    parts: Indices  # the row of the iterate at which each begins, and the number of rows
    limits: Limits
    terminal: Terminal
    # The search:
    seconds: Array  # (1,): that it may take
    settings: NDArray[Any]  # one SETTINGS
    progress: NDArray[Any]  # one PROGRESS
    iterate: Array
    step: Array  # (N + 2, variables), padded
    jacobians: Array  # (N + 1, n, variables), padded: [A, B, 0, the defect] of each shot
    shooting: Shooting
    riccati: Riccati
    subproblem: Subproblem

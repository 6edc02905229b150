"""Sequential quadratic programming, by Gauss and Newton's method with a line search:

minimise    sum over k < N of |(s(k) - ss, u(k) - us)|_stage^2 + |s(N) - ss|_P^2
            + |(ss, us) - reference|_offset^2
subject to  s(k+1) = F(s(k), u(k)),   s(0) given,   ss = F(ss, us),   and the limits

With N = 0 it finds the equilibrium inside the limits that is nearest to the reference.
"""

import math
from time import perf_counter

import numpy as np

from mpctrack.formulations.nonlinear import terminal
from mpctrack.formulations.nonlinear.limits import limits_of
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.model.system import System
from mpctrack.solvers.sqp import shooting
from mpctrack.solvers.sqp.shooting import Givens, Model
from mpctrack.solvers.sqp.stepping import Worth
from mpctrack.solvers.sqp.subproblem import Subproblem

_OPTIMAL, _RELAXED, _FALLBACK = Status  # looking up an enum's member is slow

_MOST_ITERATIONS, _MOST_WHEN_SOFT = 80, 30
_CONVERGED = 2e-6  # spans: what is left to go after the last step
_LOOSENING = 1.25  # with each iteration: slow progress means that the cost is all but flat
_NEAR = 1e-3  # spans: from here on, steps shrink by a steady factor
_SHORTEST_SHARE = 1e-5
_SUFFICIENT = 0.05  # of the decrease that the step's slope promises
_PRICE_KEPT = 0.9  # from one iteration to the next; a price that fell freely would allow cycles
_SHRINKS = 0.7  # a step this much shorter than the last one shows convergence
_LINEAR = 0.05  # defects per length of step, under which the linearisation has held
_USABLE = 1e-2  # spans: the largest defect of a plan that is worth following
_LEAST_WEIGHT = 1.0
_KEPT = 1e-7  # spans


class Sqp:
    """Set the `iterate`, the givens and the arrays of `subproblem`, and then `solve`."""

    def __init__(self, system: System, model: Model, givens: Givens) -> None:
        N, self._spans = len(givens.measured) - 1, system.state_span
        limits = limits_of(system, N)
        self.shooting = work = shooting.shooting_of(model, givens, _weights(system, N))
        tail = limits.late[: len(limits.strides) * len(limits.rows)]
        self.terminal = terminal.terminal_of(
            system,
            work.slopes[-1],
            limits.rows,
            limits.earlier,
            limits.strides,
            tail.reshape(len(limits.strides), len(limits.rows), system.n),
        )
        self.subproblem = Subproblem(system, limits, work, self.terminal)
        self.iterate, self._share, self._substeps = work.iterate, work.share, work.substeps
        self._linearise = bind(shooting.linearise, boxed(work))
        self._count_substeps = bind(shooting.count_substeps, boxed(work))
        self._renew = bind(terminal.renew, boxed(self.terminal)) if N else lambda: None
        self._defect, self._next_substeps = math.inf, model.fewest_substeps
        # Of the last solve:
        self.is_undefined = False  # whether the equations' domain stopped it
        self.keeps_limits = False
        self.has_improved = False  # whether it took any step
        self.lap = 0.0  # seconds for an iteration
        if N:  # so that there is a regulator even if the first artificial reference has none
            work.slopes[-1] = np.hstack([system.A, system.B])
            self._renew()

    def forget(self) -> None:
        self.subproblem.forget()
        self._next_substeps = self.shooting.model.fewest_substeps

    def solve(self, stop: float, most: int = _MOST_ITERATIONS) -> Status:
        """`relaxed` if a limit has to give way, or if the plan is sound but not yet the best."""
        problem, damping, began = self.subproblem, self.subproblem.damping, perf_counter()
        is_soft, retries, price, last, damping[0] = False, 2, 0.0, 0.0, 0.0
        self.has_improved = False
        if not self._start(stop):
            return _FALLBACK
        for iteration in range(1, most + 1):
            self._renew()
            worth = problem.solve(is_soft, stop)
            if worth is None and not is_soft:
                is_soft, worth = True, problem.solve(True, stop)
            if worth is None or worth[3] == math.inf:
                return _FALLBACK
            cost, slope, curvature, length, squares, hard, soft = worth
            self.keeps_limits, self.lap = soft < _KEPT, (perf_counter() - began) / iteration

            tolerance = min(_CONVERGED * _LOOSENING**iteration, _NEAR)
            if length < tolerance or (length < _NEAR and length * length < tolerance * last):
                self._share[0] = 1.0
                problem.take()
                # Far from the solution, a linearisation may have no room though the problem has.
                if self.keeps_limits or not (retries and self._has_room(stop)):
                    return _OPTIMAL if self.keeps_limits else _RELAXED
                is_soft, retries, last, price = False, retries - 1, 0.0, 0.0
                continue

            # The merit is the cost plus a price on what is amiss, which makes the step a descent.
            amiss = self._defect + hard
            needed = (2 * slope + curvature) / amiss if amiss > 1e-12 else 0.0
            price = max(needed, math.sqrt(max(2 * cost, 0.0)), _PRICE_KEPT * price)
            share = self._search(worth, price, length < _SHRINKS * last, stop)
            problem.take()
            self.has_improved |= share > 0
            if share * length > _NEAR:
                self._refine(stop)
            is_late = perf_counter() + 2 * self.lap > stop
            if not share or is_late or (soft >= _KEPT and iteration >= _MOST_WHEN_SOFT):
                break
            # A step that had to be cut shows a curvature that Gauss and Newton leave out.
            if share < 1:
                damping[0] += (damping[0] + curvature / squares) * min(1 / share - 1, 3.0)
            else:
                damping[0] /= 4
            last = length * (share == 1)
        return _RELAXED if abs(self.shooting.defects / self._spans).max() < _USABLE else _FALLBACK

    def misfit(self, stop: float) -> float:
        """The size of the iterate's defects."""
        self._start(stop)
        return self._defect

    def _start(self, stop: float) -> bool:
        """Linearise at the iterate. Returns whether the equations have a value there."""
        self._share[0], self._substeps[0] = 0.0, self._next_substeps
        self._defect = self._linearise()
        self._refine(stop)
        self.is_undefined = self._defect == math.inf
        return not self.is_undefined

    def _has_room(self, stop: float) -> bool:
        return self._start(stop) and self.subproblem.solve(False, stop) is not None

    def _search(self, worth: Worth, price: float, shrinks: bool, stop: float) -> float:
        """The share of the step to take, or zero. It leaves the linearisation there."""
        _, slope, curvature, _, squares, hard, _ = worth
        descent, share = slope - price * (self._defect + hard), 1.0
        while share > _SHORTEST_SHARE and perf_counter() < stop:
            self._share[0] = share
            defect = self._linearise()
            change = share * (slope + share * curvature / 2 - price * hard)
            change += price * (defect - self._defect)
            # Near the solution a good step may raise the merit, by the square of its length.
            is_good = shrinks and share == 1 and defect < _LINEAR * math.sqrt(squares)
            if is_good or change <= _SUFFICIENT * share * descent:
                self._defect, self.is_undefined = defect, False
                return share
            self.is_undefined = defect == math.inf
            share *= 0.25 if self.is_undefined else 0.5
        self._share[0] = 0.0
        self._linearise()
        return 0.0

    def _refine(self, stop: float) -> None:
        """Take more substeps until they are accurate. Fewer wait for the next sample."""
        self._next_substeps = self._count_substeps()
        while self._next_substeps > self._substeps[0] and perf_counter() < stop:
            self._substeps[0] = self._next_substeps
            self._defect = self._linearise()
            self._next_substeps = self._count_substeps()


def _weights(system: System, N: int) -> Array:
    """(N + 1, n): the root of what it costs to mend a unit of each defect, at the operating point.

    Times the root of twice the cost, it bounds the defect's multiplier while no limit is active.
    """
    assert system.regulator is not None
    n, P = system.n, system.regulator.P
    at_rest = system.offset + N * system.stage + np.pad(P, (0, system.m))
    moves = np.linalg.pinv(system.dynamics())[:, :n]
    if not N:  # the offset is then about the square of a distance in spans
        spans = np.append(system.state_span, system.input_span)
        lengths = np.linalg.norm(moves / spans[:, None], axis=0)
        return np.array([np.hypot(lengths, 1 / system.state_span)])
    costs = np.sum(moves * (at_rest @ moves), axis=0)
    return np.sqrt(np.vstack([np.tile(np.diag(P), (N, 1)), costs]) + _LEAST_WEIGHT)

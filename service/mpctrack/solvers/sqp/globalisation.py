"""What makes the search converge from afar: a line search, and Levenberg-Marquardt damping.

The line search backtracks until Armijo's condition holds for an exact penalty function: the cost,
plus a *merit parameter* times the defects and the violations of hard limits, as in the l1 merit
function of Nocedal and Wright, Numerical Optimization, chapter 18.
"""

import math
from typing import NamedTuple

from mpctrack.jit import inline
from mpctrack.jit.algebra import dot
from mpctrack.jit.matrices import dot_rows, multiply
from mpctrack.solvers.qp.kernel import Work
from mpctrack.solvers.sqp.problem import Problem
from mpctrack.solvers.sqp.shooting import linearise

NEAR = 1e-3  # spans: steps shorter than this shrink by a steady factor, and change no substeps

_SHORTEST_SHARE = 1e-5
_SUFFICIENT = 0.05  # of the decrease that the step's slope promises
_PARAMETER_KEPT = 0.9  # from one iteration to the next; one that fell freely would allow cycles
_SHRINKS = 0.7  # a step this much shorter than the last one shows convergence
_LINEAR = 0.05  # defects per length of step, under which the linearisation has held


class Step(NamedTuple):
    """A share t of it costs `cost + slope t + curvature t^2 / 2`, with the penalties at most."""

    cost: float
    slope: float
    curvature: float
    length: float  # its largest entry, in spans
    squares: float  # the sum of those of its entries
    hard: float  # the violation of the hard limits before it
    soft: float  # and that of the soft ones after it


@inline
def appraise(problem: Problem, is_soft: bool) -> Step:
    work, step, signals = problem.riccati, problem.step, len(problem.free)
    length = squares = cost = slope = curvature = 0.0
    for k in range(len(step)):
        for i in range(signals):
            length = max(length, abs(step[k, i]) / problem.spans[i])
            squares += step[k, i] ** 2
    for part in range(len(problem.weights) - (not problem.freedoms)):
        first, end = problem.parts[part], problem.parts[part + 1]
        multiply(
            work.bends[first:end], None, step[first:end], work.hessians[part], len(work.hessian)
        )
        for k in range(first, end):
            slope += dot_rows(work.gradients, k, step, k)
            curvature += dot_rows(work.bends, k, step, k)
            cost += dot(work.gradients[k], work.errors[k], signals) / 2
    for i in range(signals):  # the offset's gradient is in w alone
        offset = work.errors[-1]
        cost += offset[i] * dot(problem.weights[-1, i], offset, signals) / 2

    qp = problem.subproblem.soft if is_soft else problem.subproblem.hard
    standing, hard, soft = problem.subproblem.standing.reshape(-1), 0.0, 0.0
    for i in range(len(standing)):
        before, penalty = _violation(qp, i, standing[i]), qp.block.penalty[i]
        if is_soft and penalty < math.inf:
            after = _violation(qp, i, qp.values[i])
            slope, soft = slope + penalty * (after - before), soft + after
        else:
            hard += before
    length = length if squares < math.inf else math.inf
    return Step(cost, slope, max(curvature, 0.0), length, squares, hard, soft)


@inline
def merit_parameter(problem: Problem, step: Step, last: float) -> float:
    """Large enough to make the step a direction of descent."""
    infeasibility = problem.progress[0].defect + step.hard
    needed = (2 * step.slope + step.curvature) / infeasibility if infeasibility > 1e-12 else 0.0
    return float(max(needed, math.sqrt(max(2 * step.cost, 0.0)), _PARAMETER_KEPT * last))


@inline
def line_search(problem: Problem, step: Step, parameter: float, last_length: float) -> float:
    """The share of the step to take, or zero. It leaves the linearisation there."""
    progress, share = problem.progress[0], 1.0
    descent = step.slope - parameter * (progress.defect + step.hard)
    while share > _SHORTEST_SHARE:
        defect = linearise(problem, share)
        if defect != defect:
            break
        change = share * (step.slope + share * step.curvature / 2 - parameter * step.hard)
        change += parameter * (defect - progress.defect)
        # Near the solution a good step may raise the merit, which is the Maratos effect.
        is_converging = share == 1 and step.length < _SHRINKS * last_length
        is_good = is_converging and defect < _LINEAR * math.sqrt(step.squares)
        progress.is_undefined = defect == math.inf
        if is_good or change <= _SUFFICIENT * share * descent:
            progress.defect = defect
            return share
        share *= 0.25 if progress.is_undefined else 0.5
    return 0.0


@inline
def damp(problem: Problem, step: Step, share: float) -> None:
    """A step that had to be cut shows a curvature that the Gauss-Newton Hessian leaves out."""
    progress = problem.progress[0]
    if share < 1:
        more = progress.damping + step.curvature / step.squares
        progress.damping += more * min(1 / share - 1, 3.0)
    else:
        progress.damping /= 4


@inline
def _violation(qp: Work, i: int, value: float) -> float:
    return float(max(value - qp.block.upper[i], qp.block.lower[i] - value, 0.0))

"""Sequential quadratic programming (SQP) with the Gauss-Newton Hessian, for a `Problem`."""

import math

from mpctrack.formulations.nonlinear.terminal import renew
from mpctrack.jit import Box, entry, inline
from mpctrack.jit.clock import now
from mpctrack.solvers.sqp import subproblem
from mpctrack.solvers.sqp.globalisation import (
    NEAR,
    Step,
    appraise,
    damp,
    line_search,
    merit_parameter,
)
from mpctrack.solvers.sqp.problem import Problem
from mpctrack.solvers.sqp.riccati import factorise
from mpctrack.solvers.sqp.shooting import linearise, refine

# What a search has come to. A rough plan does not yet agree with the equations, but it does answer
# to the present state. A sound one agrees with them, but breaks a limit or is not the best.
NOTHING, ROUGH, SOUND, BEST = range(4)

_MOST_WHEN_SOFT = 30  # iterations
_LOOSENING = 1.25  # of the tolerance with each iteration: slow progress means a flat cost
_FLAT = 1e-3  # of the cost
_USABLE = 1e-2  # spans: the largest defect of a sound plan
_KEPT = 1e-7  # spans


@entry
def solve(box: Box[Problem]) -> int:
    """From the iterate. Returns what the search has come to."""
    return _solve(box.value)


@entry
def expand(box: Box[Problem]) -> float:
    """Linearise at the iterate, and run the Riccati recursion. Returns the size of the defects."""
    if _start(box.value):
        factorise(box.value)
    return float(box.value.progress[0].defect)


@inline
def _solve(problem: Problem) -> int:
    progress, settings, began = problem.progress[0], problem.settings[0], now()
    is_soft, retries, parameter, last, failure = False, 2, 0.0, 0.0, NOTHING
    if not _start(problem):
        return NOTHING
    for iteration in range(1, settings.iterations + 1):
        if problem.N and problem.freedoms:
            renew(problem.terminal, problem.limits, problem.jacobians[-1])
        while not subproblem.solve(problem, is_soft):
            if is_soft or now() > progress.stop:
                return failure
            is_soft = True
        step = appraise(problem, is_soft)
        if step.length == math.inf:
            return failure
        progress.keeps_limits, progress.iterations = step.soft < _KEPT, iteration
        progress.lap = (now() - began) / iteration

        is_last = settings.is_capped and iteration == settings.iterations
        if is_last or _has_converged(step.length, last, settings.tolerance, iteration):
            _take(problem, 1.0)
            # Far from the solution, a linearisation may have no room though the problem has.
            if progress.keeps_limits or is_last or not (retries and _has_room(problem)):
                return BEST if progress.keeps_limits else SOUND
            is_soft, retries, last, parameter = False, retries - 1, 0.0, 0.0
            continue

        if iteration > settings.patience and _is_flat(problem, step):
            return BEST
        parameter = merit_parameter(problem, step, parameter)
        share = line_search(problem, step, parameter, last)
        if not share:
            break
        _take(problem, share)
        progress.largest_defect, failure = _largest_defect(problem), ROUGH
        if share * step.length > NEAR:
            refine(problem)
        is_late = now() + 2 * progress.lap > progress.stop or progress.defect != progress.defect
        if is_late or (not progress.keeps_limits and iteration >= _MOST_WHEN_SOFT):
            break
        damp(problem, step, share)
        last = step.length * (share == 1)
    if progress.largest_defect < _USABLE:
        return SOUND
    return NOTHING if progress.is_undefined else failure


@inline
def _start(problem: Problem) -> bool:
    """Linearise at the iterate. Returns whether the equations have a value there, in time."""
    progress = problem.progress[0]
    progress.stop, progress.damping = now() + problem.seconds[0], 0.0
    return _relinearise(problem)


@inline
def _relinearise(problem: Problem) -> bool:
    progress = problem.progress[0]
    progress.substeps = progress.next_substeps
    progress.defect = linearise(problem, 0.0)
    refine(problem)
    progress.is_undefined = progress.defect == math.inf
    progress.largest_defect = _largest_defect(problem)
    return bool(progress.defect < math.inf)


@inline
def _has_room(problem: Problem) -> bool:
    return _relinearise(problem) and subproblem.solve(problem, False)


@inline
def _has_converged(length: float, last: float, tolerance: float, iteration: int) -> bool:
    """Whether this step is within the tolerance, or the next would be at the present rate."""
    near = max(NEAR, 10 * tolerance)
    tolerance = min(tolerance * _LOOSENING**iteration, near)
    return length < tolerance or (length < near and length * length < tolerance * last)


@inline
def _is_flat(problem: Problem, step: Step) -> bool:
    """Whether the iterate is a legal motion, and the step would hardly lower its cost."""
    is_legal = problem.progress[0].largest_defect < NEAR and step.hard + step.soft < _KEPT
    return is_legal and abs(step.slope + step.curvature / 2) < _FLAT * step.cost


@inline
def _take(problem: Problem, share: float) -> None:
    for k in range(len(problem.iterate)):
        for i in range(len(problem.free)):
            problem.iterate[k, i] += share * problem.step[k, i]


@inline
def _largest_defect(problem: Problem) -> float:
    largest, one = 0.0, len(problem.riccati.hessian) - 1
    for i in range(problem.n):
        own = 0.0
        for k in range(len(problem.shooting.weights)):
            own = max(own, abs(problem.jacobians[k, i, one]))
        largest = max(largest, own / problem.spans[i])
    return largest

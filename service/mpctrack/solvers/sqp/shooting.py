"""Linearises the plant along an iterate, by direct multiple shooting.

Each step but N is shot to the next, and an artificial reference to itself. A *defect* is by how
much a shot misses.
"""

import math

from mpctrack.jit import inline
from mpctrack.jit.clock import now
from mpctrack.jit.matrices import copy_rows
from mpctrack.jit.simd import LANES
from mpctrack.model.integrator import Integrator, better_count, error_of, integrate
from mpctrack.solvers.sqp.problem import Problem

_FARTHEST = 1e30


@inline
def linearise(problem: Problem, share: float) -> float:
    """At the iterate plus a share of the step. Returns the size of the defects: infinite if the
    equations have no value there, and NaN if time has run out."""
    work, progress, size = problem.shooting, problem.progress[0], 0.0
    for group in range(len(work.reached)):
        points = _load(problem, work.fine, group * LANES, share)
        is_done = integrate(work.fine, points, work.wiring.dt, progress.substeps, progress.stop)
        if not is_done or now() > progress.stop:
            return math.nan
        copy_rows(work.fine.registers, work.reached[group])
        size += _read(problem, group * LANES, points, share)
    return size if size < _FARTHEST else math.inf


@inline
def refine(problem: Problem) -> None:
    """Linearise at the iterate again, with more substeps, until they are accurate. Fewer wait for
    the next sample."""
    work, progress, wiring = problem.shooting, problem.progress[0], problem.shooting.wiring
    while progress.defect == progress.defect:
        error, substeps = 0.0, progress.substeps
        for group in range(len(work.reached)):
            points = _load(problem, work.coarse, group * LANES, 0.0)
            integrate(work.coarse, points, wiring.dt, substeps // 2, progress.stop)
            worst = error_of(work.reached[group], work.coarse, points, wiring.state_spans)
            error = worst if worst > error or worst != worst else error
        if now() > progress.stop:
            return
        progress.next_substeps = better_count(work.fine, error, substeps, wiring.fewest_substeps)
        if progress.next_substeps <= substeps:
            return
        progress.substeps = progress.next_substeps
        progress.defect = linearise(problem, 0.0)


@inline
def _load(problem: Problem, integrator: Integrator, first: int, share: float) -> int:
    """Put shots in the lanes of the registers, from this one on. Returns how many."""
    N, wiring, givens = problem.N, problem.shooting.wiring, problem.shooting.givens
    registers, states, sources = integrator.registers, integrator.states, integrator.sources
    points = min(len(problem.shooting.weights) - first, LANES)
    for i in range(len(wiring.variables)):
        j, place = wiring.variables[i], i if i < states else i - states + sources
        for lane in range(points):
            k = first + lane
            value = wiring.origin[j] + wiring.unit[j] * _signal(problem, k + (k == N), j, share)
            registers[place, lane] = min(max(value, wiring.lowest[i]), wiring.highest[i])
    for i in range(states if first == 0 and N > 0 else 0):
        registers[i, 0] = givens.first[i]
    v, measured, estimates = sources + problem.m, givens.measured.shape[1], givens.estimates
    for lane in range(points):
        k = first + lane
        for i in range(measured):
            registers[v + i, lane] = givens.measured[k, i]
            registers[v + measured + len(estimates) + i, lane] = givens.measured[min(k + 1, N), i]
        for i in range(len(estimates)):
            registers[v + measured + i, lane] = estimates[i] + problem.shooting.foreseen[k, i]
    return int(points)


@inline
def _read(problem: Problem, first: int, points: int, share: float) -> float:
    """Write the Jacobians and the defects of those shots. Returns the size of the defects."""
    work, jacobians, N, n = problem.shooting, problem.jacobians, problem.N, problem.n
    wiring, fine, results = work.wiring, work.fine, work.fine.registers[work.fine.results :]
    one, size = n + problem.m + problem.freedoms, 0.0
    for lane in range(points):
        k, squares = first + lane, 0.0
        for i in range(n):
            if i < fine.values:
                reached = (results[i, lane] - wiring.origin[i]) / wiring.unit[i]
            else:
                reached = _signal(problem, k + (k == N), wiring.copies[i - fine.values], share)
            defect = reached - _signal(problem, k + 1, i, share) - (k == N) * work.drift[i]
            jacobians[k, i, one] = defect
            squares += (work.weights[k, i] * defect) ** 2
        size += math.sqrt(squares)
    is_finite = True
    for place in range(len(fine.rows)):
        i, j = fine.rows[place], wiring.variables[fine.columns[place]]
        scale, entries = wiring.unit[j] / wiring.unit[i], results[fine.values + place]
        if first == 0 and N > 0 and j < n:
            entries[0] = 0.0  # nothing can change the first state, and this may be all but infinite
        for lane in range(points):
            jacobians[first + lane, i, j] = scale * entries[lane]
            is_finite &= abs(scale * entries[lane]) < _FARTHEST
    return size if is_finite else math.inf


@inline
def _signal(problem: Problem, row: int, j: int, share: float) -> float:
    value = problem.iterate[row, j]
    return float(value + share * problem.step[row, j] if share else value)

"""Integrates several points over a sample by the classical Runge-Kutta method (RK4).

The sensitivities are integrated like states, so they give the exact Jacobian of the steps taken.
"""

import math
from typing import NamedTuple

from mpctrack.jit import inline
from mpctrack.jit.clock import now
from mpctrack.jit.native import address, call
from mpctrack.jit.simd import LANES, fma, load, padded, store
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.equations import MOST_SUBSTEPS

# Errors over one sample, in spans.
_ACCURATE, _PASSABLE = 2e-6, 1e-2
_USUAL = 64  # substeps
_CHEAP = 100_000  # substeps times operations: about a millisecond
_GAIN_OF_HALVING = 40.0  # it is 16 for fourth order; more keeps the count from going to and fro


class Compiled(NamedTuple):
    """A plant's equations as machine code. It can be pickled.

    The registers hold, in turn: x and its sensitivities; the sources (u, v, the estimates, and v at
    the end of the sample); and the results. Those of "rates" are the rates of x and of the
    sensitivities. Those of "reading" are x, the outputs, and the entries of the Jacobian of both.
    """

    code: bytes
    operations: int  # in the rates
    seeds: Array  # the sensitivities at the start of a sample
    states: int
    results: int  # the register at which they begin
    values: int  # states and outputs
    rows: Indices  # of each entry: a state or an output
    columns: Indices  # of each entry: a state at the start of the sample, or a varied source


class Integrator(NamedTuple):
    """`Compiled` equations at work. A register has a lane for each point."""

    rates: int
    reading: int
    operations: int
    seeds: Array
    states: int
    results: int
    values: int
    rows: Indices
    columns: Indices
    sources: int  # the register at which they begin
    registers: Array
    before: Array  # x and its sensitivities, at the start of a step
    after: Array


def integrator_of(equations: Compiled) -> Integrator:
    code, *layout = equations
    moving = equations.states + len(equations.seeds)
    size = equations.results + max(moving, equations.values + len(equations.rows))
    arrays = padded(size, LANES), padded(moving, LANES), padded(moving, LANES)
    return Integrator._make(
        [address(code, "rates"), address(code, "reading"), *layout, moving, *arrays]
    )


@inline
def integrate(work: Integrator, points: int, dt: float, substeps: int, stop: float) -> bool:
    """From the states and the sources in the registers to the reading; zero steps only read them.
    Returns False if the clock has passed `stop` on the way."""
    z, before, after, rates = work.registers, work.before, work.after, work.results
    for i in range(len(work.seeds)):
        for lane in range(LANES):
            z[work.states + i, lane] = work.seeds[i]
    h = dt / max(substeps, 1)
    for substep in range(substeps):
        if substep % _USUAL == _USUAL - 1 and now() > stop:
            return False
        call(work.rates, z, points)
        for i in range(work.sources):
            start, rate = load(z, i, 0), load(z, rates + i, 0)
            store(before, i, 0, start)
            store(after, i, 0, fma(h / 6, rate, start))
            store(z, i, 0, fma(h / 2, rate, start))
        for reach in (h / 2, h):
            call(work.rates, z, points)
            for i in range(work.sources):
                rate = load(z, rates + i, 0)
                store(after, i, 0, fma(h / 3, rate, load(after, i, 0)))
                store(z, i, 0, fma(reach, rate, load(before, i, 0)))
        call(work.rates, z, points)
        for i in range(work.sources):
            store(z, i, 0, fma(h / 6, load(z, rates + i, 0), load(after, i, 0)))
    call(work.reading, z, points)
    return True


@inline
def error_of(fine: Array, coarse: Integrator, points: int, spans: Array) -> float:
    """Richardson's estimate, in spans, once `coarse` has taken half as many substeps as gave the
    registers `fine`. It is infinite if `coarse` has no value, and NaN if `fine` has none."""
    error = 0.0
    for i in range(len(spans)):
        for lane in range(points):
            if not abs(fine[i, lane]) < math.inf:
                return math.nan
            gap = abs(fine[i, lane] - coarse.registers[i, lane])
            error = max(error, gap / (15 * spans[i])) if gap == gap else math.inf
    return error


@inline
def usual_count(fewest: int) -> int:
    """The most substeps that are taken for the sake of accuracy."""
    return max(_USUAL, 4 * fewest)


@inline
def better_count(fine: Integrator, error: float, substeps: int, fewest: int) -> int:
    """Twice, half or just as many substeps as gave this error.

    A kink in the equations never lets them be accurate, and outside their domain no count helps,
    so neither is pursued to the limit. But steps that are far too long also give no value.
    """
    usual = usual_count(fewest)
    if not error < math.inf:
        is_cheap = error != error and substeps * fine.operations < _CHEAP
        return min(substeps * (2 if substeps < 4 * usual or is_cheap else 1), MOST_SUBSTEPS)
    if error > (_ACCURATE if substeps < usual else _PASSABLE):
        return min(2 * substeps, MOST_SUBSTEPS)
    is_ample = _GAIN_OF_HALVING * error < (_ACCURATE if substeps <= usual else _PASSABLE)
    return max(substeps // 2, fewest) if is_ample else substeps

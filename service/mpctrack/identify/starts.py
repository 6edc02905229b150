"""Starting values, by methods that need none themselves."""

import cmath
import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import correlate
from scipy.special import chdtri

from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, span
from mpctrack.identify.structure import LONGEST_DEAD_TIME, SHORTEST_LAG, Block, Branch, Structure
from mpctrack.model.arrays import Array

_RELOCATIONS = 6
_PAST_INPUTS, _PAST_READINGS = 20, 4  # samples from which an input is predicted
_FALSE_ALARMS = 1e-3


def scan(fit: Fit, source: int, blocks: list[Block]) -> Block:
    """The best of the `blocks` to add `source` to, at the best dead time.

    It is the cross-correlation of the innovations with each block's whitened response (Box and
    Jenkins), less what the parameters that `fit` has already could explain.
    """
    seen, structure, count = fit.seen, fit.structure, fit.seen.log.count
    drive = seen.drive(source, structure.start, structure.same_row)
    known = span(np.vstack([fit.basis, structure.noise.whiten(fit.sensitivities())]))[0]
    left = fit.innovations - known @ fit.innovations @ known
    stride = count / seen.count  # samples to an observation
    delays = math.ceil(LONGEST_DEAD_TIME * seen.count)
    merits = []
    for block in blocks:
        row = structure.noise.whiten(seen.of(block.response(Branch(source), drive)[0]))
        products = correlate(np.vstack([left, known]), row[None], method="fft")
        products = products[:, seen.count - 1 :][:, :delays]
        energy = np.cumsum(row**2)[::-1][:delays]
        beyond = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 1e-6 * energy[0] + 1e-200)
        merits.append(products[0] ** 2 / beyond)
    i, delay = np.unravel_index(np.argmax(merits), np.shape(merits))
    branch = Branch(source, 0, float(delay * stride))
    return replace(blocks[i], branches=(*blocks[i].branches, branch))


def relocated(
    seen: Observations, structure: Structure, y: Array, block: Block, order: int
) -> Block:
    """A block of this order, with full numerators, whose poles suit its sources and `y`.

    This is the Steiglitz-McBride iteration in partial fractions (Gustavsen and Semlyen's vector
    fitting): an ARX fit to signals that are filtered by the poles of the fit before.
    """
    count = seen.log.count
    branches = tuple(replace(branch, zeros=order - 1) for branch in block.branches)
    poles = [complex(-rate) for rate in np.geomspace(1 / count, 1, order + 2)[1:-1]]
    for _ in range(_RELOCATIONS):
        block = Block(branches, tuple(poles)).mirrored()
        echoes = seen.of(np.vstack([block.response(Branch(0, order - 1), y), np.ones(count)]))
        rows = np.vstack([echoes, seen.regressors(block, replace(structure, start="moving"))])
        basis, mixing = span(structure.noise.whiten(rows))
        weights = (basis @ structure.noise.whiten(seen.of(y)) @ mixing)[:order]
        old, residues = block.fractions(count)
        feedback = np.outer(np.expm1(old) / old, weights @ residues)
        roots = np.roots(np.poly(np.diag(np.expm1(old)) + feedback).real) + 1
        poles = [_pole(complex(z), count) for z in roots if z.imag >= 0]
    return Block(branches, tuple(poles))


def _pole(z: complex, count: int) -> complex:
    """In continuous time, where a root on the negative axis has no counterpart but a quick lag."""
    if not z.imag and z.real <= 0:
        return complex(-1)
    pole = cmath.log(z)
    rate = min(max(abs(pole.real), 0.1 / count), 1 / SHORTEST_LAG)
    return complex(math.copysign(rate, pole.real), pole.imag)


def has_feedback(seen: Observations) -> bool:
    """Whether past readings predict an input better than past inputs alone do.

    This is Granger's test, as a score test that an input's few large steps cannot mislead.
    """
    log = seen.log
    past = max(min(_PAST_INPUTS, log.count // (5 * len(log.u))), 1)
    windows = sliding_window_view(np.vstack([log.u - log.u[:, :1], seen.filled]), past + 1, axis=1)
    now, earlier = windows[..., -1], windows[..., :-1].transpose(0, 2, 1)
    basis = span(np.vstack([np.ones(now.shape[1]), *earlier[:-1]]))[0]
    moves, readings = (
        rows - rows @ basis.T @ basis for rows in (now[: log.moves], earlier[-1, -_PAST_READINGS:])
    )
    evidence = max((span(readings * move)[0].sum(axis=1) ** 2).sum() for move in moves)
    return bool(evidence > chdtri(_PAST_READINGS, _FALSE_ALARMS))

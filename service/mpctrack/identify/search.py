"""Finds the structures that explain an output best, by a stepwise search on a penalised likelihood.

A descent changes one thing at a time, and keeps a change that raises the likelihood by more than
it costs in complexity.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from mpctrack.identify.noise import Noise
from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, refine, solve
from mpctrack.identify.starts import relocated, scan
from mpctrack.identify.structure import Block, Branch, Start, Structure
from mpctrack.model.arrays import Array

_HIGHEST_ORDER = 8
_MOST_INTEGRATORS = 3
_LAGS = 8  # tried for a new channel, between a sample and the length of the log
_RUNAWAY = 10  # e-foldings over the log; a plant that grows by fewer is not shown to be unstable


class Search:
    """With a `noise` filter it tries every form. Without one it tries only one or two lags.

    Errors that are not whitened give no sound test of a richer form. Under `feedback` an input
    follows the reading in its own row, so no answer is sought there.
    """

    def __init__(self, seen: Observations, noise: Noise, feedback: bool) -> None:
        self._seen, self._noise, self._feedback = seen, noise, feedback
        self._is_plain = not noise.values
        self._count = seen.log.count
        self._sources: list[int] = np.flatnonzero(seen.log.moved).tolist()
        was_on = (seen.log.before(off=True) != seen.log.before(off=False)).any()
        self._starts: list[Start] = ["rest", "off", "moving"] if was_on else ["rest", "moving"]
        self._ends: set[object] = set()
        self._tried: dict[object, Fit] = {}  # the best of each form
        self._nothing = self._fit(Structure(noise=noise))

    def ranked(self, *seeds: Structure) -> list[Fit]:
        """Descends from no model, from the `seeds`, and from a model of all sources at once."""
        self._descend(self._nothing)
        for seed in seeds:
            self._descend(self._fit(replace(seed, noise=self._noise)))
        for fit in self._two_lags() if self._is_plain else [self._best_arx()]:
            self._descend(fit)
        return sorted(self._tried.values(), key=lambda fit: fit.score)

    def _allows(self, block: Block) -> bool:
        if self._is_plain:
            are_lags = all(pole.real < 0 and not pole.imag for pole in block.poles)
            return are_lags and block.order <= 2 and not block.integrators
        is_unproven = 0 < block.growth * self._count < _RUNAWAY
        is_small = block.order <= _HIGHEST_ORDER and block.integrators <= _MOST_INTEGRATORS
        return is_small and not is_unproven

    def _hums(self, structure: Structure) -> bool:
        """An oscillation that was there before the log and never decays is a disturbance."""
        pairs = (pole for block in structure.blocks for pole in block.poles if pole.imag)
        return structure.start == "moving" and any(abs(p.real) * self._count < 1 for p in pairs)

    def _fit(self, structure: Structure, rival: float = math.inf) -> Fit:
        if all(map(self._allows, structure.blocks)):
            fit = refine(self._seen, structure, rival=rival)
            if all(map(self._allows, fit.structure.blocks)) and not self._hums(fit.structure):
                if fit.score < self._tried.setdefault(structure.form, fit).score:
                    self._tried[structure.form] = fit
                return fit
        return self._nothing

    def _descend(self, best: Fit) -> None:
        """It takes the best of each kind of change in turn, until none has helped."""
        changes = [partial(self._placements, source) for source in self._sources]
        changes += [partial(self._beginnings)]
        changes += [partial(self._forms, source) for source in self._sources]
        idle = 0
        while idle < len(changes) and best.structure.form not in self._ends:
            changes.append(change := changes.pop(0))
            before = best
            for structure in change(before):
                best = min(best, self._fit(structure, best.score), key=lambda fit: fit.score)
            idle = 0 if best.score < before.score - best.penalty / 10 else idle + 1
        self._ends.add(best.structure.form)

    def _placements(self, source: int, fit: Fit) -> Iterator[Structure]:
        """The source with no channel, with poles of its own, or with those of another."""
        rest = fit.structure.without(source)
        if source in fit.structure.sources:
            yield rest
        own = [Block((), (complex(-rate),)) for rate in np.geomspace(1 / self._count, 1, _LAGS)]
        without = solve(self._seen, rest)
        yield rest.swapped(None, scan(without, source, own))
        if not self._is_plain:
            yield rest.swapped(None, scan(without, source, [Block((), (), 1), Block((), (), 2)]))
            # The noise of a model that lacks a channel hides that channel.
            unfiltered = solve(self._seen, replace(rest, noise=Noise()))
            yield replace(rest, noise=self._noise).swapped(None, scan(unfiltered, source, own))
        for block in rest.blocks:
            yield rest.swapped(block, scan(without, source, [block]))
            yield rest.swapped(block, replace(block, branches=(*block.branches, Branch(source))))
        for block in fit.structure.blocks:
            alone = tuple(branch for branch in block.branches if branch.source == source)
            if alone and alone != block.branches:
                yield rest.swapped(None, replace(block, branches=alone))

    def _beginnings(self, fit: Fit) -> Iterator[Structure]:
        structure = fit.structure
        yield from (replace(structure, start=s) for s in self._starts if s != structure.start)
        yield replace(structure, noise=self._noise)
        if not self._feedback:
            yield (flipped := replace(structure, same_row=not structure.same_row))
            if structure.same_row:  # a dead time may only be making up for that
                yield replace(flipped, blocks=tuple(map(_a_row_sooner, structure.blocks)))

    def _forms(self, source: int, fit: Fit) -> Iterator[Structure]:
        if source not in fit.structure.sources:
            return
        block, branch, _ = fit.numerators()[source]
        others = tuple(b for b in block.branches if b is not branch)
        options = [replace(block, branches=(*others, b)) for b in _numerators(branch)]
        if source == min(b.source for b in block.branches):
            options += [*_denominators(block), *([] if self._is_plain else self._anew(fit, block))]
        for option in options:
            proper = (replace(b, zeros=min(b.zeros, option.order - 1)) for b in option.branches)
            new = replace(option, branches=tuple(proper))
            if new.order and (new.poles, {*new.branches}) != (block.poles, {*block.branches}):
                yield fit.structure.swapped(block, new)

    def _anew(self, fit: Fit, block: Block) -> Iterator[Block]:
        """With new poles, from what the other blocks leave of the readings."""
        seen, structure = self._seen, fit.structure
        own = fit.coefficients[structure.blocks.index(block)] @ seen.signals(block, structure)
        y = seen.filled - fit.response() + own
        for order in range(max(block.order, 2), min(block.order + 2, _HIGHEST_ORDER) + 1):
            yield (new := self._relocated(structure, y, block, order))
            if order == 2:
                yield replace(new, branches=block.branches)

    def _relocated(self, structure: Structure, y: Array, block: Block, order: int) -> Block:
        new = relocated(self._seen, structure, y, block, order)
        return new if self._allows(new) else new.mirrored()

    def _two_lags(self) -> list[Fit]:
        """Common to all sources, from each start. Then the best with leads, and the best apart."""
        slow, quick = np.geomspace(1 / self._count, 1, _LAGS)[[2, 5]].tolist()

        def fits(*groups: list[int], zeros: int = 0) -> list[Fit]:
            blocks = [Block(tuple(Branch(j, zeros) for j in js), (-slow, -quick)) for js in groups]
            return [self._fit(Structure(tuple(blocks), start)) for start in self._starts]

        others = fits(self._sources, zeros=1), fits(*([j] for j in self._sources))
        return fits(self._sources) + [min(each, key=lambda fit: fit.score) for each in others]

    def _best_arx(self) -> Fit:
        """One block with no dead time. Its order rises for as long as that may pay."""
        known = min(self._tried.values(), key=lambda fit: fit.score).structure
        empty = replace(known, blocks=(), start="moving")
        block, fits = Block(tuple(map(Branch, self._sources))), [self._nothing]
        for order, noise in product(range(1, _HIGHEST_ORDER + 1), (known.noise, Noise())):
            new = self._relocated(replace(empty, noise=noise), self._seen.filled, block, order)
            fits.append(self._fit(empty.swapped(None, new), min(fit.score for fit in fits)))
        return min(fits, key=lambda fit: fit.score)


def _a_row_sooner(block: Block) -> Block:
    late = ((branch, (branch.dead_time or 0) - 1) for branch in block.branches)
    branches = (replace(branch, dead_time=left if left > 0.5 else None) for branch, left in late)
    return replace(block, branches=tuple(branches))


def _numerators(branch: Branch) -> Iterator[Branch]:
    """With a zero or the dead time added or taken away. An inverse response resembles a delay."""
    yield replace(branch, zeros=branch.zeros + 1)
    yield replace(branch, dead_time=0.5 if branch.dead_time is None else None)
    if branch.dead_time:
        yield replace(branch, zeros=branch.zeros + 1, dead_time=None)
    if branch.zeros:
        yield replace(branch, zeros=branch.zeros - 1)


def _denominators(block: Block) -> Iterator[Block]:
    """With one pole more or fewer, or one of another kind. A short lag resembles a delay."""
    poles = sorted(block.poles, key=abs)
    delay = min(branch.dead_time or 0 for branch in block.branches)

    def having(*new: complex, later: float = 0, integrators: int = 0, zeros: int = 0) -> Block:
        branches = (
            Branch(b.source, max(b.zeros + zeros, 0), b.dead_time and b.dead_time + later)
            for b in block.branches
        )
        return Block(tuple(branches), new, block.integrators + integrators)

    lag = max(delay / 2, 1 / abs(poles[-1]) / 4 if poles else 1)
    yield having(*poles, -1 / lag, later=-min(lag, delay))
    yield having(*poles, -1 / lag, later=-delay, zeros=1)
    yield having(*poles, -1 / lag, zeros=1)
    if block.integrators:
        yield having(*poles, -1e-9, integrators=-1)  # `refine` brings it to the longest lag
    if poles:
        yield having(*poles, -abs(poles[0]) / 4, zeros=1)
    for i, pole in enumerate(poles):
        slower, others = poles[: i + 1], [*poles[:i], *poles[i + 1 :]]
        yield having(*poles[i + 1 :], integrators=sum(1 + bool(p.imag) for p in slower))
        yield having(*others, zeros=-1 - bool(pole.imag), later=(pole is poles[-1]) / abs(pole))
        if pole.imag:
            yield having(*others, -abs(pole) / 2, -abs(pole) * 2)
        elif i and not poles[i - 1].imag:
            pair = math.sqrt(abs(pole * poles[i - 1]) / 2) * (-1 + 1j)
            yield having(*others[: i - 1], *others[i:], pair)

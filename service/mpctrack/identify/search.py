"""Chooses the channels of one output, and how its log began.

It starts from a lag and a dead time for each input, and changes one thing at a time. A change is
kept if it makes the log likelier by more than its parameters cost. Each rival is judged with its
own model of the noise, so that drift is not mistaken for dynamics.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np

from mpctrack.identify.candidates import Candidates
from mpctrack.identify.channel import Channel, Start
from mpctrack.identify.noise import Noise, estimate_noise
from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, sensitivity
from mpctrack.model.arrays import Array

_ROUNDS = 4
_WORTHWHILE = 2  # of deviance
# A plant that is not quite linear leaves an error like drift, which rich forms would bend to fit.
# While drift remains, such a form, or a start in motion, costs as much as so many more parameters.
_UNUSUAL = 6


@dataclass(frozen=True)
class Hypothesis:
    start: Start
    closest: Fit[Channel]  # in simulation
    noise: Noise
    whitened: Fit[Channel]
    score: float  # less is better


def search(seen: Observations) -> Hypothesis:
    return _Search(seen).run()


def sensitivities(fit: Fit[Channel], without: int | None = None) -> list[Array]:
    parts = zip(fit.terms, fit.coefficients, strict=True)
    return [sensitivity(channel, b) for channel, b in parts if channel.input != without]


class _Search:
    def __init__(self, seen: Observations) -> None:
        self._seen, log = seen, seen.log
        self._inputs: list[int] = np.flatnonzero(log.moved).tolist()
        self._slack = seen.count * seen.floor**2
        was_on = log.u[log.moved, 0].any()
        self._starts: list[Start] = [s for s in get_args(Start) if s != "off" or was_on]

    def run(self) -> Hypothesis:
        guesses = [self._judged(start, self._guess(start)) for start in self._starts]
        first, second, *_ = sorted(guesses, key=lambda guess: guess.score)
        best = self._improved(first)
        if best.start == "off" and best.noise.order:  # a false step at the start suits no form
            return min(best, self._improved(second), key=lambda found: found.score)
        return best

    def _improved(self, guess: Hypothesis) -> Hypothesis:
        self._best = guess
        for round in range(_ROUNDS):
            before = self._best.score
            for input in self._inputs:
                # A poor model's noise hides what it lacks, so the first round does not whiten.
                self._change_channel(input, whitened=round > 0)
            for start in self._starts:
                if start != self._best.start:
                    self._offer(start, [replace(c, start=start) for c in self._best.closest.terms])
            is_checked = round > 0 or not self._best.noise.order
            if is_checked and self._best.score > before - _WORTHWHILE:
                break
        return self._best

    def _guess(self, start: Start) -> list[Channel]:
        """A few lags stand in for each input whose channel is not yet known."""
        seen = self._seen
        lags = np.geomspace(2, seen.log.count / 3, 4).tolist()
        fit: Fit[Channel] = Fit([], [], 0)
        for i, input in enumerate(self._inputs):
            unknown = [
                Channel(seen.log, other, start, lag).regressors()
                for other in self._inputs[i + 1 :]
                for lag in lags
            ]
            first = self._candidates(input, start, seen.white, sensitivities(fit) + unknown).guess()
            fit = seen.regression(seen.white, *unknown).refine([*fit.terms, first], 8)
        return fit.terms

    def _change_channel(self, input: int, whitened: bool) -> None:
        """The other channels may move too, to first order."""
        best = self._best
        fit, noise = (best.whitened, best.noise) if whitened else (best.closest, self._seen.white)
        others = [channel for channel in fit.terms if channel.input != input]
        own = [channel for channel in fit.terms if channel.input == input]
        ranked = self._candidates(input, best.start, noise, sensitivities(fit, input)).ranked(own)
        plain = [rival for rival in ranked if all(channel.is_plain for channel in rival.terms)]
        rivals = {id(rival): rival for rival in (*plain[:2], *ranked[:2])}
        for rival in rivals.values():
            if self._score(noise, rival) < self._score(noise, plain[0]) + self._seen.price:
                self._offer(best.start, others + rival.terms)

    def _offer(self, start: Start, channels: list[Channel]) -> None:
        """Only what shows promise under the present noise is judged with its own."""
        best = self._best
        fit = self._seen.regression(best.noise).refine(channels, 12)
        gain = self._score(best.noise, best.whitened) - self._score(best.noise, fit)
        is_same = start == best.start and _forms(fit) == _forms(best.whitened)
        is_plainer = _unusual(fit) < _unusual(best.whitened)
        room = self._seen.price * (1 + _UNUSUAL * is_plainer * best.noise.drift)
        if gain < (_WORTHWHILE if is_same else -room):
            return
        rival = self._judged(start, channels)
        # Whitening can fasten on fine detail. Only drift excuses a much worse simulation.
        worst = best.closest.squares * (1.5 + 10 * rival.noise.drift) + self._slack
        if rival.score < best.score and rival.closest.squares < worst:
            self._best = rival

    def _judged(self, start: Start, channels: list[Channel]) -> Hypothesis:
        seen = self._seen
        closest = seen.regression(seen.white).refine(channels)
        residual = seen.y - seen.of(closest.response(seen.log.count))
        rows = seen.of(np.vstack([seen.level, *sensitivities(closest)]))
        noise = estimate_noise(residual - residual.mean(), rows, seen.floor)
        whitened = closest
        if noise.order:
            problem = seen.regression(noise)
            nearer = min(closest.terms, channels, key=lambda terms: problem.solve(terms).squares)
            whitened = problem.refine(nearer)
        extra = (start == "off") + _UNUSUAL * _unusual(closest) * noise.drift
        score = self._score(noise, whitened) + seen.price * extra + noise.price
        return Hypothesis(start, closest, noise, whitened, score)

    def _candidates(self, input: int, start: Start, noise: Noise, fixed: list[Array]) -> Candidates:
        seen = self._seen
        blank, problem = Channel(seen.log, input, start), seen.regression(noise, *fixed)
        return Candidates(blank, problem, partial(self._score, noise), seen.price)

    def _score(self, noise: Noise, fit: Fit[Channel]) -> float:
        size = sum(channel.size for channel in fit.terms)
        return noise.deviance(fit.squares, self._seen.floor) + self._seen.price * size


def _unusual(fit: Fit[Channel]) -> int:
    moving = any(channel.start == "moving" for channel in fit.terms)
    return moving + sum(not channel.is_plain for channel in fit.terms)


def _forms(fit: Fit[Channel]) -> set[tuple[int, ...]]:
    return {
        (c.input, len(c.poles), c.integrators, c.has_lead, c.oscillates, c.dead_time is None)
        for c in fit.terms
    }

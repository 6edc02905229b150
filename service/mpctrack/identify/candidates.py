"""The forms that one channel may take, each fitted from a few good guesses."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import correlate

from mpctrack.identify.channel import LONGEST_DEAD_TIME, Channel
from mpctrack.identify.regression import Fit, Regression

Score = Callable[[Fit[Channel]], float]  # less is better


class Candidates:
    """`price` is the score of one parameter. Each richer form starts from a simpler one."""

    def __init__(self, blank: Channel, problem: Regression, score: Score, price: float) -> None:
        self._blank, self._problem, self._score, self._price = blank, problem, score, price
        self._found: list[Fit[Channel]] = [problem.solve([])]

    def guess(self) -> Channel:
        """One lag and a dead time."""
        lags = np.geomspace(0.7, self._blank.log.count, 8).tolist()
        return self._try(self._scan([replace(self._blank, lag=lag) for lag in lags]))

    def ranked(self, known: list[Channel]) -> list[Fit[Channel]]:
        """Best first, with no channel at all among them."""
        for channel in known:
            self._try(channel)
        first = self.guess()
        swinging = self._try(self._scan(self._oscillators()))
        self._try(self._scan([replace(self._blank, integrators=2)]))
        nothing, *others = map(self._score, self._found)
        if min(others) < nothing + 2 * self._price:
            lag, late = first.lag or 1.0, first.dead_time or 0.0
            self._two_lags(lag, late)
            self._oscillations(swinging)
            slow = 8 / self._blank.log.count
            if any(abs(pole) < slow for c in [first, *self._leaders()] for pole in c.poles):
                self._integrators(late)
            self._three_poles()
            for channel in self._leaders():
                if channel.dead_time is not None:
                    self._try(replace(channel, dead_time=None))
        return sorted(self._found, key=self._score)

    def _try(self, *guesses: Channel) -> Channel:
        refine = self._problem.refine
        if len(guesses) > 1:
            guesses = (*min((refine([g], 5) for g in guesses), key=lambda f: f.squares).terms,)
        fit = refine(guesses)
        (channel,) = fit.terms
        # To integrate is a strong claim. It must beat a lag half as long as the log.
        leaky = replace(channel, leak=2 / channel.log.count)
        if not channel.integrators or self._score(refine([leaky], 5)) > self._score(fit) + 4:
            self._found.append(fit)
        return channel

    def _leaders(self) -> list[Channel]:
        ranked = sorted(self._found, key=self._score)
        near = [f for f in ranked[:3] if self._score(f) < self._score(ranked[0]) + self._price]
        return [channel for fit in near for channel in fit.terms]

    def _two_lags(self, lag: float, late: float) -> None:
        def two(a: float, b: float, dead_time: float, has_lead: bool = False) -> Channel:
            pair = (T := math.sqrt(a * b)), (a + b) / (2 * T)
            return replace(self._blank, pair=pair, dead_time=dead_time, has_lead=has_lead)

        short = max(late / 2, lag / 20)
        plain = self._try(
            two(lag, short, late / 2), two(0.6 * lag, 0.3 * lag, max(late - lag / 5, 0))
        )
        leading = self._try(
            two(lag, short, late / 8, True),  # an inverse response looks like dead time
            two(4 * lag + late, 0.7 * lag, late, True),
            two(lag, lag / 8, late, True),
        )
        for channel in (plain, leading):
            if channel.pair and channel.pair[1] < 1.05:
                self._try(replace(channel, pair=(channel.pair[0], 0.7), oscillates=True))

    def _oscillations(self, channel: Channel) -> None:
        (T, damping), late = channel.pair or (1, 1), channel.dead_time or 0.0
        if damping < 0.9:
            delays = (late, late / 4, max(late - 3 * T, 0), late + T)
            self._try(*(replace(channel, has_lead=True, dead_time=delay) for delay in delays))

    def _integrators(self, late: float) -> None:
        count = self._blank.log.count
        ramp = self._try(replace(self._blank, integrators=1, dead_time=late))
        late = ramp.dead_time or 0.0
        lag = min(max(late / 2, 1), count / 20)
        eased = self._try(replace(ramp, lag=lag, dead_time=late / 2))
        self._try(*(replace(ramp, has_lead=True, lag=lag, dead_time=t) for t in (late / 8, late)))
        self._try(self._scan([replace(c, integrators=1) for c in self._oscillators()]))
        self._try(replace(eased, lag=lag, integrators=2))

    def _three_poles(self) -> None:
        for channel in self._leaders()[:1]:
            if channel.pair and not channel.lag and not channel.integrators:
                T, late = channel.pair[0], channel.dead_time or 0.0
                self._try(replace(channel, lag=max(late / 2, T / 10), dead_time=late / 2))
                self._try(*(replace(channel, lag=t, has_lead=True) for t in (T / 4, 5 * T)))

    def _oscillators(self) -> list[Channel]:
        """A coarse grid, and a sharp one where the output most outweighs the input."""
        problem, log = self._problem, self._blank.log
        signals = np.diff([problem.target, problem.weigh(log.u[self._blank.input])])
        output, drive = np.abs(np.fft.rfft(signals, 4 * len(problem.target))) ** 2
        peak = 1 + int((output * drive / (drive + drive.mean() + 1e-100) ** 2)[1:].argmax())
        pairs = [(T, 0.25) for T in np.geomspace(0.6, log.count / 12, 11).tolist()]
        pairs.append((4 * log.count / (2 * math.pi * peak), 0.05))
        return [replace(self._blank, pair=pair, oscillates=True) for pair in pairs]

    def _scan(self, channels: list[Channel]) -> Channel:
        """The best of them, with the best dead time of a grid."""
        problem, log = self._problem, self._blank.log
        longest = int(LONGEST_DEAD_TIME * log.count)
        # The sharp echo of a busy input would fall between the grid's points.
        moves = np.diff(problem.weigh(log.u[self._blank.input]))
        echo = correlate(np.diff(problem.target), moves)[len(moves) - 1 :]
        stretch = log.count / len(problem.target)  # samples to an observation
        loudest = int(stretch * np.abs(echo[: 1 + int(longest / stretch)]).argmax())
        delays = np.unique([0, loudest, *np.geomspace(1, longest, 22).astype(int)])
        gains = []
        for channel in channels:
            padded = np.concatenate([np.zeros(longest), channel.regressors()[0]])
            rows = problem.weigh(sliding_window_view(padded, log.count)[longest - delays])
            beyond = problem.beyond_fixed(rows)
            energy = np.einsum("ij,ij->i", beyond, beyond) + 1e-9 * (rows[0] @ rows[0]) + 1e-200
            gains.append((beyond @ problem.target) ** 2 / energy)
        i, j = np.unravel_index(np.argmax(gains), np.shape(gains))
        return replace(channels[i], dead_time=float(delays[j]) + 0.1)

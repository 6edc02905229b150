"""A state-space model, for a plant that channels do not fit.

The best of several subspace models is refined for the closest simulation. Its modes are then
dropped one by one, and the order that pays for its parameters is kept.
"""

import numpy as np
from scipy.linalg import block_diag

from mpctrack.identify.margins import intervals, tells_apart
from mpctrack.identify.mode import Mode, mode_of
from mpctrack.identify.model import Link, Matrices, Model, Output
from mpctrack.identify.noise import estimate_noise
from mpctrack.identify.observations import Observations
from mpctrack.identify.regression import Fit, Regression, sensitivity
from mpctrack.identify.responses import delayed, free
from mpctrack.identify.subspace import eigenstructures
from mpctrack.model.arrays import Array
from mpctrack.progress import tracked

_MOST_STATES = 12
_STRIDES = (1, 3, 10, 30)  # a slow mode shows only at a slow rate
_GOOD_FIT = 90  # percent; channels that reach it are kept
_FLOOR = 0.015  # of an output's spread: a smaller error is not worth a state
_MUCH_CLOSER = 0.8  # of the channels' error
_LITTLE_WORSE = 2  # points of fit


def better_state_space(rival: Model, observations: list[Observations]) -> Model | None:
    """None unless it is clearly better than the `rival` of channels."""
    if all(output.fit > _GOOD_FIT for output in rival.outputs):
        return None
    search = _Search(rival, observations)
    fit = search.problem.refine(search.guess(), 15)
    if not fit.terms or not search.is_much_closer(fit):
        return None
    fit = search.pruned(fit)
    if sum(mode.order for mode in fit.terms) <= 2:  # channels have had that chance
        return None
    links = [link for output in rival.outputs for link in output.links]
    extra = search.size(fit) - sum(link.channel.size for link in links if link.channel)
    gain = search.evidence(search.rival_errors(fit), search.errors(fit))
    if not search.is_much_closer(fit) or gain < search.price * max(extra, 4):
        return None
    model = search.model(fit)
    pairs = list(zip(rival.outputs, model.outputs, observations, strict=True))
    # True dynamics also foretell the next reading better, which a mimicked disturbance does not.
    foresight = sum(2 * seen.count * np.log(old.noise / new.noise) for old, new, seen in pairs)
    is_worse = any(old.fit - new.fit > _LITTLE_WORSE for old, new, _ in pairs)
    return None if is_worse or foresight < search.price * max(extra, 4) / 2 else model


class _Search:
    """Each output is scaled by its spread."""

    def __init__(self, rival: Model, observations: list[Observations]) -> None:
        self._rival, self._log, self._seen = rival, rival.log, observations
        self._spreads = np.array([seen.y.std() or 1.0 for seen in observations])
        self._levels = np.repeat(np.eye(len(observations)), self._log.count, axis=1)
        self._ends = np.cumsum([seen.count for seen in observations])[:-1]
        self._y = np.concatenate([seen.y / (seen.y.std() or 1.0) for seen in observations])
        self._dead_time = np.zeros(len(self._log.u), int)
        self.problem = Regression(self._y, self._observed, self._levels)
        self.price = max(seen.price for seen in observations)

    def guess(self) -> list[Mode]:
        """Dead times are whole samples: none, or some of what the channels have."""
        log, samples = self._log, np.arange(self._log.count)
        known = np.isfinite(log.y)
        y = [np.interp(samples, samples[k], row[k]) for row, k in zip(log.y, known, strict=True)]
        scaled = (y - np.mean(y, axis=1, keepdims=True)) / self._spreads[:, None]
        shortest = [
            min((link.channel.dead_time or 0 for link in links if link.channel), default=0)
            for links in zip(*(output.links for output in self._rival.outputs), strict=True)
        ]
        best: list[Mode] = []
        least = np.inf
        dead_times = sorted({tuple(int(f * t) for t in shortest) for f in (0, 0.6, 1)})
        for dead_time in tracked(dead_times, "Trying a state-space model"):
            u = self._delayed(log.u - log.u[:, :1], np.array(dead_time))
            for stride in _STRIDES:
                slow = (_averaged(rows, stride) for rows in (u[log.moved], scaled))
                for values, views in eigenstructures(next(slow), next(slow), _MOST_STATES):
                    if len(values) % 2:
                        continue
                    modes = [
                        mode_of(z, stride, c, u, (0, *log.restarts))
                        for z, c in zip(values, views.T, strict=True)
                        if z.imag >= 0
                    ]
                    if (squares := self.problem.solve(modes).squares) < least:
                        best, least, self._dead_time = modes, squares, np.array(dead_time)
        return best

    def pruned(self, fit: Fit[Mode]) -> Fit[Mode]:
        best = fit
        for _ in tracked(fit.terms[1:], "Choosing its order"):
            modes = fit.terms
            fewer = [modes[:i] + modes[i + 1 :] for i in range(len(modes))]
            ranked = sorted(fewer, key=lambda modes: self.problem.solve(modes).squares)
            fit = min((self.problem.refine(m, 15) for m in ranked[:2]), key=lambda f: f.squares)
            loss = self.evidence(self.errors(fit), self.errors(best))
            if loss > self.price * (self.size(best) - self.size(fit)):
                break
            best = fit
        return self.problem.refine(best.terms, 50)

    def size(self, fit: Fit[Mode]) -> int:
        return sum(len(mode.shape) + len(mode.regressors()) for mode in fit.terms)

    def errors(self, fit: Fit[Mode]) -> list[Array]:
        response = self._observed(fit.response(self._levels.shape[1]))
        errors = np.split(self._y - response, self._ends)
        return [(e - e.mean()) * spread for e, spread in zip(errors, self._spreads, strict=True)]

    def evidence(self, worse: list[Array], better: list[Array]) -> float:
        """The fall in deviance, counting only as many errors as are independent."""
        total = 0.0
        for old, new, spread in zip(worse, better, self._spreads, strict=True):
            alike = abs(new[1:] @ new[:-1]) / (new @ new + 1e-200)
            excess = max(old.var() - new.var() - (_FLOOR * spread) ** 2, 0)
            ratio = excess / (new.var() + (_FLOOR * spread) ** 2)
            total += len(new) * (1 - alike) / (1 + alike) * np.log1p(ratio)
        return total

    def rival_errors(self, fit: Fit[Mode]) -> list[Array]:
        """A mode can mimic a disturbance or a hum by its free response, so the rival may too."""
        log = self._log
        decays = np.vstack([free(mode.pole, mode.starts, log.count) for mode in fit.terms])
        errors = []
        for output, seen in zip(self._rival.outputs, self._seen, strict=True):
            changes = [
                sensitivity(c, np.eye(len(c.regressors()))[0])
                for k in output.links
                if (c := k.channel)
            ]
            fixed = output.simulated - seen.mean, decays.real, decays.imag, *changes
            errors.append(seen.regression(seen.white, *fixed).target)
        return errors

    def is_much_closer(self, fit: Fit[Mode]) -> bool:
        triples = zip(self._rival.outputs, self.errors(fit), self.rival_errors(fit), strict=True)
        return any(
            output.fit <= _GOOD_FIT and new.std() < _MUCH_CLOSER * old.std()
            for output, new, old in triples
        )

    def model(self, fit: Fit[Mode]) -> Model:
        log, parts = self._log, list(zip(fit.terms, fit.coefficients, strict=True))
        spreads = self._spreads[:, None]
        responses = fit.response(self._levels.shape[1]).reshape(-1, log.count) * spreads
        ones = self._delayed(np.ones(log.u.shape), self._dead_time)
        steps = np.sum([mode.response(b, ones) for mode, b in parts], axis=0) * spreads[..., None]
        forced = np.sum([mode.response(b, mode.u) for mode, b in parts], axis=(0, 2)) * spreads
        gains = np.sum([mode.gains(b) for mode, b in parts], axis=0) * spreads
        margins, noises = self._uncertainty(fit)
        margins = np.where(tells_apart(log), margins * spreads, np.inf)
        outputs = []
        for i, seen in enumerate(self._seen):
            level = seen.mean + float(np.mean(seen.y - seen.of(responses[i])))
            links, simulated = tuple(map(Link, gains[i], margins[i])), level + responses[i]
            percent = seen.fit(simulated)
            outputs.append(
                Output(links, "moving", simulated, forced[i], steps[i], level, percent, noises[i])
            )
        A, B, C = zip(*(mode.matrices(b) for mode, b in parts), strict=True)
        matrices = Matrices(block_diag(*A), np.vstack(B), np.hstack(C) * spreads, self._dead_time)
        return Model(log, tuple(outputs), matrices)

    def _uncertainty(self, fit: Fit[Mode]) -> tuple[Array, list[float]]:
        """The margins of the scaled gains, and each output's noise."""
        parts = list(zip(fit.terms, fit.coefficients, strict=True))
        rows = np.vstack([*(sensitivity(mode, b) for mode, b in parts), self._levels])
        blocks = np.split(self._observed(rows), self._ends, axis=1)
        whitened, noises, caution = [], [], 1.0
        for seen, block, error, spread in zip(
            self._seen, blocks, self.errors(fit), self._spreads, strict=True
        ):
            noise = estimate_noise(error, block, seen.floor)
            white = noise.whiten(np.vstack([block * spread, error]))
            caution = max(caution, noise.caution)
            size = max(float(white[-1].std()), seen.floor / 10)
            whitened.append(white / size)
            noises.append(size * seen.block**0.5)
        gradients = np.vstack([_gain_gradients(mode, b) for mode, b in parts])
        gradients = np.pad(gradients, ((0, len(self._levels)), (0, 0)))
        white = np.hstack(whitened)
        changes, halves = intervals(white[:-1], white[-1], gradients.T)
        return (np.abs(changes) + caution * halves).reshape(len(self._seen), -1), noises

    def _observed(self, rows: Array) -> Array:
        parts = zip(self._seen, np.split(rows, len(self._seen), axis=-1), strict=True)
        return np.concatenate([seen.of(part) for seen, part in parts], axis=-1)

    @staticmethod
    def _delayed(u: Array, dead_time: Array) -> Array:
        return np.array(list(map(delayed, u, dead_time)))


def _averaged(rows: Array, stride: int) -> Array:
    whole = rows[:, : rows.shape[1] // stride * stride]
    return np.asarray(whole.reshape(len(rows), -1, stride).mean(axis=2))


def _gain_gradients(mode: Mode, b: Array) -> Array:
    """A row for each parameter, in the order of `sensitivity`."""
    steps = 1e-5 * mode.ranges()[:, 2]
    moved = [mode.reshaped(mode.shape + step).gains(b) - mode.gains(b) for step in np.diag(steps)]
    by_shape = np.reshape(moved, (len(steps), -1)) / steps[:, None]
    return np.vstack([[mode.gains(unit).ravel() for unit in np.eye(len(b))], by_shape])

"""One output as a sum of channels, with its gains and how well they are known."""

from dataclasses import replace

import numpy as np

from mpctrack.identify.channel import SHORTEST_LAG, Channel, inputs_before
from mpctrack.identify.margins import intervals, tells_apart
from mpctrack.identify.model import Link, Output
from mpctrack.identify.observations import Observations
from mpctrack.identify.search import Hypothesis, search, sensitivities
from mpctrack.model.arrays import Array

_LEAST_DEAD_TIME = 0.02  # samples
_PRECISION = 1e-4  # of a gain, even without noise
_BOUNDLESS = 1e12  # an effect so much larger than the finest detail is a rounding error's
_ENDLESS = 10  # lengths of the log: a longer lag is as good as an integrator


def fit_channels(seen: Observations) -> Output:
    """The form is chosen on whitened errors, and its numbers then give the closest simulation."""
    log, best = seen.log, search(seen)
    plain = seen.regression(seen.white)
    fit = plain.refine(list(map(_tidied, plain.refine(best.closest.terms, 50).terms)))
    response = fit.response(log.count)
    level = seen.mean + float(np.mean(seen.y - seen.of(response)))
    simulated = level + response

    centres, halves = _whitened_gains(seen, best)
    links = [Link(0.0, abs(centre) + half) for centre, half in zip(centres, halves, strict=True)]
    forced, steps = np.zeros(log.count), np.zeros(log.u.shape)
    for channel, b in zip(fit.terms, fit.coefficients, strict=True):
        j, numerator = channel.input, b[: 1 + channel.has_lead]
        forced += numerator @ channel.response(log.u[j] - log.u[j, 0])
        steps[j] = numerator @ channel.response(np.ones(log.count))
        level += b[0] * (log.u[j, 0] - inputs_before(log, best.start)[j])
        level += b[len(numerator)] if channel.inherits else 0
        size = abs(b[0]) if channel.integrators else max(abs(b[0]), np.abs(steps[j]).max())
        links[j] = Link(
            gain=b[0],
            margin=max(abs(b[0] - centres[j]) + halves[j], _PRECISION * size),
            channel=channel,
            lead=b[1] / b[0] if channel.has_lead else 0.0,
            may_settle=channel.integrators > 0 and _may_settle(seen, best, j),
        )
    noise = max(np.sqrt(best.whitened.squares * seen.block / seen.count), seen.floor / 10)
    return Output(
        tuple(links), best.start, simulated, forced, steps, level, seen.fit(simulated), noise
    )


def _tidied(channel: Channel) -> Channel:
    """Without a lag or a dead time that has shrunk to nothing."""
    if (channel.dead_time or 0) < _LEAST_DEAD_TIME:
        channel = replace(channel, dead_time=None)
    if channel.pair and not (channel.oscillates or channel.lag or channel.has_lead):
        slow, quick = (-1 / pole.real for pole in channel.poles)
        if quick < SHORTEST_LAG:
            return replace(channel, pair=None, lag=slow)
    return channel


def _whitened_gains(seen: Observations, best: Hypothesis) -> tuple[Array, Array]:
    """Each input's gain and its half-width. An input with no channel is lent a likely one."""
    log, fit = seen.log, best.whitened
    blocks = sensitivities(fit)
    inputs = [channel.input for channel in fit.terms]
    gains = np.zeros(len(log.u))
    gains[inputs] = [b[0] for b in fit.coefficients]
    likely = Channel(log, 0, "rest", lag=log.count / 20)
    if settling := [channel for channel in fit.terms if not channel.integrators]:
        slowest = max(settling, key=lambda channel: max(1 / abs(pole) for pole in channel.poles))
        likely = replace(slowest, has_lead=False)
    absent = [j for j in np.flatnonzero(log.moved).tolist() if j not in inputs]
    blocks += [replace(likely, input=j).regressors()[:1] for j in absent]

    rows = best.noise.whiten(seen.of(np.vstack([*blocks, seen.level])))
    residual = best.noise.whiten(seen.y - seen.of(fit.response(log.count)))
    firsts = np.cumsum([0, *map(len, blocks)])[:-1]
    changes, widths = intervals(rows, residual, np.eye(len(rows))[firsts])
    halves = np.full(len(gains), np.inf)
    halves[inputs + absent] = widths * best.noise.caution
    gains[absent] = changes[len(inputs) :]
    reach = np.where(log.moved, halves, 0) * np.ptp(log.limits, axis=1)
    return gains, np.where(tells_apart(log) & (reach < _BOUNDLESS * seen.floor), halves, np.inf)


def _may_settle(seen: Observations, best: Hypothesis, input: int) -> bool:
    """A ramp that was never stopped may be the start of any slow lag."""
    moves = np.diff(seen.log.u[input])
    if min(moves.max(), -moves.min()) < 0.01 * np.ptp(seen.log.limits[input]):
        return True
    leak = 1 / (_ENDLESS * seen.log.count)
    channels = [replace(c, leak=leak * (c.input == input)) for c in best.whitened.terms]
    leaky = seen.regression(best.noise).refine(channels, 8)
    return leaky.squares < best.whitened.squares * (1 + 1 / seen.count)

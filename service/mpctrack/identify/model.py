"""What is learnt from a log."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import lsq_linear

from mpctrack.identify.log import Log
from mpctrack.identify.structure import Block, Start
from mpctrack.model.arrays import Array

VAGUE = 0.5  # of a gain
_LEAST_GAINS = 0.7, 1.4
_MOST_GAIN_RATIO = 5


@dataclass(frozen=True)
class Link:
    """What one source does to one output."""

    numerator: Array = field(default_factory=lambda: np.zeros(1))  # the constant first
    margin: float = np.inf  # half the width of the gain's 95% interval
    block: Block | None = None  # with the one branch
    early_error: float = np.inf  # the share by which the start of its step response may be off

    @property
    def doubt(self) -> float:
        """The share by which a loop may find it off. Beyond VAGUE, only the early part counts."""
        if self.margin == np.inf:
            return np.inf
        return min(self.margin / abs(self.gain), max(self.early_error, VAGUE))

    @property
    def gain(self) -> float:
        """Per sample, to the power of `integrators`."""
        return float(self.numerator[0])

    @property
    def integrators(self) -> int:
        return self.block.integrators if self.block else 0

    @property
    def dead_time(self) -> float:
        return (self.block and self.block.branches[0].dead_time) or 0.0

    @property
    def lag(self) -> float:
        return self.block.lag if self.block else 0.0


@dataclass(frozen=True, eq=False)
class Output:
    links: tuple[Link, ...]  # by source
    start: Start
    same_row: bool
    feedback: bool
    predicted: Array  # (count,) from the state that the log began in
    horizon: float  # samples after which the prediction restarts; 0 for a simulation
    unforced: Array  # (count,) what the simulation does with the first row's inputs
    steps: Array  # (sources, count) unit step responses
    level: float  # where it settles with the first row's inputs, if it does
    fit: float  # percent, on the rows that it was fitted to
    held_out: float  # on rows that it was not
    ceiling: float  # the fit that the noise would leave to a perfect model
    noise: float  # the standard deviation of the innovations
    local_gains: tuple[float, float]  # the least and greatest multiple of its response in the log
    lateness: float  # samples by which its response is early or late somewhere in the log

    @property
    def is_endless(self) -> bool:
        """It integrates, or nearly, so that the inputs do not say where it settles."""
        return any(
            link.integrators or abs(link.gain) > 1.5 * np.abs(step).max()
            for link, step in zip(self.links, self.steps, strict=True)
        )


@dataclass(frozen=True)
class Model:
    log: Log
    outputs: tuple[Output, ...]

    def strongest(self, output: Output) -> int | None:
        """The input that moved it most."""
        effects = (np.abs(output.steps).max(axis=1) * np.ptp(self.log.u, axis=1))[: self.log.moves]
        return int(effects.argmax()) if effects.any() else None

    def uncertainty(self, dt: float) -> tuple[tuple[float, float], float]:
        """The multiples of its gains that the plant may have, and the seconds of lag.

        It is never less than a loop with the sample time `dt` would assume by itself.
        """
        ends = [*_LEAST_GAINS]
        for output in self.outputs:
            if (j := self.strongest(output)) is not None:
                share = output.links[j].doubt
                ends += [1 - share, 1 + share, *output.local_gains]
        low, high = np.clip([min(ends), max(ends)], 1 / _MOST_GAIN_RATIO, _MOST_GAIN_RATIO)
        delay = max(link.dead_time for o in self.outputs for link in o.links[: self.log.moves])
        lateness = max(output.lateness for output in self.outputs)
        return (low, high), max(lateness * self.log.period, dt + delay * self.log.period / 2)

    def operating_point(self) -> tuple[Array, Array]:
        """The steady state that the log began at, or else the one it is best simulated from."""
        log, first = self.log, self.log.u[:, 0]
        starts = {output.start for output in self.outputs if output.steps.any()}
        if len(starts) == 1 and "moving" not in starts:
            u = log.before("off" in starts)
        else:
            u = self._likeliest_steady_state("off" in starts)
        y = [
            np.mean(self._early(output.unforced + (u - first) @ output.steps))
            if output.is_endless
            else output.level + (u - first) @ [link.gain for link in output.links]
            for output in self.outputs
        ]
        return u, np.array(y)

    def _likeliest_steady_state(self, may_be_off: bool) -> Array:
        log, moved = self.log, self.log.moved
        u, (low, high), before = log.u[:, 0].copy(), log.limits[moved].T, log.before(may_be_off)
        width = high - low
        low, high = np.minimum(low, before[moved]), np.maximum(high, before[moved])
        blocks = [np.column_stack([np.eye(len(width)), np.zeros(len(width))])]  # to break ties
        for output in self.outputs:
            if not any(link.block and link.block.growth for link in output.links):
                rows = np.vstack([output.steps[moved] * width[:, None], -output.unforced])
                block = self._early(rows).T / output.noise
                blocks.append(block - block.mean(axis=0))
        system = np.vstack(blocks)
        bounds = (low - u[moved]) / width, (high - u[moved]) / width
        u[moved] += width * lsq_linear(system[:, :-1], system[:, -1], bounds, method="bvls").x
        return u

    def _early(self, rows: Array) -> Array:
        """Up to the first long gap."""
        return rows[..., : min(self.log.restarts, default=None)]

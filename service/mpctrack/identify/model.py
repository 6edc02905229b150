"""What is learnt from a log."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from mpctrack.identify.channel import Channel, Start, inputs_before
from mpctrack.identify.log import Log
from mpctrack.model.arrays import Array


@dataclass(frozen=True)
class Link:
    """What one input does to one output."""

    gain: float = 0.0  # per sample, to the power of `integrators`
    margin: float = np.inf  # half the width of the gain's 95% interval
    channel: Channel | None = None
    lead: float = 0.0  # samples
    may_settle: bool = False  # it seems to integrate, but a long lag would do

    @property
    def integrators(self) -> int:
        return self.channel.integrators if self.channel else 0


@dataclass(frozen=True)
class Output:
    links: tuple[Link, ...]  # by input
    start: Start
    simulated: Array  # (count,) from the state that the log began in
    forced: Array  # (count,) the change from a rest with the first row's inputs
    steps: Array  # (inputs, count) unit step responses
    level: float  # where it rests with the first row's inputs, unless it integrates
    fit: float  # percent
    noise: float  # standard deviation of what the last readings do not foretell

    @property
    def is_endless(self) -> bool:
        """It integrates, or nearly, so that the inputs do not say where it rests."""
        return any(
            link.integrators or abs(link.gain) > 1.5 * np.abs(step).max()
            for link, step in zip(self.links, self.steps, strict=True)
        )


@dataclass(frozen=True)
class Matrices:
    """In continuous time."""

    A: Array
    B: Array
    C: Array
    dead_time: Array  # by input


@dataclass(frozen=True)
class Model:
    log: Log
    outputs: tuple[Output, ...]
    matrices: Matrices | None = None  # or else the links have channels

    def operating_point(self) -> tuple[Array, Array]:
        """The rest that the log began at, or else the rest from which it is best simulated."""
        log, first = self.log, self.log.u[:, 0]
        starts = {output.start for output in self.outputs if output.steps.any()}
        if len(starts) == 1 and "moving" not in starts:
            u = inputs_before(log, starts.pop())
        else:
            u = self._likeliest_rest("off" in starts)
        y = [
            np.mean(self._unforced(output) + (u - first) @ self._early(output.steps))
            if output.is_endless
            else output.level + (u - first) @ [link.gain for link in output.links]
            for output in self.outputs
        ]
        return u, np.array(y)

    def _likeliest_rest(self, may_be_off: bool) -> Array:
        log, moved = self.log, self.log.moved
        u, (low, high) = log.u[:, 0].copy(), log.limits[moved].T
        width = high - low
        if may_be_off:
            low, high = np.minimum(low, 0), np.maximum(high, 0)
        blocks = [np.column_stack([np.eye(len(width)), np.zeros(len(width))])]  # to break ties
        for output in self.outputs:
            steps = self._early(output.steps)[moved].T * width
            block = np.column_stack([steps, -self._unforced(output)]) / output.noise
            blocks.append(block - block.mean(axis=0))
        system = np.vstack(blocks)
        bounds = (low - u[moved]) / width, (high - u[moved]) / width
        u[moved] += width * lsq_linear(system[:, :-1], system[:, -1], bounds, method="bvls").x
        return u

    def _unforced(self, output: Output) -> Array:
        return self._early(output.simulated - output.forced)

    def _early(self, rows: Array) -> Array:
        """Up to the first long gap."""
        return rows[..., : min(self.log.restarts, default=None)]

"""The model of one output: blocks of transfer functions, a way to start, and a noise filter."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from mpctrack.identify.noise import Noise
from mpctrack.model.arrays import Array

Complex = NDArray[np.complex128]
# Before the log, the plant rested with the first row's inputs, rested with them at zero, or moved.
Start = Literal["rest", "off", "moving"]
Range = tuple[float, float, float]  # of a parameter: least, greatest, and a sizeable change

SHORTEST_LAG = 0.1  # samples
LONGEST_LAG = 10  # lengths of the log
LONGEST_DEAD_TIME = 0.4  # lengths of the log
_LEAST_DAMPING = 1e-4
_APART = 1e-3  # equal poles are parted by this share, to give them partial fractions
_TRACE = 1e-100  # keeps a decay out of subnormal numbers, which are slow


@dataclass(frozen=True)
class Branch:
    """The numerator and the dead time through which one source enters a block."""

    source: int
    zeros: int = 0
    dead_time: float | None = None


@dataclass(frozen=True)
class Block:
    """Transfer functions num(s) exp(-dead_time s) / (s^integrators den(s)), with one den(s).

    den(0) is 1, so the constant of a numerator is its gain.
    """

    branches: tuple[Branch, ...]
    poles: tuple[complex, ...] = ()  # of a conjugate pair, the upper one
    integrators: int = 0

    @cached_property
    def roots(self) -> list[complex]:
        """Of den(s)."""
        return [*self.poles, *(pole.conjugate() for pole in self.poles if pole.imag)]

    @property
    def order(self) -> int:
        return len(self.roots) + self.integrators

    @property
    def growth(self) -> float:
        """The sum of the unstable poles."""
        return sum(max(pole.real, 0) for pole in self.roots)

    @property
    def lag(self) -> float:
        """The sum of its time constants."""
        return sum(1 / abs(pole) for pole in self.roots)

    def settled(self, count: int) -> float:
        """Roughly what share of its gain shows within a quarter of so many samples."""
        return count / max(count, 4 * self.lag)

    def mirrored(self) -> Self:
        """With each unstable pole reflected into the left half-plane."""
        return replace(self, poles=tuple(complex(-abs(p.real), p.imag) for p in self.poles))

    def shape(self, count: int) -> Iterator[tuple[float, Range]]:
        """The parameters in which the response is not linear, for a log of `count` samples."""
        for pole in self.poles:
            if pole.imag:
                damping = abs(pole.real) / abs(pole)
                cycles = math.log(2 * math.pi / count), math.log(math.pi), math.sqrt(damping)
                yield math.log(abs(pole)), cycles
                yield math.log(damping), (math.log(_LEAST_DAMPING), -_APART, 1)
            else:
                rates = -math.log(LONGEST_LAG * count), -math.log(SHORTEST_LAG), 1
                yield math.log(abs(pole)), rates
        lag = 1 / max([1 / count, sum(map(abs, self.roots))])
        for branch in self.branches:
            if branch.dead_time is not None:
                yield branch.dead_time, (0, LONGEST_DEAD_TIME * count, 1 + lag / 2)

    def reshaped(self, values: Iterator[float]) -> Self:
        """Takes its parameters from `values`, in the order of `shape`."""
        poles = []
        for pole in self.poles:
            size, damping = math.exp(next(values)), math.exp(next(values)) if pole.imag else 1
            poles.append(size * complex(math.copysign(damping, pole.real), (1 - damping**2) ** 0.5))
        branches = [
            branch
            if branch.dead_time is None
            else Branch(branch.source, branch.zeros, next(values))
            for branch in self.branches
        ]
        return type(self)(tuple(branches), tuple(poles), self.integrators)

    def fractions(self, count: int) -> tuple[list[complex], Complex]:
        """All the poles, and in row j the residues of s^j / (s^integrators den(s))."""
        poles: list[complex] = []
        for pole in self.roots:
            while any(abs(other / pole - 1) < _APART for other in poles):
                pole *= 1 + _APART
            poles.append(pole)
        scale = math.prod(-pole for pole in poles)
        poles += [-i * _APART / count for i in range(self.integrators)]
        first = [scale / math.prod(p - other for other in poles if other != p) for p in poles]
        powers = [[r * p**j for r, p in zip(first, poles, strict=True)] for j in range(len(poles))]
        return poles, np.array(powers, complex)

    def response(self, branch: Branch, u: Array) -> Array:
        """To `u`, from rest. A row for each coefficient of the numerator, the constant first."""
        poles, residues = self.fractions(len(u))
        modes = [_forced(pole, u, branch.dead_time or 0) for pole in poles]
        return np.asarray((residues[: branch.zeros + 1] @ np.array(modes)).real)

    def transients(self, count: int, starts: tuple[int, ...]) -> Array:
        """Rows that span the responses to an unknown state at each of `starts`."""
        poles, residues = self.fractions(count)
        pulses = np.full((len(starts), count), _TRACE)
        pulses[range(len(starts)), starts] = 1
        # An unstable mode decays backwards, from the end of the stretch before each start.
        ends = np.roll(pulses, -1, axis=1)[:, ::-1]
        modes = [
            (_mode(-pole, ends)[:, ::-1] if pole.real > 0 else _mode(pole, pulses)).ravel()
            for pole in poles
        ]
        return np.asarray((residues @ np.array(modes)).real.reshape(-1, count))


@dataclass(frozen=True)
class Structure:
    blocks: tuple[Block, ...] = ()
    start: Start = "rest"
    same_row: bool = False  # a row's outputs were read after its inputs had acted
    noise: Noise = Noise()  # noqa: RUF009 (it is frozen)

    @property
    def sources(self) -> set[int]:
        return {branch.source for block in self.blocks for branch in block.branches}

    @property
    def settles(self) -> bool:
        return not any(block.integrators or block.growth for block in self.blocks)

    @property
    def form(self) -> object:
        """Equal for structures that differ only in their numbers."""
        blocks = (
            (
                block.integrators,
                *sorted((pole.real > 0, pole.imag > 0) for pole in block.poles),
                frozenset((b.source, b.zeros, b.dead_time is None) for b in block.branches),
            )
            for block in self.blocks
        )
        return frozenset(blocks), self.start, self.same_row

    def complexity(self, count: int) -> float:
        """How many numbers are fitted to a log of `count` samples, and a prior against odd forms.

        Given enough freedom, a late echo or a slow transient can mimic any drift. So what is rare
        in plants, or slow beside the log, counts as more than its numbers.
        """
        numbers = rare = 0.0
        for block in self.blocks:
            has_state = self.start == "moving" or block.growth > 0
            numbers += len([*block.shape(count)]) + block.order * has_state
            numbers += sum(1 + branch.zeros for branch in block.branches)
            rare += bool(block.integrators) + sum(
                (p.imag > 0) + 2 * (p.real > 0) for p in block.poles
            )
            rare += sum(max(0, -math.log(abs(pole) * count / 2)) for pole in block.poles)
            rare += sum(10 * (b.dead_time or 0) / count + bool(b.zeros) / 2 for b in block.branches)
        return numbers + 2 * rare + self.same_row + (self.start != "rest")

    def swapped(self, old: Block | None, *new: Block) -> Self:
        kept = [block for block in self.blocks if block is not old]
        return replace(self, blocks=tuple(block for block in (*kept, *new) if block.branches))

    def without(self, source: int) -> Self:
        blocks = (
            replace(block, branches=tuple(b for b in block.branches if b.source != source))
            for block in self.blocks
        )
        return replace(self, blocks=()).swapped(None, *blocks)


def _forced(pole: complex, u: Array, dead_time: float) -> Complex:
    """x' = pole x + u(t - dead_time), sampled exactly, for a `u` that is held over each sample."""
    whole, pole = math.floor(dead_time), pole if pole.imag else pole.real
    times = np.array([1 - (dead_time - whole), 1.0])
    early, full = np.expm1(pole * times) / pole if pole else times
    pushes = np.full(len(u) + whole + 2, _TRACE, type(early))
    pushes[whole + 1 : -1] += early * u
    pushes[whole + 2 :] += (full - early) * u
    return _mode(pole, pushes[: len(u)])


def _mode(pole: complex, pushes: Array) -> Complex:
    """x(k) = exp(pole) x(k - 1) + pushes(k). An unstable mode runs backwards, where it decays."""
    z = np.exp(pole if pole.imag else pole.real)
    if pole.real > 0:
        return np.asarray(lfilter([0, -1 / z], [1, -1 / z], pushes[..., ::-1])[..., ::-1])
    return np.asarray(lfilter([1], [1, -z], pushes))

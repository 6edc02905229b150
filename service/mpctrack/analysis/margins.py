"""How wrong the model may be before the loop, away from its limits, turns unstable."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mpctrack.config import parse_reference
from mpctrack.control.design import Design
from mpctrack.model.arrays import Array
from mpctrack.simulation.mismatch import scaled
from mpctrack.solvers import qp
from mpctrack.solvers.qp.reduction import reduce
from mpctrack.tuning.feedback import closed_loop, output_choices, perturbed

_FARTHEST_FACTOR = 10.0
_STRIDE = 1.25  # between errors that are tried, on the way to the first unstable one
_HALVINGS = 5
_SHORTER = 9  # dead times that are tried, from the model's down to none
_LEAST_EXTRA, _MOST_EXTRA = 0.25, 50.0  # samples of dead time
_MOST_PAST = 400  # values in a dead time that is tried; the eigenvalues then take 0.1 s
_MOST_ALONE = 4  # inputs
_ROUNDING = 1e-9


class Edge(NamedTuple):
    value: float  # the farthest at which the loop was found stable
    found: bool  # whether it is unstable just beyond; if not, the search ended here


Range = tuple[Edge, Edge]


class Stability:
    """Of a loop that holds the signals that `reference` names, on plants other than its model.
    Where the inputs cannot hold every output, other choices of outputs count too."""

    def __init__(self, design: Design, reference: Mapping[str, Any]) -> None:
        self._design, self._laws = design, unconstrained_laws(design, reference)
        self._process = design.config.plant.process
        self._ones = np.ones(design.system.m)

    def holds(self, gain: Array | float = 1.0, stretch: float = 1.0, late: float = 0.0) -> bool:
        """With factors on the inputs' effects and on the dead times, and `late` seconds more."""
        process = scaled(self._process, gain * self._ones)
        # A measured disturbance is outside the loop.
        own = np.where(process.sources < process.inputs, process.dead_times, 0.0)
        true = perturbed(replace(process, dead_times=own), 1.0, stretch, late)
        config, system = self._design.config, self._design.system
        loops = (closed_loop(config, system, law, true) for law in self._laws)
        return all(loop is not None and loop.radius < 1 + _ROUNDING for loop in loops)

    def gain(self) -> Range:
        """Of all inputs together."""
        return _factors(self.holds)

    def gains_alone(self) -> dict[str, Range]:
        """Of each input while the others are as modelled, if there are a few."""
        config = self._design.config
        free = np.flatnonzero(~config.tuning.pinned).tolist()

        def alone(i: int) -> Range:
            is_it = np.arange(len(self._ones)) == i
            return _factors(lambda f: self.holds(np.where(is_it, f, 1.0)))

        return {config.plant.inputs[i]: alone(i) for i in free if 1 < len(free) <= _MOST_ALONE}

    def dead_time(self) -> Range | None:
        """Factors on every dead time. None if there is none."""
        if not self._samples:
            return None
        most = min(_FARTHEST_FACTOR, max(_MOST_PAST / self._samples, _STRIDE**2))
        shorter, longer = np.linspace(1, 0, _SHORTER), _towards(1, most)
        low, high = (_edge(lambda f: self.holds(stretch=f), way) for way in (shorter, longer))
        return low, high

    def extra_dead_time(self) -> Edge:
        """In seconds, on every input."""
        dt = self._process.dt
        most = min(max(_MOST_EXTRA, self._samples), _MOST_PAST / len(self._ones))
        tries = dt * _towards(_LEAST_EXTRA, most)
        return _edge(lambda late: self.holds(late=late), np.append(0.0, tries))

    @property
    def _samples(self) -> float:
        """Of dead time, summed over the inputs."""
        process = self._process
        longest = np.zeros(process.inputs + process.measured)
        np.maximum.at(longest, process.sources, process.dead_times)
        return float(longest[: process.inputs].sum() / process.dt)


def is_affordable(design: Design) -> bool:
    """The law comes from the dense solver's set-up."""
    return qp.choose("auto", design.stated.program) == "active-set"


def unconstrained_laws(design: Design, reference: Mapping[str, Any]) -> list[Array]:
    """From (x, d) to the first move of the loop's own problem with no limits, in internal units."""
    system, program, layout = design.system, design.stated.program, design.layout
    plant = design.config.plant
    first_move = design.readout.horizon[0, plant.columns["u"]]
    gains = np.zeros((system.m, program.parameters))
    for block in reduce(program):
        for i, j in zip(*np.nonzero(first_move[:, None] == block.variables), strict=True):
            gains[i, block.givens] += block.particular[:, j]
            gains[i, block.pulls] += block.pull @ block.basis[:, j]
    # A disturbance also shifts the signals that the reference does not name.
    choices = [system.spread(parse_reference(reference, plant).given[0])]
    if len(others := output_choices(system)) > 1:
        choices += [np.isin(np.arange(len(system.unit)), [*named]) for named in others]
    laws = []
    for named in choices:
        shift = np.kron(design.basis.level[:, None], design.completer.compensation(named))
        of_loads = gains[:, layout.disturbance] + gains[:, layout.reference] @ shift
        laws.append(np.hstack([gains[:, layout.state], of_loads]))
    return laws


def _factors(holds: Callable[[float], bool]) -> Range:
    larger = _towards(1, _FARTHEST_FACTOR)
    return _edge(holds, 1 / larger), _edge(holds, larger)


def _towards(first: float, last: float) -> Array:
    return np.geomspace(first, last, 1 + int(np.ceil(np.log(last / first) / np.log(_STRIDE))))


def _edge(holds: Callable[[float], bool], tries: Array) -> Edge:
    """The loop is stable at the first of the tries. It may be again far beyond the edge."""
    good, *others = tries.tolist()
    for bad in others:
        if not holds(bad):
            for _ in range(_HALVINGS):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if holds(middle) else (good, middle)
            return Edge(good, True)
        good = bad
    return Edge(good, False)

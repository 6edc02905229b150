"""Chooses the keys that a config lacks: the weights and the filter together, and then the rest."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpctrack.config.checks import check_cost, check_offset, check_structure
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.sections.controller import given_weights
from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.config import Config
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.model.tuning import Tuning
from mpctrack.tuning.criterion import Criterion
from mpctrack.tuning.horizon import Keys, horizon_keys, short_horizon, spare_inputs
from mpctrack.tuning.pace import pace
from mpctrack.tuning.search import RUNGS, Rungs, Search, bandwidth, bisected
from mpctrack.tuning.uncertainty import errors_of, most_responsive
from mpctrack.tuning.weights import Weights, drift

Assemble = Callable[[Keys], Config]  # makes the config with more [controller] keys

_UNNAMED = 1e-6  # of its weight, for an output that the reference does not name
_STATE_FILTERS = range(RUNGS[0], -12)  # nothing says how noisy a state is, so not the quickest
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.12, 0.0)  # of the uncertainty
_ENOUGH = 0.5  # of the uncertainty that nobody stated: to cover so much needs no warning
_MOST_APART = 6  # outputs or disturbances that are tuned one by one


class _Choice(NamedTuple):
    weights: float  # a rung
    filter: Rungs
    settling: float  # samples past the dead time
    warnings: list[str]


def choose(
    table: ControllerTable, plant: Plant, assembler: Callable[[Plant], tuple[Assemble, Sizes]]
) -> tuple[dict[str, Keys], list[str]]:
    """The keys by table, and warnings."""
    home = judge = _Chooser(table, *assembler(plant))
    choice = _Choice(0.0, (0,), 0.0, [])
    if home.weights.are_free or home.has_free_filter:
        # A settling time is meant for the operating point.
        other = plant if table.settling_time else most_responsive(home.config, home.sizes)
        if other is not plant:
            judge = _Chooser(table, *assembler(other))
        choice = judge.choice()
    i, j, settling, warnings = choice
    keys = judge.keys(i, j)
    if home.weights.are_free:
        short = short_horizon(home.config, table.N, settling, home.sizes)
        keys |= {key: value for key, value in short.items() if getattr(table, key) is None}
    elif table.settling_time and table.defaults is None:  # else they were chosen, and pasted in
        warnings.append(
            "controller.settling_time has no effect beside the weights that are written"
        )
    spare, more = spare_inputs(home.assemble, keys)
    idle = np.append(np.zeros(len(plant.states + plant.inputs), bool), ~home.weights.usual_outputs)
    keys = horizon_keys(table, home.assemble, keys | spare, home.sizes, idle)
    if not home.weights.given and plant.stabilisable and not plant.model.is_stable:
        criterion = home.criterion()
        if rates := pace(criterion, criterion.law(home.named(keys)), home.sizes):
            keys["pace"] = rates
    chosen, sensors = {"controller": keys, "estimator": {}}, judge.config.sensors
    if sensors and sensors.reads != "state":
        chosen["estimator"]["measurement_std"] = sensors.measurement_std.tolist()
    if sensors and (drifts := judge.drift(j)) is not None:
        if sensors.reads == "state":
            (keys["load_gain"],) = rounded(np.array([bandwidth(j[0])]))
        else:
            chosen["estimator"]["disturbance_std"] = drifts.tolist()
    return chosen, warnings + more


class _Chooser:
    def __init__(self, table: ControllerTable, assemble: Assemble, sizes: Sizes) -> None:
        self.assemble, self.sizes, self._asked = assemble, sizes, table.settling_time
        bare = assemble({})
        self.weights = Weights(given_weights(table, bare.plant), bare, sizes)
        first = self.weights.at(sizes.frequency)
        check_structure(assemble(first))
        self._spare = spare_inputs(assemble, first)[0]
        self.config = assemble(first | self._spare)
        if self.weights.given.keys() & {"T", "Ty", "S"}:
            check_offset(self.config)
        sensors = self.config.sensors
        self.has_free_filter = bool(
            sensors and sensors.reads != "rows" and sensors.disturbance_std is None
        )
        self._filters = _STATE_FILTERS if sensors and sensors.reads == "state" else RUNGS
        self._errors = errors_of(self.config)

    def criterion(self, outputs: Mask | None = None) -> Criterion:
        named = self.weights.usual_outputs if outputs is None else outputs
        return Criterion(self.config, named, self._errors, 2 * self.sizes.u)

    def named(self, keys: Keys, outputs: Mask | None = None) -> Tuning:
        """The tuning while a reference names these outputs, or else the usual ones."""
        tuning = self.assemble(self._spare | keys).tuning
        named = self.weights.usual_outputs if outputs is None else outputs
        return replace(tuning, Qy=tuning.Qy * np.where(named, 1.0, _UNNAMED))

    def drift(self, rungs: Rungs) -> Array | None:
        if not (sensors := self.config.sensors) or not self.has_free_filter:
            return None
        each = np.broadcast_to(rungs, len(sensors.disturbances)).tolist()
        drifts = {rung: drift(sensors, self.sizes, bandwidth(rung)) for rung in set(each)}
        return np.array([drifts[rung][k] for k, rung in enumerate(each)])

    def choice(self) -> _Choice:
        search, i, j, warnings = self._best()
        if not self.weights.are_free:
            return _Choice(i, j, 0.0, warnings)
        rung = self.weights.calmed(i) if self._asked is None else search.slowest_within(self._asked)
        if self._asked is not None:
            warnings += self._shortfalls(self._asked, search, i, rung, j)
        settling = search.criterion.settling(search.law(rung)) - search.criterion.dead_time
        return _Choice(rung, j if rung == i else search.slowed(rung, j), settling, warnings)

    def _shortfalls(
        self, asked: float, search: Search, best: int, rung: float, j: Rungs
    ) -> Iterator[str]:
        def fails(rung: float) -> bool:
            return not search.covers(rung, search.slowed(rung, j))

        start = f"controller.settling_time is {asked:g} s"
        if (reached := search.settling_time(rung)) > asked:
            yield f"{start}, which this plant cannot meet; {reached:.3g} s is the nearest"
        if fails(rung):
            yield (
                f"{start}, at which the loop does not cover the uncertainty, {self._errors}. The "
                f"nearest that does is {search.settling_time(bisected(fails, best, rung)[0]):.3g} "
                f"s, and {search.settling_time(best):.3g} s does with a margin"
            )

    def _best(self) -> tuple[Search, int, Rungs, list[str]]:
        """For as much of the uncertainty as any tuning covers."""
        config, wanted, is_free = self.config, self._errors, self.weights.are_free
        weights = RUNGS if is_free else range(1)
        filters = self._filters if self.has_free_filter else range(1)
        for share in _SHARES:
            self._errors = wanted.part(share)
            search = Search(self.criterion(), self._tuning, self.drift)
            if search.law(weights[-1]) is None:
                check_cost(config)
            i, j = search.best(weights, filters)
            if search.covers(i, (j,)):
                break
        reads_outputs = config.sensors and config.sensors.reads == "outputs"
        count = len(config.sensors.disturbances) if config.sensors and reads_outputs else 0
        is_few = self.has_free_filter and 1 < count <= _MOST_APART
        i, each = search.refined(i, j, weights, filters, count) if is_few else (i, (j,))
        is_stated = config.uncertainty != (None, None)
        warning = (
            f"no tuning was found that covers the uncertainty, {wanted}. The nearest that can be "
            f"covered is {self._errors}, so the model must be that good"
        )
        return search, i, each, [warning] * (share < (1 if is_stated else _ENOUGH * is_free))

    def keys(self, i: float, j: Rungs) -> Keys:
        """The weights. A spare output gets the bandwidth that suits it when named alone."""
        keys = self.weights.at(bandwidth(i))
        if "Qy" not in keys:
            is_open = "Q" in keys and not self.config.plant.stabilisable
            return keys | {"on_request": list(self.config.plant.states)} if is_open else keys
        outputs = self.config.plant.outputs
        for spare in np.flatnonzero(~self.weights.usual_outputs).tolist()[:_MOST_APART]:
            alone = np.arange(len(outputs)) == spare

            def tuning(rung: float, alone: Mask = alone) -> Tuning:
                return self.named(keys | {"Qy": self._weight(i, rung)}, alone)

            search = Search(self.criterion(alone), tuning, lambda _: self.drift(j))
            rung, _ = search.best(range(RUNGS[0], max(int(i), RUNGS[0]) + 1), range(1))
            keys["Qy"][spare] = self._weight(i, rung)[spare]
        return keys | {"on_request": list(outputs)}

    def _weight(self, i: float, rung: float) -> list[float]:
        """Qy for the bandwidth of `rung`, beside the weights on the moves of rung i."""
        own, other = (self.weights.at(bandwidth(each)) for each in (i, rung))
        factor = 1.0 if self.weights.given else own["R"][0] / other["R"][0]
        return rounded(factor * np.array(other["Qy"]))

    def _tuning(self, rung: float) -> Tuning:
        return self.named(self.weights.at(bandwidth(rung)))

"""A nonlinear loop's observer: with the equations, or where those may not run, without them."""

import copy
from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.estimation.ekf import update
from mpctrack.estimation.ekf.state import DEFINED, Estimation
from mpctrack.estimation.estimator import Observer
from mpctrack.estimation.state import JOINING
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.model.integrator import flow_of

ON_THE_WAY = DEFINED - 1  # for `undefined`: an equation failed somewhere along the horizon

_LONGEST_JOURNAL = 64  # entries, besides those of a dead time
_MOST_HALVINGS = 20

Entry = list[Any]  # the name of what happened, and its values


class NonlinearObserver(Observer):
    """`undefined` is the place, among the states and outputs, of an equation that had no value at
    the last sample."""

    undefined = DEFINED

    def __init__(self, design: Design, frame: Frame, belief: Array) -> None:
        own = copy.copy(design)
        own.watching = copy.deepcopy(design.watching)  # its matrices change at each sample
        super().__init__(own, frame, belief)
        sensing = design.config.sensors
        self._reads_state = sensing is None or sensing.reads == "state"

    def _sample(self, name: str) -> Entry:
        compiled = self.compiled
        reading = [value if value == value else None for value in compiled.reading.tolist()]
        return [name, compiled.frame.issued[0].tolist(), compiled.forecast[0].tolist(), reading]


class Journal(NonlinearObserver):
    """For a loop that only falls back, as in the daemon's worker, which must not spend time on
    equations. It keeps what happens in its memory, for an `Extended` observer to go through."""

    def __init__(self, design: Design, frame: Frame, belief: Array) -> None:
        super().__init__(design, frame, belief)
        self._entries: list[Entry] = []
        self.observe = self._observe
        self._advance = lambda: self._note(self._sample("advance"))
        self.lose_track = lambda: self._note(["lose_track"])

    def restart(self, under_way: bool) -> None:
        super().restart(under_way)
        self._entries = [["restart", under_way]]

    def skip(self, samples: int, u: Array) -> None:
        self._foresee(self._later(samples))
        self._note(["skip", samples, u.tolist()])

    def memory(self) -> dict[str, Any]:
        return super().memory() | {"journal": self._entries.copy()}

    def restore(self, memory: dict[str, Any]) -> None:
        super().restore(memory)
        self._entries = _fitting(memory, self._sample(""))

    def _observe(self) -> bool:
        self._note(self._sample("observe"))
        if self._reads_state:
            self.compiled.belief[: len(self.compiled.reading)] = self.compiled.reading
        return True

    def _note(self, entry: Entry) -> None:
        self._entries.append(entry)
        if len(self._entries) > _LONGEST_JOURNAL + 2 * len(self.compiled.history):
            self._entries[:2] = [["lose_track"]]


class Extended(NonlinearObserver):
    """Predicts by the equations. With an estimator it is an extended Kalman filter."""

    def __init__(self, design: Design, frame: Frame, belief: Array) -> None:
        super().__init__(design, frame, belief)
        assert design.dynamics is not None
        (model, filtered, late, prior), compiled = design.dynamics, self.compiled
        plant, sensors, filter_ = design.config.plant, design.config.sensors, compiled.kalman
        filter_.from_window.fill(0.0)
        filter_.D.fill(0.0)
        if prior is not None:
            filter_.prior[:] = prior.covariance
            filter_.widest[:] = prior.covariance.diagonal()[: len(filter_.widest)]
        reads_outputs = sensors is not None and sensors.reads == "outputs"
        self._work = work = Estimation(
            observer=compiled,
            trial=filter_._replace(mean=filter_.mean.copy(), covariance=filter_.covariance.copy()),
            filtered=flow_of(filtered, 1),
            plain=flow_of(model.plain, 1),
            coarse=flow_of(model.plain, 1),
            dt=model.dt,
            fewest_substeps=model.fewest_substeps,
            spans=model.state_spans,
            late=late,
            is_curved=reads_outputs and not set(plant.outputs) <= set(plant.states),
            sensor_op=compiled.reading_op.copy(),
            process=filter_.process.copy(),
            probed=np.zeros(len(filtered.rows)),
            nominal=np.zeros(len(filter_.mean)),
            about=np.zeros(len(filter_.mean)),
            x=plant.x_op.copy(),
            sources=np.zeros(filtered.results - filtered.moving),
        )
        self.x = work.x  # the state at which the next move acts
        self._predict = bind(update.predict, boxed(work))
        self._conclude = bind(update.conclude, boxed(work))
        self._correct, self._step = self.observe, self._advance
        self.observe, self._advance = self._observe, self._pass
        self._is_filtered, self._is_restored = sensors is not None, False
        self._last: Entry | None = None

    def restore(self, memory: dict[str, Any]) -> None:
        """A journal's samples are gone through, but for those that this observer has seen: its
        answer to them was late, and doing them all again would make the next one late too."""
        compiled, entries = self.compiled, _fitting(memory, self._sample(""))
        self._is_restored = True
        if self._last in entries:
            entries = entries[entries.index(self._last) + 1 :]
        else:
            super().restore(memory)
        issued = compiled.frame.issued[0].copy()
        for name, *values in entries:
            if name in ("observe", "advance"):
                compiled.frame.issued[0], compiled.forecast[:] = values[:2]
                compiled.reading[:] = np.array(values[2], float)
                self._observe() if name == "observe" else self._pass()
            elif name == "skip":
                self.skip(values[0], np.array(values[1]))
            else:
                self.restart(*values) if name == "restart" else self.lose_track()
        compiled.frame.issued[0] = issued
        if np.shape(memory.get("forecast", ()))[1:] == self._v_op.shape:
            self._foresee(np.array(memory["forecast"], float))

    def _pass(self) -> None:
        self.compiled.reading.fill(np.nan)
        is_known = self._predict()
        self._step()
        self.compiled.kalman.mean[:] = self._work.nominal
        if not is_known:
            self.lose_track()

    def _observe(self) -> bool:
        if self._is_restored:
            self._last = self._sample("observe")
        if not self._predict():
            self._recover()
        before = self.compiled.kalman.covariance.copy() if self._is_filtered else None
        usable, had_fault = self._correct(), self.undefined != DEFINED
        self.undefined = self._conclude()
        if self.undefined == DEFINED:
            return usable
        may_go_on = had_fault and not self._reads_state
        return before is not None and self._retreat(before, may_go_on) and usable

    def _recover(self) -> None:
        """The equations cannot carry the estimate. If nothing speaks for it, it is dropped."""
        is_new = not self.compiled.sensors.states["varied"].any()
        if self._is_filtered and (is_new or self.undefined != DEFINED):
            self.compiled.phase["begins"] = JOINING
            self._predict()
        else:
            self.lose_track()

    def _retreat(self, covariance: Array, may_go_on: bool) -> bool:
        """The correction has led out of the equations' domain, so take it back. If that was so at
        the last sample too, the plant is likely at the edge: keep as much of it as has values."""
        filter_, nominal = self.compiled.kalman, self._work.nominal
        correction, motion = filter_.mean - nominal, filter_.from_state
        filter_.covariance[:] = motion.T @ covariance @ motion + np.diag(filter_.process)
        self.compiled.corrections.fill(0.0)
        for share in [*0.5 ** np.arange(1, _MOST_HALVINGS * may_go_on), 0.0]:
            filter_.mean[:] = share * correction
            if self._conclude() == DEFINED:
                return may_go_on
        return False


def _fitting(memory: dict[str, Any], sample: Entry) -> list[Entry]:
    """The memory's journal, unless it is of a plant with other signals."""
    entries, sizes = list(memory.get("journal", ())), list(map(len, sample[1:]))
    samples = (entry for entry in entries if entry[0] in ("observe", "advance"))
    return entries if all(list(map(len, entry[1:])) == sizes for entry in samples) else []

"""A nonlinear loop's estimator: with the equations, or where those may not run, without them."""

from typing import Any

import numpy as np

from mpctrack.estimation.ekf import update
from mpctrack.estimation.ekf.setup import EkfSetup
from mpctrack.estimation.ekf.state import Estimation
from mpctrack.estimation.estimator import Estimator
from mpctrack.estimation.state import JOINING
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.model.integrator import integrator_of
from mpctrack.monitoring.review import DEFINED
from mpctrack.solvers.sqp.model import dead_times
from mpctrack.solvers.sqp.problem import Givens

_LONGEST_JOURNAL = 64  # entries, besides those of a dead time
_MOST_HALVINGS = 20
_SHARE_OF_TIME = 0.15  # of the deadline, for each integration

Entry = list[Any]  # the name of what happened, and its values


class _OfEquations(Estimator):
    """Its memory names the parameters, so that a loop with others can keep those that it shares."""

    def __init__(self, setup: EkfSetup, frame: Frame, belief: Array) -> None:
        super().__init__(setup.filter, frame, belief)
        plant, sensors = setup.model.config.plant, setup.model.config.sensors
        self._reads_state = sensors is None or sensors.reads == "state"
        self._estimates = belief[setup.model.plain.values :]
        self._estimates[:] = setup.model.estimates
        values = self._estimates[len(self._estimates) - len(plant.parameters) :].tolist()
        self._stated = [list(each) for each in zip(plant.parameters, values, strict=True)]

    def memory(self) -> dict[str, Any]:
        return super().memory() | ({"parameters": self._stated} if self._stated else {})

    def restore(self, memory: dict[str, Any]) -> None:
        """A parameter whose stated value has been changed starts from that."""
        stated, estimate = memory.get("parameters", []), memory.get("filter")
        if not (stated or self._stated) or estimate is None:
            return super().restore(memory)
        filter_, first = self.compiled.kalman, len(estimate["mean"]) - len(stated)
        own = len(filter_.mean) - len(self._stated)
        if (stated, first) == (self._stated, own):
            return super().restore(memory)
        pairs = [(i, i) for i in range(own if own == first else 0)] + [
            (own + i, first + stated.index(each))
            for i, each in enumerate(self._stated)
            if each in stated
        ]
        new, old = np.array(pairs, int).reshape(-1, 2).T
        fresh = {
            "mean": 0 * filter_.mean,
            "unit": filter_.unit.copy(),
            "origin": self._origin.copy(),
        }
        for key, values in fresh.items():
            values[new] = np.array(estimate[key])[old]
        fresh["covariance"] = filter_.prior.copy()
        fresh["covariance"][new], fresh["covariance"][:, new] = 0.0, 0.0
        fresh["covariance"][np.ix_(new, new)] = np.array(estimate["covariance"])[np.ix_(old, old)]
        kept = ("history", "origin", "forecast")  # the sensors' checks begin anew
        return super().restore({key: memory[key] for key in kept} | {"filter": fresh})

    def _sample(self, name: str) -> Entry:
        compiled = self.compiled
        reading = [value if value == value else None for value in compiled.reading.tolist()]
        return [name, compiled.frame.issued[0].tolist(), compiled.forecast[0].tolist(), reading]

    def _journal_in(self, memory: dict[str, Any]) -> list[Entry]:
        """None, if it is of a plant with other signals."""
        entries, sizes = list(memory.get("journal", ())), list(map(len, self._sample("")[1:]))
        samples = (entry for entry in entries if entry[0] in ("observe", "advance"))
        return entries if all(list(map(len, entry[1:])) == sizes for entry in samples) else []


class Journal(_OfEquations):
    """For a loop that only falls back, as in the daemon's worker, which must not spend time on
    equations. It keeps what happens in its memory, for an `Ekf` to go through."""

    def __init__(self, setup: EkfSetup, frame: Frame, belief: Array) -> None:
        super().__init__(setup, frame, belief)
        self._entries: list[Entry] = []

    def observe(self) -> bool:
        self._note(self._sample("observe"))
        if self._reads_state:
            self.compiled.belief[: len(self.compiled.reading)] = self.compiled.reading
        return True

    def predict(self) -> None:
        self._note(self._sample("advance"))

    def lose_track(self) -> None:
        self._note(["lose_track"])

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
        self._entries = self._journal_in(memory)

    def _note(self, entry: Entry) -> None:
        self._entries.append(entry)
        if len(self._entries) > _LONGEST_JOURNAL + 2 * len(self.compiled.history):
            self._entries[:2] = [["lose_track"]]


class Ekf(_OfEquations):
    """The extended Kalman filter. Where the state is measured exactly, it only predicts.

    `givens` are what the plant is believed to be when the next move acts.
    """

    def __init__(self, setup: EkfSetup, frame: Frame, belief: Array) -> None:
        super().__init__(setup, frame, belief)
        model, sensed, compiled = setup.model, setup.sensed, self.compiled
        config, filter_ = model.config, compiled.kalman
        plant, sensors = config.plant, config.sensors
        filter_.from_window.fill(0.0)
        filter_.D.fill(0.0)
        if sensors is not None:
            filter_.widest[:] = filter_.prior.diagonal()[: len(filter_.widest)]
        reads_outputs = sensors is not None and sensors.reads == "outputs"
        self._work = work = Estimation(
            observer=compiled,
            trial=filter_._replace(mean=filter_.mean.copy(), covariance=filter_.covariance.copy()),
            sensed=integrator_of(sensed),
            plain=integrator_of(model.plain),
            coarse=integrator_of(model.plain),
            dt=model.wiring.dt,
            fewest_substeps=model.wiring.fewest_substeps,
            seconds=_SHARE_OF_TIME * config.tuning.deadline / (1 + config.tuning.delay),
            spans=model.wiring.state_spans,
            dead_times=dead_times(config),
            is_curved=reads_outputs and not set(plant.outputs) <= set(plant.states),
            sensor_op=compiled.reading_op.copy(),
            stated=model.estimates,
            process=filter_.process.copy(),
            before=filter_.covariance.copy(),
            probed=np.zeros(len(sensed.rows)),
            nominal=np.zeros(len(filter_.mean)),
            about=np.zeros(len(filter_.mean)),
            x=plant.x_op.copy(),
            sources=np.zeros(sensed.results - sensed.states - len(sensed.seeds)),
            results=np.zeros(max(sensed.values + len(sensed.rows), model.plain.values)),
        )
        self.givens = Givens(work.x, compiled.forecast[config.tuning.delay :], self._estimates)
        box, self._undefined = boxed(work), compiled.undefined
        self._linearise, self._conclude = bind(update.linearise, box), bind(update.conclude, box)
        self._is_restored = False
        self._last: Entry | None = None

    def observe(self) -> bool:
        if self._is_restored:
            self._last = self._sample("observe")
        if not self._linearise():
            self._recover()
        usable, had_fault = super().observe(), self._undefined[0] != DEFINED
        self._undefined[0] = fault = self._conclude()
        if fault == DEFINED:
            return usable
        return self._has_filter and self._retreat(had_fault and not self._reads_state) and usable

    def predict(self) -> None:
        self.compiled.reading.fill(np.nan)
        is_known = self._linearise()
        super().predict()
        self.compiled.kalman.mean[:] = self._work.nominal
        if not is_known:
            self.lose_track()

    def restore(self, memory: dict[str, Any]) -> None:
        """A journal's samples are gone through, but for those that this filter has seen: its
        answer to them was late, and doing them all again would make the next one late too."""
        compiled, entries = self.compiled, self._journal_in(memory)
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
                self.observe() if name == "observe" else self.predict()
            elif name == "skip":
                self.skip(values[0], np.array(values[1]))
            else:
                self.restart(*values) if name == "restart" else self.lose_track()
        compiled.frame.issued[0] = issued
        if np.shape(memory.get("forecast", ()))[1:] == self._v_op.shape:
            self._foresee(np.array(memory["forecast"], float))

    def _recover(self) -> None:
        """The equations cannot propagate the estimate. If nothing speaks for it, it is dropped."""
        is_new = not self.compiled.sensors.states["varied"].any()
        if self._has_filter and (is_new or self._undefined[0] != DEFINED):
            self.compiled.phase["begins"] = JOINING
            self._linearise()
        else:
            self.lose_track()
            self._work.before[:] = self.compiled.kalman.covariance

    def _retreat(self, may_go_on: bool) -> bool:
        """The correction has led out of the equations' domain, so take it back. If that was so at
        the last sample too, the plant is likely at the edge: keep as much of it as has values."""
        filter_, work = self.compiled.kalman, self._work
        correction, motion = filter_.mean - work.nominal, filter_.from_state
        filter_.covariance[:] = motion.T @ work.before @ motion + np.diag(filter_.process)
        for share in [*0.5 ** np.arange(1, _MOST_HALVINGS * may_go_on), 0.0]:
            filter_.mean[:] = share * correction
            if self._conclude() == DEFINED:
                return may_go_on
        return False

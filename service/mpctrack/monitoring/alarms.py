"""A loop's alarms: runs the compiled review, and puts its findings into words."""

from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.estimation.state import Observer
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.status import Alarm
from mpctrack.monitoring import review
from mpctrack.monitoring.sensors import FROZEN, IMPLAUSIBLE

_OF_SENSORS = {
    "sensor_missing": "has had no reading for {missing_after} samples or more",
    "sensor_implausible": "reads a value that it cannot have",
    "sensor_frozen": "stands still though it should move: its sensor is stuck, or an actuator is",
}
_REACTIONS = {
    "coast": "the loop goes on by its model",
    "hold": "the inputs are held as they were before",
    "safe": "the inputs go to their safe values",
}
# Alarms whose causes are found elsewhere, and put in `causes`.
_OTHERS = {
    "fallback": "steps keep falling back, so the plant runs with no feedback; "
    "shorten N or lengthen the deadline",
}
FALLBACK = 0


class Alarms:
    """`review` after each move, and `refresh` when that says that they have changed."""

    def __init__(self, design: Design, observer: Observer) -> None:
        config, system, limits = design.config, design.system, design.watching.limits
        self._design, self._observer = design, observer
        self.active: tuple[Alarm, ...] = ()
        self._safe: Array | None = None
        self.shortfall = np.zeros(len(config.plant.signals) * bool(len(system.disturbance_unit)))
        self.causes = np.zeros(len(_OTHERS))
        bound, pushes = design.disturbance_bound, np.zeros((0, 0))
        if bound is not None:
            pushes = np.ascontiguousarray(bound.H * observer.reading_unit / bound.h[:, None])
        self.keys = [
            *((code, name) for name in design.watching.names for code in _OF_SENSORS),
            *(("limit_broken", name) for name in limits.names),
            *(("target_unreachable", name) for name in config.plant.signals[: len(self.shortfall)]),
            *(("disturbance_exceeded", name) for name in (bound.signals if bound else ())),
            *((code, None) for code in _OTHERS),
        ]
        reads_state = config.sensors is None or config.sensors.reads == "state"
        self.compiled = review.Review(
            observer.sensors,
            float(config.alarms.missing_after),
            observer.belief,
            observer.doubt,
            observer.reading_unit if reads_state else np.zeros(0),
            observer.frame.issued[0],
            *limits[1:],
            shortfall=self.shortfall,
            tolerated=system.limits.span[system.augmented.shown],
            pushes=pushes,
            causes=self.causes,
            enabled=np.array([code not in config.alarms.ignore for code, _ in self.keys]),
            evidence=np.zeros(len(self.keys)),
            timers=np.zeros(len(self.keys)),
        )
        self.review = bind(review.review, boxed(self.compiled))

    def refresh(self) -> None:
        on = dict.fromkeys(self.keys[i] for i in np.flatnonzero(self.compiled.timers).tolist())
        self.active = tuple(Alarm(code, signal, self._message(code, signal)) for code, signal in on)

    def safe_move(self) -> Array | None:
        """What `on_bad_sensor` asks for, from when a sensor is found bad until its alarm is off."""
        settings, states = self._design.config.alarms, self._observer.sensors.states
        verdicts, gone = states["verdict"], states["gaps"] >= settings.missing_after
        causes = np.column_stack([gone, verdicts == IMPLAUSIBLE, verdicts == FROZEN]).ravel()
        on = self.compiled.timers[: len(causes)] > 0
        bad = np.flatnonzero(on | (causes & self.compiled.enabled[: len(causes)]))
        if not len(bad):
            self._safe = None
        elif self._safe is None:
            trusted = self._observer.trusted_moves[bad[0] // len(_OF_SENSORS)].copy()
            self._safe = trusted if settings.on_bad_sensor == "hold" else settings.u_safe
        return self._safe

    def reset(self) -> None:
        self.compiled.evidence[:] = self.compiled.timers[:] = 0.0
        self.active, self._safe = (), None

    def memory(self) -> dict[str, Any]:
        evidence, timers = self.compiled.evidence, self.compiled.timers
        astir = np.flatnonzero(evidence + timers).tolist()
        return {
            "astir": [[*self.keys[i], float(evidence[i]), float(timers[i])] for i in astir],
            "safe": None if self._safe is None else self._safe.tolist(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        self.reset()
        if len(memory.get("safe") or ()) == self._design.system.m:
            self._safe = np.array(memory["safe"])
        for code, signal, evidence, timer in memory.get("astir", ()):
            if (code, signal) in self.keys and self.compiled.enabled[
                i := self.keys.index((code, signal))
            ]:
                self.compiled.evidence[i], self.compiled.timers[i] = evidence or 0.0, timer
        self.refresh()

    def _message(self, code: str, signal: str | None) -> str:
        config = self._design.config
        if code in _OF_SENSORS:
            finding = _OF_SENSORS[code].format(missing_after=config.alarms.missing_after)
            reaction = _REACTIONS[config.alarms.on_bad_sensor]
            if config.sensors is None and config.alarms.on_bad_sensor == "coast":
                reaction = "with no [estimator], the loop goes on using it"
            return f"{signal} {finding}; {reaction}"
        if code == "limit_broken":
            limits = self._design.watching.limits
            i = limits.names.index(str(signal))
            return f"{signal} is outside its limits, {limits.lower[i]:g} to {limits.upper[i]:g}"
        if code == "target_unreachable":
            return (
                f"{signal} cannot reach its target inside the limits under the present disturbance"
            )
        if code == "disturbance_exceeded":
            return f"{signal} was pushed by more than robust.w_max allows, so limits may be broken"
        return _OTHERS[code]

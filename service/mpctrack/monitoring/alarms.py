"""A loop's alarms: runs the compiled review, and puts its findings into words."""

from typing import Any

import numpy as np

from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.status import Alarm
from mpctrack.monitoring import review
from mpctrack.monitoring.review import Observed
from mpctrack.monitoring.settings import Watching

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
FALLBACK = 0  # in `causes`


class Monitor:
    """`review` after each move, and `refresh` when that says that the alarms have changed."""

    def __init__(self, watching: Watching, observed: Observed) -> None:
        config, system, limits, bound = self._watching = watching
        plant, settings = config.plant, config.alarms
        self.active: tuple[Alarm, ...] = ()
        self.goal = observed.goal
        self.shortfall = np.zeros(len(plant.signals) * bool(len(system.disturbance_unit)))
        self.causes = np.zeros(1)
        unit, pushes = observed.sensors.unit, np.zeros((0, 0))
        if bound is not None:
            pushes = np.ascontiguousarray(bound.H * unit / bound.h[:, None])
        equations = (None, *plant.states, *plant.outputs) if config.tuning.nonlinear else ()
        self.keys: list[tuple[str, str | None]] = [
            *((code, name) for name in watching.names for code in _OF_SENSORS),
            *(("limit_broken", name) for name in limits.names),
            *(("target_unreachable", name) for name in plant.signals[: len(self.shortfall)]),
            *(("disturbance_exceeded", name) for name in (bound.signals if bound else ())),
            ("fallback", None),
            *(("equation_undefined", name) for name in equations),
        ]
        reads_state = config.sensors is None or config.sensors.reads == "state"
        self.compiled = review.Review(
            observed,
            observed.sensors,
            float(settings.missing_after),
            unit if reads_state else np.zeros(0),
            *limits[1:],
            shortfall=self.shortfall,
            tolerated=system.limits.span[system.augmented.shown],
            pushes=pushes,
            causes=self.causes,
            u_safe=np.array(settings.u_safe if settings.on_bad_sensor == "safe" else [], float),
            safe=np.full(system.m, np.nan),
            enabled=np.array([code not in settings.ignore for code, _ in self.keys]),
            evidence=np.zeros(len(self.keys)),
            timers=np.zeros(len(self.keys)),
        )
        box = boxed(self.compiled)
        self.review, self.react = bind(review.review, box), bind(review.react, box)

    def refresh(self) -> None:
        on = dict.fromkeys(self.keys[i] for i in np.flatnonzero(self.compiled.timers).tolist())
        self.active = tuple(Alarm(code, signal, self._message(code, signal)) for code, signal in on)

    def reset(self) -> None:
        self.compiled.evidence[:] = self.compiled.timers[:] = 0.0
        self.active, self.compiled.safe[:] = (), np.nan

    def memory(self) -> dict[str, Any]:
        evidence, timers, safe = self.compiled.evidence, self.compiled.timers, self.compiled.safe
        astir = np.flatnonzero(evidence + timers).tolist()
        return {
            "astir": [[*self.keys[i], float(evidence[i]), float(timers[i])] for i in astir],
            "safe": None if np.isnan(safe).any() else safe.tolist(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        self.reset()
        if len(memory.get("safe") or ()) == len(self.compiled.safe):
            self.compiled.safe[:] = memory["safe"]
        for code, signal, evidence, timer in memory.get("astir", ()):
            if (code, signal) in self.keys and self.compiled.enabled[
                i := self.keys.index((code, signal))
            ]:
                self.compiled.evidence[i], self.compiled.timers[i] = evidence or 0.0, timer
        self.refresh()

    def _message(self, code: str, signal: str | None) -> str:
        config = self._watching.config
        if code in _OF_SENSORS:
            finding = _OF_SENSORS[code].format(missing_after=config.alarms.missing_after)
            reaction = _REACTIONS[config.alarms.on_bad_sensor]
            if config.sensors is None and config.alarms.on_bad_sensor == "coast":
                reaction = "with no [estimator], the loop goes on using it"
            return f"{signal} {finding}; {reaction}"
        if code == "limit_broken":
            limits = self._watching.limits
            i = limits.names.index(str(signal))
            return f"{signal} is outside its limits, {limits.lower[i]:g} to {limits.upper[i]:g}"
        if code == "target_unreachable":
            return (
                f"{signal} cannot reach its target inside the limits under the present disturbance"
            )
        if code == "disturbance_exceeded":
            return f"{signal} was pushed by more than robust.w_max allows, so limits may be broken"
        if code == "equation_undefined":
            what = f"the equation of {signal}" if signal else "an equation"
            where = "at this state" if signal else "within the horizon"
            return (
                f"{what} overflows or leaves its domain {where}; "
                "check the sensors and the equations"
            )
        return (
            "steps keep falling back, so the plant runs with no feedback; "
            "shorten N or lengthen the deadline"
        )


class Alarms(Monitor):
    """For callers that still have only a design."""

    def __init__(self, design: Any, observer: Any) -> None:
        frame = observer.frame
        views = (observer.belief, observer.doubt, frame.issued[0], frame.held, observer.forecast[0])
        observed = Observed(observer.sensors, *views, observer.goal, observer.undefined)
        super().__init__(design.watching, observed)

    def safe_move(self) -> Array | None:
        return self.compiled.safe if self.react() else None

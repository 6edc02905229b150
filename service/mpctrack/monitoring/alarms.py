"""A loop's alarms: runs the compiled review, and keeps what it finds."""

from copy import deepcopy
from typing import Any

import numpy as np
from msgspec.structs import astuple

from mpctrack.jit import bind, boxed
from mpctrack.model.status import Alarm
from mpctrack.monitoring import review
from mpctrack.monitoring.messages import message
from mpctrack.monitoring.records import as_columns, from_columns
from mpctrack.monitoring.review import Observed
from mpctrack.monitoring.settings import Watching

_OF_SENSORS = "sensor_missing", "sensor_implausible", "sensor_frozen"
_OF_ERRORS = "oscillation", "off_target"
FALLBACK = 0  # in `causes`


class Monitor:
    """`review` after each move, and `refresh` when that says that the alarms have changed."""

    def __init__(self, watching: Watching, observed: Observed) -> None:
        config, system, limits, bound, performance = self._watching = watching
        plant, settings = config.plant, config.alarms
        self.active: tuple[Alarm, ...] = ()
        self.goal = observed.goal
        self.shortfall = np.zeros(len(plant.signals) * bool(len(system.disturbance_unit)))
        self.causes = np.zeros(1)
        pushes = np.zeros((0, 0))
        if bound is not None:
            pushes = np.ascontiguousarray(bound.H / bound.h[:, None])
        equations = (None, *plant.states, *plant.outputs) if config.tuning.nonlinear else ()
        self.keys: list[tuple[str, str | None]] = [
            *((code, name) for name in watching.names for code in _OF_SENSORS),
            *(("limit_broken", name) for name in limits.names),
            *(("target_unreachable", name) for name in plant.signals[: len(self.shortfall)]),
            *(("disturbance_exceeded", name) for name in (bound.signals if bound else ())),
            *((code, name) for name in plant.states + plant.outputs for code in _OF_ERRORS),
            ("fallback", None),
            *(("equation_undefined", name) for name in equations),
        ]
        reads_state = config.sensors is None or config.sensors.reads == "state"
        self.compiled = review.Review(
            observed,
            observed.sensors,
            deepcopy(performance),
            settings.missing_after + observed.sensors.period - 1,
            reads_state,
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
        """An alarm keeps the message with which it came on."""
        on = dict.fromkeys(self.keys[i] for i in np.flatnonzero(self.compiled.timers).tolist())
        known = {(alarm.code, alarm.signal): alarm for alarm in self.active}
        self.active = tuple(
            known.get(key) or Alarm(*key, message(self._watching, self.compiled, *key))
            for key in on
        )

    def reset(self) -> None:
        compiled, watch = self.compiled, self.compiled.performance
        for state in compiled.evidence, compiled.timers, watch.cycles, watch.offsets:
            state.fill(0)
        watch.causes[:] = watch.travel[:] = 0.0
        self.active, compiled.safe[:] = (), np.nan

    def memory(self) -> dict[str, Any]:
        evidence, timers, safe = self.compiled.evidence, self.compiled.timers, self.compiled.safe
        pending, watch = np.flatnonzero(evidence + timers).tolist(), self.compiled.performance
        return {
            "astir": [[*self.keys[i], float(evidence[i]), float(timers[i])] for i in pending],
            "safe": None if np.isnan(safe).any() else safe.tolist(),
            "errors": {
                "span": watch.span.tolist(),
                "causes": watch.causes.tolist(),
                "travel": watch.travel.tolist(),
                "cycles": as_columns(watch.cycles),
                "offsets": as_columns(watch.offsets),
                "messages": [
                    list(astuple(each)) for each in self.active if each.code in _OF_ERRORS
                ],
            },
        }

    def restore(self, memory: dict[str, Any]) -> None:
        self.reset()
        compiled, watch, errors = self.compiled, self.compiled.performance, memory.get("errors", {})
        if len(memory.get("safe") or ()) == len(compiled.safe):
            compiled.safe[:] = memory["safe"]
        # Errors are in spans, so with other spans they are watched afresh.
        if errors.get("span") == watch.span.tolist() and len(errors["causes"]) == len(watch.causes):
            watch.causes[:], watch.travel[:] = errors["causes"], errors["travel"]
            from_columns(errors["cycles"], watch.cycles)
            from_columns(errors["offsets"], watch.offsets)
        self.active = tuple(Alarm(*each) for each in errors.get("messages", ()))
        for code, signal, evidence, timer in memory.get("astir", ()):
            for i, key in enumerate(self.keys):
                if key == (code, signal) and compiled.enabled[i]:
                    compiled.evidence[i], compiled.timers[i] = evidence or 0.0, timer
        self.refresh()

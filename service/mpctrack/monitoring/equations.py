"""A loop's alarms, and one more for an equation that has no value."""

import math

from mpctrack.control.design import Design
from mpctrack.estimation.ekf.estimator import ON_THE_WAY, NonlinearObserver
from mpctrack.estimation.ekf.state import DEFINED
from mpctrack.model.status import Alarm
from mpctrack.monitoring.alarms import Alarms

_CODE = "equation_undefined"


class EquationAlarms(Alarms):
    """That alarm is on for just the steps that it concerns."""

    def __init__(self, design: Design, observer: NonlinearObserver) -> None:
        super().__init__(design, observer.compiled)
        self._equations, self._shown = observer, DEFINED
        self._review_others, self.review = self.review, self._review

    def refresh(self) -> None:
        super().refresh()
        config, self._shown = self._watching.config, self._equations.undefined
        if self._shown == DEFINED or _CODE in config.alarms.ignore:
            return
        if self._shown == ON_THE_WAY:
            name, message = None, "an equation overflows or leaves its domain within the horizon"
        else:
            name = (config.plant.states + config.plant.outputs)[self._shown]
            message = f"the equation of {name} overflows or leaves its domain at this state"
        self.active += (Alarm(_CODE, name, f"{message}; check the sensors and the equations"),)

    def reset(self) -> None:
        super().reset()
        self._shown = DEFINED

    def _review(self) -> bool:
        if self._equations.undefined == DEFINED:
            return self._review_others() or self._shown != DEFINED
        # Such a state is no evidence about the limits, whose alarm would outlast this one.
        belief, kept = self.compiled.observed.belief, self.compiled.observed.belief.copy()
        belief.fill(math.nan)
        has_changed, belief[:] = self._review_others(), kept
        return has_changed or self._equations.undefined != self._shown

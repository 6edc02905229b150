"""One sample, from a measurement to a move. Generated C is translated from this same class.

So `run`, and whatever it calls on a linear loop, keeps to the subset of docs/generate.md.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mpctrack.control.plan import Plan
from mpctrack.estimation.estimator import Estimator
from mpctrack.model.config import Config
from mpctrack.model.status import Status
from mpctrack.monitoring.alarms import FALLBACK, Monitor

_OPTIMAL, _, _FALLBACK = Status  # looking up an enum's member is slow


class Optimiser(Protocol):
    def solve(self, stop: float) -> Status:
        """Fill in the point's variables by the time `stop`, unless the answer is `fallback`."""

    def forget(self) -> None:
        """Start the next solve cold."""


class Step:
    """Each part is chosen at set-up. With no optimiser, it only ever falls back."""

    def __init__(
        self,
        config: Config,
        estimator: Estimator,
        optimiser: Optimiser | None,
        plan: Plan,
        monitor: Monitor,
    ) -> None:
        self.write_reference: Callable[[int], None] | None = None
        self.manual = np.full(len(plan.held), np.nan)  # each input's value, or NaN in auto
        self.is_open = False  # whether every input is in manual
        self.counts_fallbacks = True  # not while it only catches up on samples that are past
        self.refresh_alarms = monitor.refresh
        self._estimator, self._optimiser, self._plan = estimator, optimiser, plan
        self._monitor, self._has_forecast = monitor, bool(config.plant.measured)
        self._has_levels = bool(config.limits.levels)
        self._reacts = config.alarms.on_bad_sensor != "coast"

    def run(self, k: int, stop: float, v: list[list[float]] | None) -> Status:
        """After the measurement has been written. `v` is a new forecast."""
        plan, monitor, status = self._plan, self._monitor, _FALLBACK
        is_usable = not self._has_forecast or self._estimator.expect(v)
        is_usable = self._estimator.observe() and is_usable
        if self.is_open:
            status = _OPTIMAL  # the move is the one that was asked for
            plan.hold()
        elif self._reacts and self._holds_for_a_sensor():
            plan.hold()
        else:
            if is_usable and self._optimiser is not None:
                if self.write_reference is not None:
                    self.write_reference(k)
                if self._has_levels:
                    plan.prepare()
                status = self._optimiser.solve(stop)
            if status is _FALLBACK:
                monitor.causes[FALLBACK] = self.counts_fallbacks
                plan.play(1)
            else:
                plan.adopt()
        if monitor.review():
            self.refresh_alarms()
        return status

    def _holds_for_a_sensor(self) -> bool:
        self._plan.held[:] = self.manual
        return self._monitor.react()

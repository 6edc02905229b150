"""A generated controller, as it is before its first step: Python's own step, and what C has in
place of a request, a sample index and a clock. The methods are only ever run as C."""

import math
from typing import Any, get_args

import numpy as np

from mpctrack.codegen import single
from mpctrack.codegen.modes import Mode
from mpctrack.codegen.subject import Subject
from mpctrack.codegen.translate.functions import erase
from mpctrack.codegen.translate.storage import Workspace
from mpctrack.control import recovery
from mpctrack.control.design import Design
from mpctrack.control.plan import Plan
from mpctrack.control.recovery import Recovery
from mpctrack.control.step import Step
from mpctrack.estimation import forecast
from mpctrack.estimation.estimator import Estimator
from mpctrack.estimation.state import RUNNING
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference
from mpctrack.model.sensors import AlarmCode
from mpctrack.monitoring.alarms import Monitor
from mpctrack.solvers.qp import active_set, kernel, problem
from mpctrack.solvers.qp.active_set import ActiveSet
from mpctrack.targets.calculation import Projectors

_CODES = get_args(AlarmCode)
ALARM_BITS = _CODES[
    : _CODES.index("off_target") + 1
]  # the rest are not about a linear loop's steps

_LONGEST_COUNT = 2**30  # samples
_TRIED_COUNTS = 10**6


class Firmware:
    """The solver's iterations stand for time, and each way to name a reference is a `Mode`."""

    def __init__(self, subject: Subject, most_iterations: int) -> None:
        design = subject.design
        readout, config = design.readout, design.config
        point, self._belief = (
            np.zeros(readout.size),
            readout.parts(readout.snapshot()).belief.copy(),
        )
        self.plan = plan = Plan(design, point, np.zeros((design.plan_rows, design.system.m)))
        if subject.is_single:
            plan.frame.du_max[:] = single.rate_limits(config.limits)
        estimator = Estimator(design.estimation, plan.frame, self._belief, forecast_rows=0)
        estimator.restart(under_way=False)
        self.observer, self._monitor = (
            estimator.compiled,
            Monitor(design.watching, estimator.observed),
        )

        self.workspaces: list[Workspace] = []
        designs = dict.fromkeys(naming.design for naming in subject.namings)
        optimisers = {each: self._optimiser(each, point, i) for i, each in enumerate(designs)}
        projectors, modes = Projectors(), []
        for number, naming in enumerate(subject.namings):
            own = plan if naming.design is design else plan.reading(naming.design)
            step = Step(config, estimator, optimisers[naming.design], own, self._monitor)
            step.refresh_alarms = _nothing  # C has no words for them
            modes.append(Mode(number, naming, step, point, self._monitor, projectors))
        for number, projector in enumerate(projectors.values()):
            self._place(projector.solver, f"targets{number}", "only")
        self.modes, self._optimisers = tuple(modes), tuple(optimisers.values())
        self._mode, self._k, self._cycle = 0, 0, _cycle(design.basis)
        self._used, self._last_used, self._most = 0, 0, most_iterations

        keys = self._monitor.keys
        self.alarmed = [name for name in dict.fromkeys(name for _, name in keys) if name]
        self._bits = np.array([1 << ALARM_BITS.index(code) for code, _ in keys])
        self._signals = np.array([self.alarmed.index(name) if name else -1 for _, name in keys])

    def replacements(self) -> dict[str, dict[str, Any]]:
        """By module: what the translation takes in place of Python's."""
        return {
            kernel.__name__: {"LONGEST_BATCH": 1},
            active_set.__name__: {"perf_counter": self._count, "erase": erase},
            **{each.__name__: {"perf_counter": self._elapsed} for each in (problem, recovery)},
        }

    def step(self, measurement: Array, u: Array) -> Any:
        status, self._used = 0, 0
        self.observer.reading[:] = measurement
        for mode in self.modes:
            if mode.number == self._mode:
                status = mode.step.run(self._k, self._most, None)  # type: ignore[assignment]
        self._k, self._last_used = self._k % self._cycle + 1, self._used
        u[:] = self.plan.rows[0]
        return status

    def enter(self, new: Mode) -> bool:
        """After that mode has been given its reference."""
        ramp = new.generator.ramp
        for old in self.modes:
            if old.number == self._mode and old.number != new.number:
                if len(self._optimisers) > 1:  # they share their memory
                    for optimiser in self._optimisers:
                        optimiser.forget()
                if ramp is not None:
                    ramp.take_over(old.generator.ramp)
        self._mode = new.number
        return True

    def expect(self, v: Array, rows: int) -> bool:
        return forecast.take(self.observer.outlook, v, rows)

    def correct(self, u: Array, which: int) -> bool:
        """Replace one of the issued moves, if `u` is finite. Before the first step, replace all."""
        issued, trusted = self.plan.issued, self.observer.sensors.trusted_moves
        for i in range(len(u)):
            if not math.isfinite(u[i]):
                return False
        issued[which][:] = u
        if self.observer.phase[0]["begins"] != RUNNING:
            for k in range(len(issued)):
                issued[k][:] = u
            for i in range(len(trusted)):
                trusted[i][:] = u
        return True

    def cap(self, most: int) -> None:
        self._most = max(most, 0)

    def iterations(self) -> int:
        return self._last_used

    def alarms_of(self, signal: int) -> int:
        """A negative signal stands for all."""
        bits = 0
        for i in range(len(self._bits)):
            if self._monitor.compiled.timers[i] and (signal < 0 or self._signals[i] == signal):
                bits |= self._bits[i]
        return bits

    def believed(self, first: int, out: Array) -> None:
        for i in range(len(out)):
            out[i] = self._belief[first + i]

    def planned(self, out: Array) -> None:
        out[:] = self.plan.rows

    def _count(self) -> int:
        self._used += 1
        return self._used

    def _elapsed(self) -> int:
        return self._used

    def _optimiser(self, design: Design, point: Array, number: int) -> Recovery:
        """No two of a controller's problems run at once, so they share their memory."""
        optimiser = Recovery(design, point, is_lazy=False)
        assert optimiser.easier is not None
        for name, stated, session in (
            ("stated", design.stated, optimiser.stated),
            ("softened", design.softened, optimiser.easier.softened),
            ("detour", design.detour, optimiser.easier.detour),
        ):
            if stated is not None and session is not None:
                group = f"{name}{number}"
                self._place(session.solver, "moves", group)
                self.workspaces.append(
                    Workspace(stated.constraints, ("values", "terms"), "moves", group)
                )
        return optimiser

    def _place(self, solver: object, union: str, group: str) -> None:
        assert isinstance(solver, ActiveSet)
        for work in solver.works:
            shared = ("block", "point", *(() if work.block.soft else ("lower", "upper")))
            own = tuple(name for name in work._fields if name not in shared)
            self.workspaces.append(Workspace(work, own, union, group))


def _nothing() -> None:
    pass


def _cycle(basis: Reference) -> int:
    """A count of samples after which the reference repeats, so that the index can wrap there."""
    if basis.shape != "harmonic":
        return _LONGEST_COUNT - _LONGEST_COUNT % len(basis.table)
    counts = _LONGEST_COUNT - np.arange(_TRIED_COUNTS)
    return int(counts[abs(np.sin(basis.w * counts / 2)).argmin()])

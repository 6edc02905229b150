"""Everything about a loop that is costly to make and never changes."""

import numpy as np
from scipy import sparse

from mpctrack.control.moves import csr
from mpctrack.control.nonlinear.dynamics import Dynamics, dynamics_of
from mpctrack.control.readout import Prediction, Readout
from mpctrack.errors import ConfigError
from mpctrack.estimation.setup import filter_setup
from mpctrack.formulations import FORMULATIONS, economic
from mpctrack.formulations.nonlinear.layout import places
from mpctrack.formulations.prediction import predict
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.demand import Demand
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.monitoring.settings import watching
from mpctrack.solvers import qp
from mpctrack.solvers.qp.problem import Problem
from mpctrack.targets.filling import nearest_steady_state
from mpctrack.targets.space import Space
from mpctrack.threads import one_blas_thread


class Design:
    """The programs of one config, set up for solving. It can be pickled, and shared by loops."""

    @one_blas_thread()
    def __init__(self, config: Config, demand: Demand = Demand()) -> None:  # noqa: B008
        self.config, self.demand = config, demand
        self.is_slow = bool(demand.look_ahead)  # so that a step would hold up other loops
        self.economy: economic.Economy | None = None  # of a schedule
        system, signals = scale(config), range(len(config.plant.signals))
        if demand.look_ahead:
            system = economic.looking_ahead(system)
        else:
            system = system.without(np.isin(signals, demand.idle), np.isin(signals, demand.zoned))
        self.space = _space(config, system)
        self.system = system = self.space.system
        self.layout, self.basis = self.space.layout, self.space.basis
        self.completer = self.space.completer
        self.estimation, self.watching = filter_setup(config, system), watching(config, system)
        self.dynamics: Dynamics | None = None  # of a nonlinear loop, which has no programs
        try:
            if config.tuning.nonlinear:
                self.dynamics = dynamics_of(config, system)
                self._lay_out()
            else:
                self._check_room()
                self._formulate()
        except ConfigError as error:
            where = f"{config.source}: " if config.source else ""
            raise ConfigError(f"{where}{error}", error.field) from None

    @property
    def w(self) -> float:
        """HMPC's frequency in radians per sample, or zero for another kind."""
        return self.basis.w

    def prediction(self, point: Array) -> Prediction:
        """Read a solution. The point may be one that a loop of this design held earlier."""
        return self.readout.prediction(point)

    def _check_room(self) -> None:
        if not _has_steady_state(self.space):
            raise ConfigError(
                "limits: the plant cannot rest anywhere inside them; widen the limits, "
                "or reduce their margins or controller.sigma",
                "limits",
            )

    def _formulate(self) -> None:
        system, tuning = self.system, self.system.tuning
        formulation = FORMULATIONS[tuning.kind]
        if self.demand.look_ahead:
            holds = self.config.limits.hold_samples(self.config.plant.dt)
            draft, (x, u, plan), self.economy = economic.formulate(system, self.demand, holds)
        else:
            x, u, plan = predict(draft := formulation.stated(system))
        recovery = draft
        if formulation.recovery is not formulation.stated:
            recovery = formulation.recovery(system)
            predict(recovery)
        program = draft.program()
        # The tail's rows, and the wide stages of a dead time, make sparse steps slow.
        patience = 4.0 if tuning.terminal == "lqr" else 1.0
        self.solver = qp.choose(tuning.solver, program, patience=patience, deadline=tuning.deadline)
        self.stated = Problem(program, self.solver)
        self.softened = Problem(recovery.program(softened=True), self.solver)
        self.detour = None if recovery is draft else Problem(recovery.program(), self.solver)

        self.plan_rows = plan.shape[0]
        outputs = plan.then(draft.us) @ np.diag(system.unit[system.n :])
        self.outputs = csr(sparse.csr_array(outputs.over(program.size)))
        horizon = np.hstack([x.entries, u.then(u[-1]).entries])
        self.readout = self._readout(horizon, draft.artificial.entries, program.size)

    def _lay_out(self) -> None:
        self.solver = "sqp"
        horizon, artificial, self.plan_rows, outputs, size = places(self.system, self.layout)
        self.outputs, self.readout = csr(outputs), self._readout(horizon, artificial, size)

    def _readout(self, horizon: Indices, artificial: Indices, size: int) -> Readout:
        system, shown = self.system, self.system.augmented.shown
        return Readout(
            horizon=horizon[:, shown],
            artificial=artificial[:, shown],
            samples=self.basis.samples(0, self.plan_rows),
            origin=system.origin[shown],
            unit=system.unit[shown],
            n=len(self.config.plant.states),
            m=system.m,
            disturbances=len(system.disturbance_unit) - len(self.config.plant.measured),
            size=size,
            parameters=self.config.plant.parameters,
        )


def _space(config: Config, system: System) -> Space:
    if config.has_present_defaults:
        system = system.resting_on_limits(nearly=True)
    space = Space(config.plant, system)
    return space if _has_steady_state(space) else Space(config.plant, system.resting_on_limits())


def _has_steady_state(space: Space) -> bool:
    lower, upper = space.system.limits.interior
    origin = np.zeros(len(space.system.unit))
    is_inside = np.all((lower <= 0) & (upper >= 0))
    return bool(is_inside) or nearest_steady_state(space, origin) is not None

"""Everything about a loop that is costly to make and never changes."""

import numpy as np
from scipy import sparse

from mpctrack.control.moves import csr
from mpctrack.control.nonlinear.dynamics import Dynamics, dynamics_of
from mpctrack.control.readout import Prediction, Readout
from mpctrack.errors import ConfigError
from mpctrack.formulations import FORMULATIONS, mpct
from mpctrack.formulations.nonlinear.layout import places
from mpctrack.formulations.prediction import predict
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.demand import Demand
from mpctrack.model.reference import Reference
from mpctrack.model.robust import disturbance_bound
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.monitoring.settings import watching
from mpctrack.solvers import qp
from mpctrack.solvers.qp.problem import Problem
from mpctrack.targets.completion import Completer
from mpctrack.targets.nonlinear.equilibrium import Rests
from mpctrack.targets.reachable import Reachable
from mpctrack.threads import one_blas_thread


def _has_steady_state(system: System) -> bool:
    lower, upper = system.limits.interior
    if np.all((lower <= 0) & (upper >= 0)):  # the operating point is one
        return True
    origin = Reference("setpoint", np.zeros((1, len(system.origin))))
    return Reachable(mpct.artificial_reference(system)).nearest(origin) is not None


class Design:
    """The programs of one config, set up for solving. It can be pickled, and shared by loops."""

    @one_blas_thread()
    def __init__(self, config: Config, demand: Demand = Demand()) -> None:  # noqa: B008
        self.config, self.demand = config, demand
        system = scale(config).without(np.isin(range(len(config.plant.signals)), demand.idle))
        self.system = system = system if _has_steady_state(system) else system.resting_on_limits()
        self.watching = watching(config, system)
        self.disturbance_bound = disturbance_bound(config, system)
        self.completer = Completer(system)
        self.steady = Reachable(mpct.artificial_reference(system))
        self.dynamics: Dynamics | None = None  # of a nonlinear loop, which has no programs
        try:
            if config.tuning.nonlinear:
                self.dynamics = dynamics_of(config, system)
            self._check_room()
            self._formulate() if self.dynamics is None else self._lay_out()
        except ConfigError as error:
            where = f"{config.source}: " if config.source else ""
            raise ConfigError(f"{where}{error}", error.field) from None

    @property
    def variant(self) -> str:
        """Tells apart the designs of one config. It is empty for the one that loops start with."""
        return "" if self.demand == Demand() else repr(tuple(self.demand))

    @property
    def w(self) -> float:
        """HMPC's frequency in radians per sample, or zero for another kind."""
        return self.basis.w

    def prediction(self, point: Array) -> Prediction:
        """Read a solution. The point may be one that a loop of this design held earlier."""
        return self.readout.prediction(point)

    def _check_room(self) -> None:
        at_rest = Reference("setpoint", np.zeros((1, len(self.system.origin))))
        if self.dynamics is None:
            has_room = self.steady.nearest(at_rest) is not None
        else:
            has_room = Rests(self.system, self.dynamics.model, self.config.plant.v_op).exist()
        if not has_room:
            raise ConfigError(
                "limits: the plant cannot rest anywhere inside them; widen the limits, "
                "or reduce their margins or controller.sigma",
                "limits",
            )

    def _formulate(self) -> None:
        system, tuning = self.system, self.system.tuning
        formulation = FORMULATIONS[tuning.kind]
        draft = recovery = formulation.stated(system)
        x, u, plan = predict(draft)
        if formulation.recovery is not formulation.stated:
            recovery = formulation.recovery(system)
            predict(recovery)
        program = draft.program()
        # The tail's rows, and the wide stages of a dead time, make sparse steps slow.
        patience = 4.0 if tuning.terminal == "lqr" else 1.0
        self.solver = qp.choose(tuning.solver, program, patience=patience)
        self.stated = Problem(program, self.solver)
        self.softened = Problem(recovery.program(softened=True), self.solver)
        self.detour = None if recovery is draft else Problem(recovery.program(), self.solver)
        self.layout, self.basis = draft.layout, draft.basis
        self.moving = (
            None if self.basis.shape == "setpoint" else Reachable(formulation.stated(system))
        )

        self.plan_rows = plan.shape[0]
        outputs = plan.then(draft.us) @ np.diag(system.unit[system.n :])
        self.outputs = csr(sparse.csr_array(outputs.over(program.size)))
        horizon = np.hstack([x.entries, u.then(u[-1]).entries])
        self.readout = self._readout(horizon, draft.artificial.entries, program.size)

    def _lay_out(self) -> None:
        draft = mpct.artificial_reference(self.system)
        self.solver, self.layout, self.basis, self.moving = "sqp", draft.layout, draft.basis, None
        horizon, artificial, self.plan_rows, outputs, size = places(self.system, draft.layout)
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
        )

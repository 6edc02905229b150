"""Everything about a loop that is costly to make and never changes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mpctrack import solvers
from mpctrack.control import compiled
from mpctrack.control.estimator import FilterModel, filter_model
from mpctrack.control.problem import Problem
from mpctrack.control.reference.completion import Completer
from mpctrack.control.reference.reachable import Reachable
from mpctrack.errors import ConfigError
from mpctrack.formulations import FORMULATIONS, mpct
from mpctrack.formulations.prediction import predict
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Config
from mpctrack.model.reference import Reference
from mpctrack.model.system import scale

_SHORTEST_PLAN = 32  # at 5 Hz, enough to outlast a restart of the daemon


@dataclass(frozen=True, eq=False)
class Prediction:
    """One solution in the user's units. Row 0 is the sample at which its first move acts."""

    x: Array  # (N + 1, n)
    u: Array  # (N, m)
    artificial_x: Array  # (as many rows as the plan, n)
    artificial_u: Array


class Design:
    """The programs of one config, set up for solving. It can be pickled, and shared by loops."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.system = system = scale(config)
        self.filter: FilterModel | None = filter_model(config, system) if config.sensors else None
        self.completer = Completer(system)
        self.steady = Reachable(mpct.artificial_reference(system))
        try:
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
        system, n = self.system, self.system.n
        x = system.origin[:n] + system.unit[:n] * (self._states @ point).reshape(-1, n)
        u = system.origin[n:] + system.unit[n:] * (self._moves @ point).reshape(-1, system.m)
        table = (self._artificial @ point).reshape(len(self.basis.table), -1)
        motion = system.origin + system.unit * (self._samples @ table)
        return Prediction(x, u, motion[:, :n], motion[:, n:])

    def _check_room(self) -> None:
        at_rest = Reference("setpoint", np.zeros((1, len(self.system.origin))))
        if self.steady.nearest(at_rest) is None:
            raise ConfigError(
                "limits: the plant cannot rest anywhere inside them; widen the limits, "
                "or reduce limits.x_margin or controller.sigma",
                "limits",
            )

    def _formulate(self) -> None:
        system, tuning = self.system, self.system.tuning
        formulation = FORMULATIONS[tuning.kind]
        draft = recovery = formulation.stated(system)
        x, u = predict(draft)
        if formulation.recovery is not formulation.stated:
            recovery = formulation.recovery(system)
            predict(recovery)
        program = draft.program()
        self.solver = solvers.choose(tuning.solver, program)
        self.stated = Problem(program, self.solver)
        self.softened = Problem(recovery.program(softened=True), self.solver)
        self.detour = None if recovery is draft else Problem(recovery.program(), self.solver)
        self.layout, self.basis = draft.layout, draft.basis
        self.moving = (
            None if self.basis.shape == "setpoint" else Reachable(formulation.stated(system))
        )

        self.plan_rows = rows = max(tuning.N, _SHORTEST_PLAN)
        plan = u.then(draft.sampled(draft.us, rows)[tuning.N :])
        outputs = plan.then(draft.us) @ np.diag(system.unit[system.n :])
        self.outputs = compiled.csr(sparse.csr_array(outputs.over(program.size)))
        self._states, self._moves = x.over(program.size), u.over(program.size)
        self._artificial = draft.artificial.over(program.size)
        self._samples = self.basis.samples(0, rows)

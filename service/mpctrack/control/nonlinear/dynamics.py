"""What a design holds for a nonlinear loop in place of programs. It can be pickled."""

from typing import NamedTuple

from mpctrack.errors import ConfigError
from mpctrack.estimation.ekf.setup import EkfSetup, ekf_setup
from mpctrack.model.config import Config
from mpctrack.model.system import System
from mpctrack.solvers.sqp.model import Model, model_of
from mpctrack.targets.nonlinear.equilibrium import SteadyStates


class Dynamics(NamedTuple):
    model: Model
    ekf: EkfSetup


def dynamics_of(config: Config, system: System) -> Dynamics:
    model = model_of(config, system)
    if config.plant.stabilisable and not SteadyStates(model).exist():
        raise ConfigError(
            "limits: the plant cannot rest anywhere inside them; widen the limits, "
            "or reduce their margins or controller.sigma",
            "limits",
        )
    return Dynamics(model, ekf_setup(model))

"""What a design holds for a nonlinear loop in place of programs. It can be pickled."""

from dataclasses import replace
from typing import NamedTuple

from mpctrack.errors import ConfigError
from mpctrack.estimation.ekf.setup import EkfSetup, ekf_setup
from mpctrack.model.config import Config
from mpctrack.model.scaling import scale
from mpctrack.model.system import System
from mpctrack.solvers.sqp.model import Model, model_of
from mpctrack.targets.nonlinear.equilibrium import SteadyStates


class Dynamics(NamedTuple):
    model: Model
    ekf: EkfSetup


def dynamics_of(config: Config, system: System) -> Dynamics:
    if not config.plant.stabilisable:
        system = _without_idle(config, system)
    model = model_of(config, system)
    if config.plant.stabilisable and not SteadyStates(model).exist():
        raise ConfigError(
            "limits: the plant cannot rest anywhere inside them; widen the limits, "
            "or reduce their margins or controller.sigma",
            "limits",
        )
    return Dynamics(model, ekf_setup(model))


def _without_idle(config: Config, system: System) -> System:
    """A weight that is off keeps a trace, for the sake of the LQR. This loop has none, and even a
    trace would pull on a signal that grows for ever, as the product of a batch does."""
    is_on = system.stage.diagonal() >= scale(config).stage.diagonal() / 2
    kept = is_on[:, None] & is_on
    return replace(system, stage=system.stage * kept, offset=system.offset * kept)

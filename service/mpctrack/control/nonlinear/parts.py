"""What a nonlinear loop has in place of a linear one's estimator, optimiser and reference."""

from mpctrack.control.design import Design
from mpctrack.control.nonlinear.optimiser import Nmpc
from mpctrack.estimation.ekf.estimator import Ekf, Journal
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.model.reference import ReferenceRequest
from mpctrack.monitoring.alarms import Monitor
from mpctrack.targets.generator import ReferenceSource
from mpctrack.targets.nonlinear.generator import Keeper, guide_to
from mpctrack.targets.nonlinear.motions import path_target, repeating_target
from mpctrack.targets.nonlinear.target import NonlinearTarget, setpoint_target
from mpctrack.targets.target import Target


def nonlinear_parts(
    design: Design, frame: Frame, belief: Array, solve: bool
) -> tuple[Ekf | Journal, Monitor, Nmpc | None]:
    """Without `solve`, none of them runs the equations, or loads their machine code."""
    assert design.dynamics is not None
    estimator = (Ekf if solve else Journal)(design.dynamics.ekf, frame, belief)
    monitor = Monitor(design.watching, estimator.observed)
    if isinstance(estimator, Journal):
        return estimator, monitor, None
    return (
        estimator,
        monitor,
        Nmpc(design.dynamics.model, frame.point, estimator, monitor.shortfall),
    )


def nonlinear_target(design: Design, request: ReferenceRequest) -> Target:
    assert design.dynamics is not None
    prepare = {"setpoint": setpoint_target, "path": path_target}.get(request.reference.shape)
    return (prepare or repeating_target)(design.dynamics.model, request)


def nonlinear_source(design: Design, target: Target, optimiser: object) -> ReferenceSource:
    """It also aims the optimiser, if there is one."""
    assert design.dynamics is not None
    assert isinstance(target, NonlinearTarget)
    if not isinstance(optimiser, Nmpc):
        return Keeper(target)
    guide = guide_to(design.dynamics.model, target, optimiser.ports)
    optimiser.aim(guide)
    return guide

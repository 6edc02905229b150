"""What a nonlinear loop has in place of the observer, the alarms and the cascade."""

from mpctrack.control.design import Design
from mpctrack.control.nonlinear.tracker import Tracker
from mpctrack.estimation.ekf.estimator import Extended, Journal, NonlinearObserver
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.monitoring.equations import EquationAlarms


def nonlinear_parts(
    design: Design, frame: Frame, belief: Array, solve: bool
) -> tuple[NonlinearObserver, EquationAlarms, Tracker | None]:
    """Without `solve`, none of them runs the equations, or needs their compiled code."""
    if not solve:
        journal = Journal(design, frame, belief)
        return journal, EquationAlarms(design, journal), None
    observer = Extended(design, frame, belief)
    alarms = EquationAlarms(design, observer)
    return observer, alarms, Tracker(design, frame.point, observer, alarms.shortfall)

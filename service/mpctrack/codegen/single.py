"""What changes in single precision, for a processor with no unit for doubles."""

import numpy as np

from mpctrack.codegen import modes
from mpctrack.codegen.translate.values import text
from mpctrack.model.arrays import Array
from mpctrack.model.limits import Limits
from mpctrack.solvers.qp import check, kernel
from mpctrack.targets import filling

# The tolerances that lie below a float's rounding, which is 1.2e-7.
CONSTANTS = {
    kernel.__name__: {
        "TOLERANCE": 5e-7,
        "ROUNDING": 2e-7,
        "_DEPENDENT": 2e-6,
        "WORTH_KEEPING": 1e-3,
        "MOST_SLACK": 1e-3,
    },
    check.__name__: {"TOLERANCE": 1e-3, "_ROUNDING": 1e-5},
    **{module.__name__: {"SAME": 1e-4} for module in (filling, modes)},
}


def rate_limits(limits: Limits) -> Array:
    """Narrower by as much as rounding, and then `clamps`, can add to a change."""
    sizes = abs(np.array([limits.u_min, limits.u_max, limits.du_max]))
    rounding = 2 * np.finfo(np.float32).eps * np.where(np.isfinite(sizes), sizes, 0.0).max(axis=0)
    return np.asarray(np.maximum(limits.du_max - rounding, 0.0))


def clamps(limits: Limits) -> list[str]:
    """C for the doubles `u`, since the float nearest to a limit may lie beyond it."""
    return [
        f"if (u[{i}] {beyond} {text(bound)}) u[{i}] = {text(bound)};"
        for beyond, bounds in (("<", limits.u_min), (">", limits.u_max))
        for i, bound in enumerate(bounds.tolist())
        if np.isfinite(bound)
    ]

"""Where the plant can rest inside its limits."""

import numpy as np
import scipy  # its `optimize` is imported on first use, which a restart should not wait for

from mpctrack.errors import Error
from mpctrack.model.arrays import Array
from mpctrack.model.system import System

_NEGLIGIBLE = 1e-10
_UNBOUNDED = 3  # a status of linprog


def rest_range(system: System, signal: int, basis: Array) -> tuple[float, float]:
    """The least and the greatest set-point that a signal of the system can reach.

    They are in the user's units. Margins and sigma count. The other signals are free.
    """
    rows, (lower, upper) = system.limits.matrix @ basis, system.limits.interior
    rows, bounds = np.vstack([rows, -rows]), np.concatenate([upper, -lower])
    finite, length = np.isfinite(bounds), float(np.linalg.norm(basis[signal]))

    def farthest(sign: int) -> float:
        if length == 0:
            return 0.0
        found = scipy.optimize.linprog(
            -sign * basis[signal] / length,
            A_ub=rows[finite],
            b_ub=bounds[finite],
            bounds=(None, None),
            options={"presolve": False},  # it cannot tell unbounded from infeasible
        )
        if found.status == _UNBOUNDED:
            return sign * np.inf
        if found.fun is None or not found.success:
            raise Error(f"limits: the range at rest cannot be found: {found.message}", "limits")
        return -sign * float(found.fun) * length

    origin, unit = float(system.origin[signal]), float(system.unit[signal])
    low, high = (unit * farthest(sign) for sign in (-1, 1))
    return _sum(origin, low, unit), _sum(origin, high, unit)


def _sum(a: float, b: float, unit: float) -> float:
    """Without the rounding that is left when the two cancel."""
    return 0.0 if abs(a + b) < _NEGLIGIBLE * max(abs(a), 1e-3 * unit) else a + b

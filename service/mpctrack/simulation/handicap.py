"""What the terminal equality costs a loop, found by trying both terminals on its own model."""

from typing import Any

import numpy as np

from mpctrack.config import built
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.errors import Error
from mpctrack.model.arrays import Array
from mpctrack.simulation.simulation import Simulation
from mpctrack.simulation.step import trial
from mpctrack.threads import one_blas_thread

_MOST_VARIABLES = 1500  # beyond this, a trial would hold up loading for seconds
_SAMPLES = 20  # between looks at the cost
_LONGEST = 2000  # samples
_QUICK = 10  # samples: to settle sooner is no gain
_BAND = 0.03  # of the largest error
_ENOUGH = 10.0  # a handicap


@one_blas_thread()
def equality_handicap(document: dict[str, Any]) -> float:
    """The cost or the settling time of the trial step with the equality, over that with the LQR
    terminal and the same weights. The state is measured. It is one if the loop cannot be tried."""
    stated = document.get("controller", {}) | {"solver": None, "delay": None}
    bare = {key: table for key, table in document.items() if key != "estimator"}
    try:
        config = built(bare | {"controller": stated})
        tuning = config.tuning
        stages = tuning.N + (tuning.period or 0) * (tuning.kind == "periodic")
        if stages * len(config.plant.signals) > _MOST_VARIABLES:
            return 1.0
        same = {"Q": stated.get("Q", 1), "R": stated.get("R", 1), "sigma": tuning.sigma}
        # Offset weights that slow the loop on purpose are no fault of the terminal.
        same |= {key: stated[key] for key in ("T", "S") if key in stated}
        better = built(bare | {"controller": same | {"terminal": "lqr", "N": stated.get("N")}})
        designs, step = (Design(config), Design(better)), trial(config)
        # The way to the nearest rest can be the worst, for a plant that starts outside its limits.
        return max(_ratio(*designs, step.reference(size)) for size in step.sizes)
    except (Error, np.linalg.LinAlgError):
        return 1.0


def _ratio(equality: Design, lqr: Design, reference: dict[str, Any]) -> float:
    least = _costs(lqr, reference, _LONGEST)
    if not 0 < least.sum() < np.inf:
        return 1.0
    needed = max(_settled_at(least, least.max()), _QUICK)
    costs = _costs(equality, reference, int(_ENOUGH * needed))
    # A slow creep costs little, and yet the plant is late.
    slower = _settled_at(costs, least.max()) / needed
    return min(max(float(costs.sum() / least.sum()), slower), _ENOUGH)


def _costs(design: Design, reference: dict[str, Any], longest: int) -> Array:
    """Of each sample, until the loop has settled."""
    simulation = Simulation(*aim(design, reference))
    for _ in range(0, min(longest, _LONGEST), _SAMPLES):
        simulation.advance(_SAMPLES)
        if max(simulation.costs[-_SAMPLES:]) <= _BAND**2 * max(simulation.costs):
            break
    return np.array(simulation.costs)


def _settled_at(costs: Array, peak: float) -> int:
    return int(np.flatnonzero(costs > _BAND**2 * peak).max(initial=0)) + 1

"""The horizon and the offset weights, from the regulator of the stage cost."""

from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.caps import MAX_LOOKAHEAD
from mpctrack.config.shapes import rounded
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes
from mpctrack.model.system import System
from mpctrack.tuning.v02.weights import HOLDING, listed

_SHORTEST, _USUAL, _LONGEST = 10, 20, 100  # samples
_MOST_MOVES, _MOST_STATES = 400, 8000  # over the whole horizon
_CHAIN = 16  # horizons
_DONE = 1e-3  # of a step's cost, still to come
# The offset must cost so many times what the regulator would pay to remove it. With less, the
# artificial reference hangs back. With far more, the loop labours to bring it nearer.
_OUTWEIGHS = 50.0


def horizon(config: Config, system: System, sizes: Sizes) -> int:
    """Long enough for the regulator to all but finish a step, and for a slow input to travel."""
    assert system.regulator is not None
    (P, K), errors = system.regulator, system.steady_states()[: system.n]
    goal, N = _DONE * np.sum(errors * (P @ errors)), 0
    while N < _LONGEST and np.sum(errors * (P @ errors)) > goal:
        errors, N = system.A @ errors + system.B @ (K @ errors), N + 1
    travel = int(min(np.max(2 * sizes.u * sizes.free / config.limits.du_max), _LONGEST))
    affordable = min(_MOST_MOVES // system.m, _MOST_STATES // system.n)
    N = max(min(max(N, travel, _USUAL), affordable), _SHORTEST)
    return N if config.tuning.terminal == "lqr" else max(N, system.n)


def lookahead(config: Config, N: int) -> int:
    """Saturated inputs may need as long as the plant's slowest lag to stop it. A chain of
    integrators or unstable poles has no such time. Zero if the horizon is enough."""
    moduli = abs(np.linalg.eigvals(config.plant.A))
    decaying = moduli[moduli < 1 - 1e-9]
    longest = -1 / np.log(decaying.max(initial=0.1))
    if len(moduli) - len(decaying) > len(config.plant.inputs):
        longest = max(longest, _CHAIN * N)
    is_limited = np.isfinite([config.limits.u_min, config.limits.u_max, config.limits.du_max]).any()
    needed = is_limited and longest > 2 * N and len(moduli) > 1
    return int(min(rounded(np.array([longest]))[0], MAX_LOOKAHEAD)) if needed else 0


def offset_weights(config: Config, system: System) -> dict[str, Any]:
    """The stage weights times one factor, which leaves the reachable reference where it is."""
    assert system.regulator is not None
    tuning, n = config.tuning, system.n
    R = tuning.R if np.diag(tuning.R).all() else tuning.R + HOLDING * tuning.Rdu
    factor = float(tuning.N)
    if tuning.terminal == "lqr":
        rests = system.steady_states()
        signals = system.unit[:, None] * rests
        stage = system.augmented.weight(tuning.Q, R, tuning.Qy)
        offset = signals.T @ stage @ signals / system.size**2
        offset += 1e-9 * np.trace(offset) * np.eye(len(offset))
        to_go = rests[:n].T @ system.regulator.P @ rests[:n]
        factor = max(
            factor, 10.0 * tuning.lookahead, _OUTWEIGHS * float(linalg.eigvalsh(to_go, offset)[-1])
        )
    if tuning.kind == "periodic" and tuning.period:
        factor /= tuning.period if tuning.terminal == "lqr" else tuning.N
    (factor,) = rounded(np.array([factor]))
    stages = {"T": tuning.Q, "Ty": tuning.Qy, "S": R}
    return {key: listed(factor * stage) for key, stage in stages.items() if stage.any()}

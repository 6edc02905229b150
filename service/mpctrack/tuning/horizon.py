"""The horizon and the offset weights, from the regulator of the stage cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from mpctrack.caps import MAX_LOOKAHEAD
from mpctrack.config.checks import check_cost, hidden_modes
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.config import Config
from mpctrack.model.response import Sizes
from mpctrack.model.scaling import scale
from mpctrack.model.system import System

Keys = dict[str, Any]

HOLDING = 0.01  # R as a share of Rdu: enough to bring spare inputs to rest, too little to notice

_SHORTEST, _USUAL, _LONGEST = 10, 20, 100  # samples
_WITHOUT_TERMINAL = 30
_LINEAR, _BULK, _TAIL_SPACING = (10, 24), 0.8, 1.25
_MOST_MOVES, _MOST_STATES = 400, 8000  # over the whole horizon
_CHAIN = 16  # horizons
_DONE = 1e-3  # of a step's cost, still to come
# The offset must cost so many times what the regulator would pay to remove it. With less, the
# artificial reference hangs back. With far more, the loop labours to bring it nearer.
_OUTWEIGHS = 50.0


def horizon_keys(
    table: ControllerTable,
    assemble: Callable[[Keys], Config],
    keys: Keys,
    sizes: Sizes,
    idle: Mask | None = None,
) -> Keys:
    """The chosen stage weights in `keys`, with what `table` lacks of the rest. They suit a
    reference that leaves the `idle` signals alone."""
    system = scale(config := assemble(keys))
    idle = np.zeros(len(config.plant.signals), bool) if idle is None else idle
    system = system.without(idle)
    N = table.N or keys.get("N") or horizon(config, system, sizes)
    # A horizon and weights that are both given state the whole problem, so nothing is added to it.
    is_open = bool(keys.keys() & {"Q", "Qy", "Rdu"}) or table.N is None
    is_open = is_open and config.tuning.terminal == "lqr" and not config.tuning.nonlinear
    far = is_open and table.lookahead is None and lookahead(config, N)
    keys = ({} if table.N else {"N": N}) | ({"lookahead": far} if far else {}) | keys
    offsets = offset_weights(assemble(keys), system, idle)
    return keys | {key: value for key, value in offsets.items() if getattr(table, key) is None}


def horizon(config: Config, system: System, sizes: Sizes) -> int:
    """Long enough for the regulator to all but finish a step, and for a slow input to travel."""
    assert system.regulator is not None
    (P, K), errors = system.regulator, system.steady_states()[: system.n]
    goal, N = _DONE * np.sum(errors * (P @ errors)), 0
    while N < _LONGEST and np.sum(errors * (P @ errors)) > goal:
        errors, N = system.A @ errors + system.B @ (K @ errors), N + 1
    affordable = min(_MOST_MOVES // system.m, _MOST_STATES // system.n)
    usual = _USUAL if config.plant.stabilisable else _WITHOUT_TERMINAL
    N = max(min(max(N, _travel(config, sizes), usual), affordable), _SHORTEST)
    return N if config.tuning.terminal == "lqr" else max(N, system.n)


def short_horizon(config: Config, given: int | None, settling: float, sizes: Sizes) -> Keys:
    """For chosen weights, which settle in so many samples past the dead time. A linear loop's
    terminal plans the rest, so its problem can stay small."""
    tuning, plant = config.tuning, config.plant
    if tuning.terminal != "lqr" or not plant.stabilisable:
        return {}
    least, most = (_USUAL, _LONGEST) if tuning.nonlinear else _LINEAR
    travel, states = _travel(config, sizes), len(plant.A) + int(plant.model.depths.sum())
    if plant.measured:  # a forecast is only of use beyond the dead time
        least += int(plant.model.depths[: len(plant.inputs)].max())
    N = min(max(int(_BULK * settling), travel, least), most)
    N = given or max(min(N, _MOST_MOVES // len(plant.inputs), _MOST_STATES // states), _SHORTEST)
    if tuning.nonlinear:
        return {"N": N}
    far = max(lookahead(config, N), travel * (travel > N))
    return {"N": N, **({"lookahead": far} if far else {}), "tail_spacing": _TAIL_SPACING}


def _travel(config: Config, sizes: Sizes) -> int:
    """The samples that the slowest input takes to cross its range."""
    return int(min(np.max(2 * sizes.u * sizes.free / config.limits.du_max), _LONGEST))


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


def offset_weights(config: Config, system: System, idle: Mask) -> dict[str, Any]:
    """The stage weights times one factor, which leaves the reachable reference where it is."""
    assert system.regulator is not None
    tuning, n = config.tuning, system.n
    R = tuning.R if np.diag(tuning.R).all() else tuning.R + HOLDING * tuning.Rdu
    factor = float(tuning.N)
    if tuning.terminal == "lqr":
        basis = system.steady_states()
        signals = system.unit[:, None] * basis
        stage = system.augmented.weight(tuning.Q, R, tuning.Qy * ~idle[config.plant.columns["y"]])
        offset = signals.T @ stage @ signals / system.size**2
        offset += 1e-9 * np.trace(offset) * np.eye(len(offset))
        to_go = basis[:n].T @ system.regulator.P @ basis[:n]
        factor = max(
            factor, 10.0 * tuning.lookahead, _OUTWEIGHS * float(linalg.eigvalsh(to_go, offset)[-1])
        )
    if tuning.kind == "periodic" and tuning.period:
        factor /= tuning.period if tuning.terminal == "lqr" else tuning.N
    (factor,) = rounded(np.array([factor]))
    stages = {"T": tuning.Q, "Ty": tuning.Qy, "S": R}
    return {key: listed(factor * stage) for key, stage in stages.items() if stage.any()}


def spare_inputs(assemble: Callable[[Keys], Config], keys: Keys) -> tuple[Keys, list[str]]:
    """Inputs whose effects cancel would never come to rest if only their changes cost."""
    config = assemble(keys)
    tuning = config.tuning
    if not len(hidden_modes(scale(config)).stuck_modes):
        return {}, []
    spare = {"R": listed(tuning.R + HOLDING * tuning.Rdu)}
    check_cost(assemble(keys | spare))
    return spare, [
        "controller.R is zero on inputs that can cancel one another, which would let them drift; "
        f"{HOLDING:.0%} of Rdu was added to it. Give R a weight of your own to silence this"
    ]


def listed(weight: Array) -> list[Any]:
    """As a config states it: a diagonal if it is one."""
    if np.count_nonzero(weight) == np.count_nonzero(np.diag(weight)):
        return [float(f"{value:.12g}") for value in np.diag(weight).tolist()]
    return list(weight.tolist())

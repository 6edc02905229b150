"""What a loop needs to follow paths: plans that may end at speed, as long as they can stop."""

from dataclasses import replace

from scipy import linalg

from mpctrack.faults import Fault
from mpctrack.model.config import Config
from mpctrack.model.scaling import scale
from mpctrack.tuning.horizon import lookahead

_SHORTEST_LOOKAHEAD = 4  # horizons
_OUTWEIGHS = 50.0  # the offset cost, against what the regulator would pay to remove the offset


def with_preview(config: Config) -> Config:
    """Every plan that was legal without it still is, so a loop may take it on at any time."""
    tuning, system = config.tuning, scale(config)
    if tuning.kind == "standard":
        raise Fault("controller.preview", 'needs an artificial reference; use the kind "mpct"')
    if system.regulator is None:
        raise Fault("controller.preview", "needs a plant that the weights' regulator can stabilise")
    factor = 1.0
    if tuning.terminal == "equality":  # whose offset weights are too light for the LQR terminal
        basis = system.steady_states()
        to_go = basis[: system.n].T @ system.regulator.P @ basis[: system.n]
        rows = tuning.period if tuning.kind == "periodic" else None
        offset = (rows or 1) * basis.T @ system.offset @ basis
        ratios = abs(linalg.eigvals(linalg.pinvh(offset) @ to_go))
        factor = max(factor, _OUTWEIGHS * float(ratios.max()))
    far = tuning.lookahead or max(lookahead(config, tuning.N), _SHORTEST_LOOKAHEAD * tuning.N)
    offsets = {key: factor * getattr(tuning, key) for key in ("T", "S", "Ty", "Th", "Sh")}
    tuning = replace(tuning, preview=True, terminal="lqr", lookahead=far, **offsets)
    return replace(config, tuning=tuning)

"""Whether the guarantee of `[robust]` covers a plant that starts at its operating point."""

from dataclasses import replace

from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.errors import Error
from mpctrack.model.config import Config
from mpctrack.model.scaling import scale
from mpctrack.model.status import Status

_HALVINGS = 5


def covered_share(config: Config) -> float:
    """Of `w_max`: about the most under which the first step is `optimal`. It is also one where
    the bound is not to blame."""
    lower, upper = scale(config).limits.interior
    if (lower.max() <= 0 <= upper.min()) or _covers(config, 1.0) or not _covers(config, 0.0):
        return 1.0
    share = 0.0
    for step in (0.5 ** (i + 1) for i in range(_HALVINGS)):
        share += step * _covers(config, share + step)
    return share


def _covers(config: Config, share: float) -> bool:
    assert config.robust is not None
    lesser = replace(config, robust=replace(config.robust, w_max=share * config.robust.w_max))
    try:
        loop = Loop(*aim(Design(lesser), None))
    except Error:
        return False
    loop.deadline = float("inf")
    return loop.step(config.plant.x_op).status is Status.OPTIMAL

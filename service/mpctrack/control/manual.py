"""The design for a loop of which an operator holds some inputs."""

from dataclasses import replace

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import ConfigError
from mpctrack.model.arrays import Array
from mpctrack.model.scaling import scale
from mpctrack.model.structure import reach


def with_held_inputs(design: Design, held: Array) -> Design:
    """`held` has each input's value, or NaN where it is the controller's. Give the same to the
    loop's `hold`.

    The other inputs then do the work, with the same tuning and filter. If they cannot keep the
    plant stable or inside its limits, the design stays as it is, and only the move is replaced.
    """
    config, is_held = design.config, ~np.isnan(held)
    pins = np.where(is_held, held, config.tuning.pins)
    if not is_held.any() or not np.isnan(pins).any():
        return design
    config = replace(config, tuning=replace(config.tuning, pins=pins))
    system = scale(config)
    if len(reach(system.A, system.B).stuck_modes) or system.regulator is None:
        return design
    try:
        return Design(config, design.demand)
    except ConfigError:
        return design

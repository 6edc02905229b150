"""A loop with some of its tuning changed, to compare with the loop as it is."""

from collections.abc import Mapping
from typing import Any

from mpctrack.config import changed
from mpctrack.model.config import Config


def varied(config: Config, changes: Mapping[str, Any]) -> Config:
    """Stage weights and a filter that were chosen stay. Chosen afresh, one weight would follow a
    change of the other and undo it."""
    chosen = config.chosen.get("controller", {})
    weights = {key: chosen[key] for key in ("Q", "R", "Qy", "Rdu") if key in chosen}
    return changed(config, config.chosen | {"controller": weights | dict(changes)})

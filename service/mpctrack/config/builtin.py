"""The presets' documents."""

from pathlib import Path
from typing import Any

from mpctrack.tables.documents import read_document

PRESETS = ("ball", "ball-mpct", "ball-periodic", "ball-standard", "ball-camera", "ball-nonlinear")

_FOLDER = Path(__file__).parent / "presets"


def preset(name: str) -> dict[str, Any]:
    """A preset's file holds only the keys in which it differs from `ball`."""
    ball, own = (read_document(_FOLDER / f"{stem}.toml") for stem in ("ball", name))
    if "derivatives" in own.get("plant", {}):  # they replace the matrices, and serve MPCT alone
        del ball["plant"]["A"], ball["plant"]["B"]
        del ball["controller"]["w"], ball["controller"]["period"]
    return {table: ball.get(table, {}) | own.get(table, {}) for table in ball | own}


def is_preset_unit(name: str, unit: str) -> bool:
    """A program that renames a preset's signals need not know that they have units."""
    return bool(preset("ball")["plant"]["units"].get(name) == unit)

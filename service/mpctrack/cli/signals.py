"""The signals of a loop, as a daemon describes it."""

from typing import Any


def signal_names(loop: dict[str, Any]) -> dict[str, list[str]]:
    return {"x": loop["states"], "u": loop["inputs"], "y": loop.get("outputs", [])}


def unit_of(name: str, loop: dict[str, Any]) -> str:
    """It goes last on a line, so that a script finds the values in the same fields without it."""
    return str(loop.get("units", {}).get(name, ""))

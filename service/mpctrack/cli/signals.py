"""The signals of a loop, as a daemon describes it."""

from typing import Any


def signal_names(loop: dict[str, Any]) -> dict[str, list[str]]:
    return {"x": loop["states"], "u": loop["inputs"], "y": loop.get("outputs", [])}


def labelled(name: str, loop: dict[str, Any]) -> str:
    unit = loop.get("units", {}).get(name)
    return f"{name} [{unit}]" if unit else name

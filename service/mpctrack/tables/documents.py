"""Reads a TOML or JSON file."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from mpctrack.faults import Fault, shown
from mpctrack.tables.text import decode, read_bytes


def read_document(path: Path) -> Any:
    text = decode(read_bytes(path))
    if not text.strip():
        raise Fault(None, "is empty; check that it was saved")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except RecursionError:
        raise Fault(None, "is nested too deep; a matrix needs only 2 levels") from None
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        raise Fault(None, f"is not valid {language}: {error}{_quoted(text, error)}") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise Fault(None, f"has the key {shown(key)} twice in one table; keep one")
        table[key] = value
    return table


def _quoted(text: str, error: ValueError) -> str:
    """The line that the parser stopped at."""
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
    if not line:
        return ""
    if re.search("[\u2018\u2019\u201c\u201d\u2212\u00a0]", line):
        return f"; retype the quotes, spaces and minus signs of {shown(line)} in plain ASCII"
    return f"; mend {shown(line)}"

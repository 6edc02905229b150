"""NAME=VALUE arguments."""

import math

from mpctrack.errors import Error


def parse_pairs(pairs: list[str]) -> dict[str, float]:
    named = {}
    for pair in pairs:
        name, _, text = pair.rpartition("=")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (name and math.isfinite(value)):
            raise Error(f"{pair!r} is not a name and a number; write it like p1=0.2")
        if name in named:
            raise Error(f"{name} is given twice")
        named[name] = value
    return named

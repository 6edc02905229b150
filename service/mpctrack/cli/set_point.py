"""A set-point as a command's arguments state it, with its zones, ramps and prices."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from mpctrack.cli.options import option
from mpctrack.cli.pairs import parse_pairs
from mpctrack.errors import Error

Ramps = Annotated[
    list[str] | None,
    option("--ramp", "NAME=RATE", "Move this signal by at most so much a second. Repeatable."),
]
Prices = Annotated[
    list[str] | None,
    option("--price", "NAME=PRICE", "Rest where the signals cost least. Repeatable."),
]
AsPath = Annotated[
    bool, typer.Option("--path", help="Follow the file once, even if it could be one period.")
]


@dataclass(frozen=True)
class SetPoint:
    values: dict[str, float | dict[str, float]]
    terms: dict[str, dict[str, float]]

    def __bool__(self) -> bool:
        return bool(self.values or self.terms)

    @staticmethod
    def parse(
        values: list[str] | None,
        ramps: list[str] | None,
        prices: list[str] | None,
        file: Path | None,
        as_path: bool,
    ) -> "SetPoint":
        """Also refuses what does not go with a `file`, or with none."""
        if file and (values or ramps or prices):
            what = "NAME=VALUE pairs" if values else "--ramp and --price"
            raise Error(f"give either {what} or --file, not both")
        if as_path and not file:
            raise Error("--path says how to read a file; name one with --file")
        named: dict[str, float | dict[str, float]] = {}
        for pair in values or []:
            name, value = _value(pair)
            if named.setdefault(name, value) is not value:
                raise Error(f"{name} is given twice")
        terms = {"ramp": parse_pairs(ramps or []), "prices": parse_pairs(prices or [])}
        return SetPoint(named, {key: pairs for key, pairs in terms.items() if pairs})


def _value(pair: str) -> tuple[str, float | dict[str, float]]:
    name, _, text = pair.rpartition("=")
    low, dots, high = text.partition("..")
    if not dots:
        return name, parse_pairs([pair])[name]
    try:
        if high.startswith("."):  # 0...5 could end at 5 or at .5
            raise Error(pair)
        ends = {"min": low, "max": high}.items()
        return name, {key: parse_pairs([f"{name}={end}"])[name] for key, end in ends if end}
    except Error:
        raise Error(f"{pair!r} is not a zone; write it like level=40..60, or level=40..") from None

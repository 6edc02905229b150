"""mpctrack reference"""

import json
import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.cli.remote import AsJson, Authority, Http, Remote, Token, TokenFile
from mpctrack.cli.set_point import AsPath, Prices, Ramps, SetPoint
from mpctrack.cli.signals import signal_names, unit_of
from mpctrack.daemon.settings import DEFAULT_HTTP
from mpctrack.errors import Error


def reference(
    loop: Annotated[str, typer.Argument(help="The loop's name.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUE", help="A set-point by any signals; LOW..HIGH is a zone."
        ),
    ] = None,
    file: Annotated[
        Path | None, option("--file", "FILE", "Any reference, as JSON, TOML or CSV.")
    ] = None,
    as_path: AsPath = False,
    ramp: Ramps = None,
    price: Prices = None,
    http: Http = DEFAULT_HTTP,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: Authority = None,
    as_json: AsJson = False,
) -> None:
    """Show or set the reference of a loop in a running daemon.

    For example: mpctrack reference ball p1=0.2 p2=-0.1
    """
    if "=" in loop and (names := [value for value in values or [] if "=" not in value]):
        raise Error(f"name the loop first, as in: mpctrack reference {names[0]} {loop}")
    named = SetPoint.parse(values, ramp, price, file, as_path)
    daemon = Remote(http, token, token_file, tls_ca)
    try:
        described = daemon.get(loop)
    except Error:
        if "=" not in loop:  # asked first, since a loop's name may hold one
            raise
        pairs = shlex.join([loop, *(values or [])])
        raise Error(f"name the loop first, as in: mpctrack reference ball {pairs}") from None
    if file or named:
        with daemon.reading():
            document = _read(file, described, as_path) if file else _set_point(named, described)
        target = daemon.put(loop, "/reference", json.dumps(document).encode())
    else:
        target = daemon.get(loop, "/reference")
    if as_json:
        print(json.dumps(target))
    else:
        with daemon.reading():
            _show(target, described)


def _read(file: Path, loop: dict[str, Any], as_path: bool) -> Any:
    import warnings

    from mpctrack.config import from_document, read_reference

    with warnings.catch_warnings(action="ignore"):  # about a config that is already running
        plant = from_document(loop["config"], loop["name"]).plant
    return read_reference(file, plant, "path" if as_path else None)


def _set_point(named: SetPoint, loop: dict[str, Any]) -> dict[str, Any]:
    homes = {name: key for key, names in signal_names(loop).items() for name in names}
    document: dict[str, Any] = {}
    for name, value in named.values.items():  # the daemon says what an unknown name might have been
        document.setdefault(homes.get(name, "y" if loop.get("outputs") else "x"), {})[name] = value
    return document | named.terms


def _show(target: dict[str, Any], loop: dict[str, Any]) -> None:
    kind = target["reference"].get("kind", "setpoint")
    asked = {"setpoint": "set-point", "periodic": "periodic reference"}.get(kind, "sinusoid")
    rows = _rows(target["reachable"], loop)
    if kind == "path":
        samples, verdict = len(target["reachable"]["u"]), "not " * (not target["admissible"])
        print(f"The path is {verdict}admissible, and begins at sample {target['start']}.")
        print(f"Over {samples * loop['dt']:g} s, the loop will range over:")
    elif target["admissible"]:
        print(f"The {asked} is admissible. The loop will settle at:")
    else:
        print(f"The {asked} is not admissible. The loop will settle as near as it can, at:")
    print_table(rows)
    if "cost" in target:
        print(
            f"The {'cost there' if kind == 'setpoint' else 'mean cost'} is {target['cost']:z.6g}."
        )
    if "reachable_now" not in target:
        return
    if target["reachable_now"] is None:
        print("But no legal input balances the present disturbances.")
    elif (now := _rows(target["reachable_now"], loop)) != rows:
        print(f"Under the present disturbances it will {'end' if kind == 'path' else 'settle'} at:")
        print_table(now)


def _rows(reachable: dict[str, Any], loop: dict[str, Any]) -> list[tuple[str, ...]]:
    cells: dict[str, str] = {}
    for key, names in signal_names(loop).items():
        for i, name in enumerate(names):
            if isinstance(reachable[key][0], list):
                samples = [row[i] for row in reachable[key]]
                cells[name] = f"{min(samples):z.6g} to {max(samples):z.6g}"
            else:
                cells[name] = f"{reachable[key][i]:z.6g}"
            if "sin" in reachable:
                amplitude = math.hypot(reachable["sin"][key][i], reachable["cos"][key][i])
                cells[name] += f" +- {amplitude:.6g}"
    return [("", name, cell, unit_of(name, loop)) for name, cell in cells.items()]

"""mpctrack reference"""

import json
import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.cli.pairs import parse_pairs, setpoint
from mpctrack.cli.remote import AsJson, Authority, Http, Remote, Token, TokenFile
from mpctrack.daemon.settings import DEFAULT_HTTP
from mpctrack.errors import Error


def reference(
    loop: Annotated[str, typer.Argument(help="The loop's name.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE", help="A set-point, by states and inputs."),
    ] = None,
    file: Annotated[
        Path | None, option("--file", "FILE", "Any reference, as JSON, TOML or CSV.")
    ] = None,
    http: Http = DEFAULT_HTTP,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: Authority = None,
    as_json: AsJson = False,
) -> None:
    """Show or set the reference of a loop in a running daemon.

    For example: mpctrack reference ball p1=0.2 p2=-0.1
    """
    if values and file:
        raise Error("give either NAME=VALUE pairs or --file, not both")
    if "=" in loop and (names := [value for value in values or [] if "=" not in value]):
        raise Error(f"name the loop first, as in: mpctrack reference {names[0]} {loop}")
    named = parse_pairs(values or [])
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
            document = _read(file, described) if file else setpoint(named, described["inputs"])
        target = daemon.put(loop, "/reference", json.dumps(document).encode())
    else:
        target = daemon.get(loop, "/reference")
    if as_json:
        print(json.dumps(target))
    else:
        with daemon.reading():
            _show(target, described["states"], described["inputs"])


def _read(file: Path, loop: dict[str, Any]) -> Any:
    import warnings

    from mpctrack.config import from_document, read_reference

    with warnings.catch_warnings(action="ignore"):  # about a config that is already running
        plant = from_document(loop["config"], loop["name"]).plant
    return read_reference(file, plant)


def _show(target: dict[str, Any], states: list[str], inputs: list[str]) -> None:
    reachable, kind = target["reachable"], target["reference"].get("kind", "setpoint")
    asked = {"setpoint": "set-point", "periodic": "periodic reference"}.get(kind, "sinusoid")
    if kind == "periodic":
        samples = [x + u for x, u in zip(reachable["x"], reachable["u"], strict=True)]
        cells = [f"{min(c):z.6g} to {max(c):z.6g}" for c in zip(*samples, strict=True)]
    else:
        cells = [f"{value:z.6g}" for value in reachable["x"] + reachable["u"]]
    if kind == "harmonic":
        sin, cos = (reachable[part]["x"] + reachable[part]["u"] for part in ("sin", "cos"))
        swings = zip(cells, map(math.hypot, sin, cos), strict=True)
        cells = [f"{centre} +- {amplitude:.6g}" for centre, amplitude in swings]
    rows = [("", *row) for row in zip(states + inputs, cells, strict=True)]
    if target["admissible"]:
        print(f"The {asked} is admissible. The loop will settle at:")
    else:
        print(f"The {asked} is not admissible. The loop will settle as near as it can, at:")
    print_table(rows)

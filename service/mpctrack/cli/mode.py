"""mpctrack mode"""

import json
from typing import Annotated, Any, Literal

import typer

from mpctrack.cli.output import complain, print_table
from mpctrack.cli.pairs import parse_pairs
from mpctrack.cli.remote import AsJson, Authority, Http, Remote, Token, TokenFile
from mpctrack.daemon.settings import DEFAULT_HTTP


def mode(
    loop: Annotated[str, typer.Argument(help="The loop's name.")],
    new: Annotated[
        Literal["manual", "auto"] | None, typer.Argument(metavar="[manual|auto]")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME[=VALUE]", help="Only these inputs; by default all."),
    ] = None,
    http: Http = DEFAULT_HTTP,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: Authority = None,
    as_json: AsJson = False,
) -> None:
    """Take a loop's inputs into manual, or give them back.

    An input with no value stays at its last move. For example: mpctrack mode tank manual pump=0.2
    """
    named: dict[str, Any] = {name: None for name in inputs or [] if "=" not in name}
    named |= parse_pairs([pair for pair in inputs or [] if "=" in pair])
    daemon = Remote(http, token, token_file, tls_ca)
    if new is None:
        answer = daemon.get(loop, "/mode")
    else:
        answer = daemon.put(loop, "/mode", json.dumps({"mode": new, "u": named}).encode())
    if as_json:
        print(json.dumps(answer))
        return
    with daemon.reading():
        print("In manual:" if answer["u"] else "Every input is in auto.")
        print_table([("", name, f"{value:z.6g}") for name, value in answer["u"].items()])
        for warning in answer.get("warnings", []):
            complain("warning", warning)

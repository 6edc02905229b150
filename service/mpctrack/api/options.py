"""The headers and parameters that every change takes."""

from dataclasses import replace
from difflib import get_close_matches
from typing import Annotated

from fastapi import Depends, Query, Request

from mpctrack.daemon.logs import printable
from mpctrack.daemon.manager.proposal import Author, Options
from mpctrack.daemon.manager.refusals import RefusalError

_LONGEST_NAME = 100


async def _sender(request: Request) -> Options:
    address = request.client.host if request.client else None
    user = request.headers.get("x-user", "").encode("latin-1").decode(errors="replace").strip()
    author = Author(printable(user[:_LONGEST_NAME]) or address or "unknown", address)
    if "if-match" not in request.headers:
        return Options(author)
    tags = ",".join(request.headers.getlist("if-match")).split(",")
    # A proxy that compresses the answer marks its tag as weak.
    return Options(author, frozenset(tag.strip().removeprefix("W/").strip('"') for tag in tags))


Sender = Annotated[Options, Depends(_sender)]


async def _options(
    request: Request,
    sender: Sender,
    dry_run: Annotated[bool, Query(description="only say what the change would do")] = False,
    force: Annotated[bool, Query(description="even if it would miss the deadline")] = False,
    rollback: Annotated[bool, Query(description="take it back if steps fall back")] = True,
) -> Options:
    _refuse_misspelt(request, "dry_run", "force", "rollback")
    return replace(sender, dry_run=dry_run, force=force, rollback=rollback)


def _refuse_misspelt(request: Request, *known: str) -> None:
    """A misspelt dry run would be a real change. Parameters unlike any known one are ignored."""
    for given in request.query_params.keys() - known:
        for meant in get_close_matches(given.lower(), known, 1, 0.75):
            raise RefusalError("invalid", f"{given[:100]!r} is not a parameter; use {meant}", given)


ChangeOptions = Annotated[Options, Depends(_options)]

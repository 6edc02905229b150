"""mpctrack keys"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if missing.")]) -> None:
    """Make CURVE keys for ZeroMQ and a token for HTTP."""
    from mpctrack.daemon.security import KEY_FILES, make_keys

    make_keys(folder)
    where, token = shlex.quote(str(folder)), shlex.quote(str(folder / "token"))
    print(f"Wrote {', '.join(KEY_FILES)} in {where}.")
    print(f"  daemon:  mpctrack serve CONFIG --keys {where} --token-file {token}")
    print("  plant:   copy server.key and client.key_secret to it, and give it their folder")
    print(f'  HTTP:    curl -H "Authorization: Bearer $(cat {token})" ...')

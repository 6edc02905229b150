"""mpctrack export"""

import json
from typing import Annotated

import typer


def export(config: Annotated[str, typer.Argument(help="A preset or a file.")]) -> None:
    """Print a config as JSON, with its matrices inline.

    That is the form which PUT /v1/loops/NAME takes.
    """
    from mpctrack.config import load

    print(json.dumps(load(config).document))

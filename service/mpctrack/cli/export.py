"""mpctrack export"""

import json
from typing import Annotated

import typer


def export(config: Annotated[str, typer.Argument(help="A preset or a file.")]) -> None:
    """Print a config as JSON: the keys as they were written, with its matrices inline.

    That is the form which PUT /v1/loops/NAME takes.
    """
    from mpctrack.loading import load

    loaded = load(config)
    print(json.dumps(loaded.written or loaded.document))

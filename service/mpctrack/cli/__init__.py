"""The mpctrack command. Each command's file imports what is heavy only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from mpctrack import __version__
from mpctrack.cli import (
    bridge,
    check,
    demo,
    export,
    generate,
    identify,
    keys,
    mode,
    reference,
    replay,
    reproduce,
    serve,
    simulate,
    status,
)
from mpctrack.cli.output import complain
from mpctrack.errors import ConfigWarning, Error

_COMMANDS = (
    demo.demo,
    serve.serve,
    status.status,
    reference.reference,
    mode.mode,
    bridge.bridge,
    identify.identify,
    check.check,
    simulate.simulate,
    reproduce.reproduce,
    replay.replay,
    generate.generate,
    export.export,
    keys.keys,
)

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")

app = typer.Typer(
    help="Tracking, periodic and harmonic model predictive control, as a real-time service.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in _COMMANDS:
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mpctrack {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> NoReturn:
    for name in _THREAD_COUNTS:  # small matrices are fastest on one thread
        os.environ[name] = "1"
    # Imports make many objects and little garbage, and looking for it takes a third of a second.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    warnings.simplefilter("default", ConfigWarning)
    warnings.showwarning = lambda message, *_, **__: complain("warning", message)
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name="mpctrack", standalone_mode=False)
    except typer.TyperException as error:
        _fail(f"{' '.join(error.format_message().split())} (see --help)", 2)
    except Error as error:
        _fail(error, 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    sys.exit(code)


def _fail(problem: object, code: int) -> NoReturn:
    complain("error", problem)
    sys.exit(code)

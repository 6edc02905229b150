"""Options that can also be set in the environment."""

from typing import Any

import typer


def option(flag: str, metavar: str | None, meaning: str, **more: Any) -> Any:
    """`--record-mb` is also MPCTRACK_RECORD_MB, in every command that has it."""
    variable = "MPCTRACK_" + flag.removeprefix("--").replace("-", "_").upper()
    return typer.Option(flag, metavar=metavar, help=meaning, envvar=variable, **more)

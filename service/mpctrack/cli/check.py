"""mpctrack check"""

from typing import Annotated

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import complain, print_table
from mpctrack.cli.pairs import parse_pairs


def check(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A preset or a file.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="A set-point to use as the trial step."),
    ] = None,
    quick: Annotated[bool, option("--quick", None, "Try no other tuning.")] = False,
) -> None:
    """Check a config and print a design report.

    It gives the poles, the range in which each signal can rest, and the worst step measured on
    this machine. It sets the cost of a trial step against the least possible, tries what would
    lower it, and finds how wrong the model may be. Defaults that were chosen for the plant come
    last, as TOML. For example: mpctrack check ball
    """
    from mpctrack.analysis.metrics import label
    from mpctrack.analysis.report import chosen_toml, sections
    from mpctrack.analysis.signals import setpoint
    from mpctrack.control.design import Design
    from mpctrack.loading import load
    from mpctrack.progress import waiting

    with waiting("Checking the config, and choosing its tuning", in_logs=True):
        loaded = load(config)
    reference = setpoint(loaded.plant, parse_pairs(values or []))
    with waiting("Setting up the problem", in_logs=True):
        design = Design(loaded)
    print_table([(f"{loaded.name}: {label(design)}",)])
    for section in sections(design, quick, reference):
        print(f"\n{section.title}")
        print_table([("", *row) for row in section.rows])
        if section.advice:
            print(section.advice)
        if section.warning:
            complain("warning", section.warning)
    if chosen := chosen_toml(loaded):
        print(f"\n{chosen}")

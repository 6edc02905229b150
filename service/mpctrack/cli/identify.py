"""mpctrack identify"""

import math
import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import complain, print_table
from mpctrack.errors import Error

_UNFIT = "this model is not good enough to close a loop on"


def identify(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV file or a workbook.")],
    inputs: Annotated[str, option("--inputs", "A,B", "Their columns. NAME=COLUMN renames one.")],
    outputs: Annotated[str, option("--outputs", "C,D", "Their columns, likewise.")],
    out: Annotated[
        Path, option("--out", "FILE.toml", "The config to write. The plot goes beside it.")
    ],
    dt: Annotated[
        float | None,
        option("--dt", "SECONDS", "The loop's sample time, and the rows' if they have no times."),
    ] = None,
    time: Annotated[
        str | None, option("--time", "COLUMN", "The column of times, if it is not found.")
    ] = None,
    measured: Annotated[
        str | None, option("--measured", "E,F", "Columns of measured disturbances, like weather.")
    ] = None,
    time_unit: Annotated[
        Literal["ns", "us", "ms", "s", "min", "h", "d"] | None,
        option("--time-unit", "UNIT", "Of the times: ms, s, min, h or d. For 10:30, h or min."),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, option("--decimal", "MARK", "A point or a comma, if in doubt.")
    ] = None,
    sheet: Annotated[
        str | None, option("--sheet", "NAME", "Of a workbook, if several have the columns.")
    ] = None,
) -> None:
    """Fit a model to the log of a test, and write a config that runs.

    It plots the fit, and says how well each gain is known. For example:

    \b
      mpctrack identify test.csv --inputs Q1,Q2 --outputs T1,T2 --out lab.toml
    """
    if dt is not None and not 0 < dt < math.inf:
        raise Error(f"--dt is {dt:g}; give a time above zero, in seconds")
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise Error(f"--out is {out}; name a file that ends in .toml")
    picture = out.with_name(f"{out.stem}-fit.png")
    if any(file.exists() and log.exists() and file.samefile(log) for file in (out, picture)):
        raise Error(f"{log} is the log, and would be overwritten; choose another --out")
    asked = _columns("--inputs", inputs), _columns("--outputs", outputs)
    disturbances = [] if measured is None else _columns("--measured", measured)

    from mpctrack.identify.reading import read_log

    data = read_log(log, *asked, dt, time, disturbances, time_unit, decimal, sheet)

    from mpctrack.identify.doubts import doubts, objections
    from mpctrack.identify.fitting import fit_model
    from mpctrack.identify.plot import plot_fit
    from mpctrack.identify.report import tables
    from mpctrack.identify.writing import config_text, sample_time

    model = fit_model(data)
    verdicts = [f"{_UNFIT}: {reason}" for reason in objections(model)]
    warnings, chosen = doubts(model), sample_time(model, dt)
    if dt and chosen != dt:
        warnings.append(f"the dead time is too long for a loop at {dt:g} s, so dt is {chosen:g} s")
    out.parent.mkdir(parents=True, exist_ok=True)
    plot_fit(model, f"The model beside {log.name}", picture)
    for verdict in verdicts:
        print_table([(verdict[0].upper() + verdict[1:],)])
        print()
    for rows in tables(model, chosen):
        print_table(rows)
        print(flush=True)
    for warning in warnings:
        complain("warning", warning)
    if all(model.strongest(output) is None for output in model.outputs):
        raise Error(f"{log} shows no response to any input, so there is no config; see {picture}")
    kept = _write(out, config_text(model, chosen, log.name, verdicts + warnings))
    print_table([(f"Wrote {out} and {picture}{kept}. Review its [limits] before you run it.",)])


def _columns(flag: str, text: str) -> list[str]:
    """A comma within brackets belongs to a unit."""
    names = [name.strip() for name in re.split(r",(?![^()\[\]]*[)\]])", text)]
    if not all(names):
        raise Error(f"{flag} is {text!r}; give the columns' names, with commas between them")
    return names


def _write(out: Path, text: str) -> str:
    """A config that is already there may have been edited, so it is kept under another name."""
    kept = ""
    if out.exists() and out.read_bytes() != text.encode():
        names = (out.with_name(f"{out.name}.{n}.bak") for n in range(1, 10**6))
        kept = f" (the earlier one is {out.rename(next(n for n in names if not n.exists()))})"
    out.write_bytes(text.encode())
    return kept

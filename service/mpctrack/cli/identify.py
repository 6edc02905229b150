"""mpctrack identify"""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import complain, print_table
from mpctrack.errors import Error

if TYPE_CHECKING:
    from mpctrack.identify.model import Link, Model


def identify(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="A CSV file, with a row a sample.")],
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

    from mpctrack.identify.reading import read_log

    data = read_log(log, *asked, dt, time)

    from mpctrack.identify.doubts import doubts
    from mpctrack.identify.fitting import fit_model
    from mpctrack.identify.plot import plot_fit
    from mpctrack.identify.writing import config_text, sample_time

    model = fit_model(data)
    dt, warnings = dt or sample_time(model), doubts(model)
    out.parent.mkdir(parents=True, exist_ok=True)
    plot_fit(model, f"The model beside {log.name}", picture)
    _summarise(model, dt)
    for warning in warnings:
        complain("warning", warning)
    if not any(output.steps.any() for output in model.outputs):
        raise Error(f"{log} shows no response to any input, so there is no config; see {picture}")
    kept = _write(out, config_text(model, dt, log.name, warnings))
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


def _summarise(model: "Model", dt: float) -> None:
    log = model.log
    form = f"state space, {len(model.matrices.A)} states" if model.matrices else "channels"
    print_table([("log", "; ".join(log.notes)), ("model", f"{form}, for dt = {dt:g} s")])
    began = {"rest": "at rest", "off": "at rest with the inputs at 0", "moving": "in motion"}
    outputs = [("output", "fit", "noise", "at the start")]
    links = [("output", "input", "gain (95% interval)", "" if model.matrices else "dynamics")]
    for target, output in zip(log.outputs, model.outputs, strict=True):
        noise = f"{output.noise:.3g} {target.unit}"
        outputs.append((target.name, f"{output.fit:.1f}%", noise, began[output.start]))
        for source, link in zip(log.inputs, output.links, strict=True):
            words = "" if model.matrices else _dynamics(link, log.period)
            links.append((target.name, source.name, _gain(link, log.period), words))
    for rows in (outputs, links):
        print()
        print_table(rows)
    print(flush=True)


def _gain(link: "Link", period: float) -> str:
    from mpctrack.identify.writing import gain_in_seconds

    gain, margin = gain_in_seconds(link, period)
    if margin == math.inf:
        return f"{gain:.4g}, but not known" if gain else "not known"
    decimals = 1 - math.floor(math.log10(margin)) if margin else 0
    per = ("", " per s", " per s^2")[link.integrators]
    return f"{round(gain, decimals):z.6g} +/- {round(margin, decimals):g}{per}"


def _dynamics(link: "Link", period: float) -> str:
    if not (channel := link.channel):
        return "no channel"
    words = ["integrator"] * channel.integrators
    words += [f"lag {-period / pole.real:.3g} s" for pole in channel.poles if not pole.imag]
    words += [
        f"oscillation of {2 * math.pi * period / pole.imag:.3g} s "
        f"with damping {-pole.real / abs(pole):.2g}"
        for pole in channel.poles
        if pole.imag > 0
    ]
    if link.lead:
        words.append(f"{'lead' if link.lead > 0 else 'inverse lead'} {link.lead * period:.3g} s")
    if channel.dead_time:
        words.append(f"dead time {channel.dead_time * period:.3g} s")
    return ", ".join(words)

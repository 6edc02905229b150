"""mpctrack simulate"""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.cli.pairs import parse_pairs, setpoint
from mpctrack.errors import Error

if TYPE_CHECKING:
    from mpctrack.analysis.comparison import Comparison
    from mpctrack.model.arrays import Array
    from mpctrack.model.loop import Config, Plant

_MOST_STEPS = 1_000_000
_MOST_LISTED = 6
_FARTHEST_START = 1e15


def simulate(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A preset or a file.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...", help="A set-point; by default a step that suits the plant."
        ),
    ] = None,
    file: Annotated[
        Path | None, option("--file", "FILE", "Any reference, as JSON, TOML or CSV.")
    ] = None,
    start: Annotated[
        list[str] | None,
        option("--start", "NAME=VALUE", "A state that starts off the operating point. Repeatable."),
    ] = None,
    compare: Annotated[
        list[str] | None,
        option(
            "--compare", "KIND:N", "A controller to run, as in mpct:8 or hmpc:8:w=0.5. Repeatable."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        option("--steps", "COUNT", "Samples; by default until settled.", min=1, max=_MOST_STEPS),
    ] = None,
    band: Annotated[
        float | None,
        option("--band", "SIZE", "How near is settled; by default 2% of the largest error."),
    ] = None,
    show: Annotated[
        list[str] | None, option("--show", "NAME", "Plot only this signal. Repeatable.")
    ] = None,
    out: Annotated[Path, option("--out", "DIR", "Where the plot and the CSV go.")] = Path(),
) -> None:
    """Run a closed loop offline: a plot, a CSV file and a summary.

    The plant is the config's own linear model. For example:

    \b
      mpctrack simulate ball
      mpctrack simulate ball p1=0.25 --start p1=-0.2 --compare mpct:8 --compare hmpc:8
      mpctrack simulate ball-periodic --file path.csv
    """
    if values and file:
        raise Error("give either NAME=VALUE pairs or --file, not both")
    if band is not None and not 0 < band < math.inf:
        raise Error(f"--band is {band:g}; give a distance above zero")
    named, displaced = parse_pairs(values or []), parse_pairs(start or [])

    from mpctrack.config import load

    loaded = load(config)
    plant = loaded.plant
    x = _start(displaced, plant)
    chosen = [_index("--show", name, plant.states + plant.inputs) for name in show or []]
    picture, table = (out / f"{loaded.name}-simulation.{suffix}" for suffix in ("png", "csv"))
    _protect(_sources(config, file), [picture, table])
    reference = _reference(loaded, named, file)

    from mpctrack.analysis import comparison
    from mpctrack.analysis.plot import plot

    loops = comparison.contenders(loaded, compare or [], reference)
    make_folder(out)
    result = comparison.compare(loops, x, steps, band)
    _summarise(result, file)
    _write_csv(result, table)
    plot(result, picture, chosen)
    print_table([(f"Wrote {picture} and {table}",)])


def make_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise Error(f"--out: {out} is a file; name a folder")
    out.mkdir(parents=True, exist_ok=True)


def _index(flag: str, name: str, names: tuple[str, ...]) -> int:
    from mpctrack.config.faults import suggestion

    if name not in names:
        noun = "state" if flag == "--start" else "signal"
        raise Error(f"{flag}: {name!r} is not a {noun}; {suggestion(name, names)}")
    return names.index(name)


def _start(displaced: dict[str, float], plant: "Plant") -> "Array":
    x = plant.x_op.copy()
    for name, value in displaced.items():
        i = _index("--start", name, plant.states)
        if abs(value - x[i]) > _FARTHEST_START:
            raise Error(f"--start: {name} is too far from the operating point to compute with")
        x[i] = value
    return x


def _sources(config: str, reference: Path | None) -> list[Path]:
    """The files that were read: the reference, the config, and the matrices that it names."""
    from mpctrack.config import PRESETS
    from mpctrack.config.files.documents import read_document

    files = [reference] if reference else []
    if config not in PRESETS:
        document: Any = read_document(path := Path(config))
        tables = [table for table in document.values() if isinstance(table, dict)]
        texts = [value for table in tables for value in table.values() if isinstance(value, str)]
        files += [path, *(path.parent / text for text in texts)]
    return files


def _protect(sources: list[Path], outputs: list[Path]) -> None:
    for output in filter(Path.exists, outputs):
        if any(source.exists() and source.samefile(output) for source in sources):
            raise Error(f"{output} is an input, and would be overwritten; choose another --out")


def _reference(config: "Config", named: dict[str, float], file: Path | None) -> dict[str, Any]:
    from mpctrack.config import parse_reference, read_reference

    if named:
        return setpoint(named, list(config.plant.inputs))
    if file is None:
        from mpctrack.control.trial.step import trial

        return trial(config).reference()
    document = read_reference(file, config.plant)
    try:
        parse_reference(document, config.plant, w=1.0)  # a missing w is the controller's
    except Error as error:
        raise Error(f"{file}: {error}", error.field) from None
    return document


def _summarise(result: "Comparison", file: Path | None) -> None:
    from mpctrack.analysis.metrics import cost, tally, worst_violation

    plant, target = result.first.design.config.plant, result.first.target

    def listed(values: "Array", digits: int = 6) -> str:
        names = [(plant.states + plant.inputs)[i] for i in result.watched]
        pairs = [f"{n}={v:z.{digits}g}" for n, v in zip(names, values, strict=True)]
        return " ".join(pairs[:_MOST_LISTED]) + (" ..." if pairs[_MOST_LISTED:] else "")

    asked, verdict = f"{target.asked.shape}, from {file}", "not admissible"
    if target.asked.shape == "setpoint":
        asked = listed(target.asked.mean[result.watched])
        verdict += f"; the nearest is {listed(target.settled.mean[result.watched])}"
    samples = max(len(run.signals) for run in result.runs.values())
    print_table(
        [
            ("reference", f"{asked} ({'admissible' if target.admissible else verdict})"),
            ("samples", f"{samples}, of {plant.dt:g} s"),
            ("settling band", listed(result.band, 3)),
        ]
    )
    rows = [("controller", "cost", "settling time", "worst violation", "steps")]
    for name, run in result.runs.items():
        k, worst = result.settled_at(run), worst_violation(run)
        unsettled = "diverged" if run.diverged else "not settled"
        settling = unsettled if k is None else f"{k * plant.dt:g} s (sample {k})"
        broken = (
            f"{worst.limit} by {worst.amount:.3g} at sample {worst.sample}" if worst else "none"
        )
        rows.append((name, f"{cost(run):.4g}", settling, broken, tally(run)))
    print()
    print_table(rows)
    print()


def _write_csv(result: "Comparison", file: Path) -> None:
    from mpctrack.spreadsheet import as_text, distinct

    plant = result.first.design.config.plant
    names = [*plant.states, *plant.inputs]
    own = ["controller", "k", "time", "status", *(f"{names[i]}_ref" for i in result.watched)]
    own = [distinct(title, names) for title in own]
    header = list(map(as_text, [*own[:3], *names, *own[3:]]))
    encoding = "ascii" if "".join(header).isascii() else "utf-8-sig"
    with file.open("w", newline="", encoding=encoding) as stream:
        rows = csv.writer(stream)
        rows.writerow(header)
        for label, run in result.runs.items():
            for k, time in enumerate(run.time):
                signals, asked = run.signals[k].tolist(), run.asked[k, result.watched].tolist()
                rows.writerow([label, k, f"{time:.12g}", *signals, run.statuses[k], *asked])

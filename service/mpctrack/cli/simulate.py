"""mpctrack simulate"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpctrack.cli.conditions import Conditions
from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.cli.pairs import parse_pairs
from mpctrack.cli.set_point import AsPath, Prices, Ramps, SetPoint
from mpctrack.errors import Error
from mpctrack.progress import waiting

if TYPE_CHECKING:
    from mpctrack.model.arrays import Array
    from mpctrack.model.config import Config
    from mpctrack.model.plant import Plant

_MOST_STEPS = 1_000_000
_MOST_AHEAD = 1000  # samples
_FARTHEST_START = 1e15


def simulate(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A preset or a file.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="A set-point; LOW..HIGH is a zone. By default a step that suits the plant.",
        ),
    ] = None,
    file: Annotated[
        Path | None, option("--file", "FILE", "Any reference, as JSON, TOML or CSV.")
    ] = None,
    as_path: AsPath = False,
    ramp: Ramps = None,
    price: Prices = None,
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
    plant: Annotated[
        str | None, option("--plant", "CONFIG", "The true plant; by default the loop's model.")
    ] = None,
    gain: Annotated[
        str | None, option("--gain", "VALUES", "A factor on the true effect of the inputs.")
    ] = None,
    dead_time: Annotated[
        str | None, option("--dead-time", "VALUES", "A factor on their true dead times.")
    ] = None,
    delay: Annotated[
        int | None,
        option(
            "--delay",
            "N",
            "Samples before a move acts; by default the config's.",
            min=0,
            max=_MOST_AHEAD,
        ),
    ] = None,
    noise: Annotated[
        str | None, option("--noise", "VALUES", "Standard deviation of the measurements.")
    ] = None,
    bias: Annotated[
        str | None, option("--bias", "VALUES", "Constant error of the measurements.")
    ] = None,
    seed: Annotated[int, option("--seed", "N", "Of the noise.", min=0)] = 0,
    kick: Annotated[
        list[str] | None, option("--kick", "K:VALUES", "Add to the state at sample K. Repeatable.")
    ] = None,
    load: Annotated[
        list[str] | None,
        option("--load", "K:VALUES", "Add to inputs or outputs from sample K on. Repeatable."),
    ] = None,
    measured: Annotated[
        list[str] | None,
        option("--measured", "K:VALUES", "Set measured disturbances from sample K on. Repeatable."),
    ] = None,
    forecast: Annotated[
        int, option("--forecast", "N", "Samples of those to tell ahead.", min=0, max=_MOST_AHEAD)
    ] = 0,
    steps: Annotated[
        int | None,
        option("--steps", "COUNT", "Samples; by default until settled.", min=1, max=_MOST_STEPS),
    ] = None,
    band: Annotated[
        float | None,
        option("--band", "SIZE", "How near is settled; by default 2% of the step."),
    ] = None,
    show: Annotated[
        list[str] | None, option("--show", "NAME", "Plot only this signal. Repeatable.")
    ] = None,
    out: Annotated[Path, option("--out", "DIR", "Where the plot and the CSV go.")] = Path(),
) -> None:
    """Run a closed loop offline: a plot, a CSV file and a summary.

    VALUES is one number for all signals, one for each, or some by name, as in T1=0.1,T2=0.2.
    For example:

    \b
      mpctrack simulate ball
      mpctrack simulate ball p1=0.25 --start p1=-0.2 --compare mpct:8 --compare hmpc:8
      mpctrack simulate ball-periodic --file path.csv
      mpctrack simulate oven.toml T=180 --gain 1.3 --dead-time 1.5 --noise 0.2 --load 100:T=-5
    """
    if band is not None and not 0 < band < math.inf:
        raise Error(f"--band is {band:g}; give a distance above zero")
    named = SetPoint.parse(values, ramp, price, file, as_path)
    displaced = parse_pairs(start or [])

    from mpctrack.analysis import comparison, summary
    from mpctrack.analysis.plot import plot
    from mpctrack.analysis.signals import check_name, listed_names
    from mpctrack.loading import load as load_config

    loaded = load_config(config)
    scenario = Conditions(
        plant,
        gain,
        dead_time,
        delay,
        noise,
        bias,
        seed,
        kick or [],
        load or [],
        measured or [],
        forecast,
    ).scenario(loaded)
    if steps and (late := [k for k in scenario.events if k >= steps]):
        raise Error(f"--steps {steps} ends the run before what is to happen at sample {late[0]}")
    x = _start(displaced, scenario.plant or loaded.plant)
    for name in show or []:
        check_name("--show: ", name, "signal", listed_names(loaded.plant, scenario.plant))
    picture, table = (out / f"{loaded.name}-simulation.{suffix}" for suffix in ("png", "csv"))
    sources = [*([file] if file else []), *_sources(config), *(_sources(plant) if plant else [])]
    _protect(sources, [picture, table])

    with waiting("Setting up the problem", in_logs=True):
        reference = _reference(loaded, named, file, as_path)
        loops = comparison.contenders(loaded, compare or [], reference)
    make_folder(out)
    result = comparison.compare(loops, x, steps, band, scenario)
    print_table(summary.setting(result, file))
    print()
    print_table(summary.figures(result))
    if summary.weights_differ(result):
        print("Each cost is by its controller's own weights, and those differ.")
    if alarms := summary.alarms(result):
        print()
        print_table(alarms)
    summary.write_csv(result, table)
    plot(result, picture, show or [])
    print()
    print_table([(f"Wrote {picture} and {table}",)])


def make_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise Error(f"--out: {out} is a file; name a folder")
    out.mkdir(parents=True, exist_ok=True)


def _start(displaced: dict[str, float], plant: "Plant") -> "Array":
    from mpctrack.analysis.signals import check_name

    x = plant.x_op.copy()
    if displaced and not plant.states:
        raise Error("--start is for states, and a plant of channels has none; see --load")
    for name, value in displaced.items():
        check_name("--start: ", name, "state", plant.states)
        i = plant.states.index(name)
        if abs(value - x[i]) > _FARTHEST_START:
            raise Error(f"--start: {name} is too far from the operating point to compute with")
        x[i] = value
    return x


def _sources(config: str) -> list[Path]:
    """The files that were read: the config, and the matrices that it names."""
    from mpctrack.config import PRESETS
    from mpctrack.tables.documents import read_document

    if config in PRESETS:
        return []
    document: Any = read_document(path := Path(config))
    tables = [table for table in document.values() if isinstance(table, dict)]
    texts = [value for table in tables for value in table.values() if isinstance(value, str)]
    return [path, *(path.parent / text for text in texts)]


def _protect(sources: list[Path], outputs: list[Path]) -> None:
    for output in filter(Path.exists, outputs):
        if any(source.exists() and source.samefile(output) for source in sources):
            raise Error(f"{output} is an input, and would be overwritten; choose another --out")


def _reference(
    config: "Config", named: SetPoint, file: Path | None, as_path: bool
) -> dict[str, Any]:
    from mpctrack.analysis.signals import setpoint
    from mpctrack.config import parse_reference, read_reference

    if named:
        return setpoint(config.plant, named.values) | named.terms
    if file is None:
        from mpctrack.simulation.step import trial

        return trial(config).reference()
    document = read_reference(file, config.plant, "path" if as_path else None)
    try:
        parse_reference(document, config.plant, w=1.0)  # a missing w is the controller's
    except Error as error:
        raise Error(f"{file}: {error}", error.field) from None
    return document

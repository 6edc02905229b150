"""mpctrack generate"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import complain, print_table
from mpctrack.cli.pairs import parse_pairs
from mpctrack.errors import Error
from mpctrack.progress import waiting

if TYPE_CHECKING:
    from mpctrack.codegen.files import Generated


def generate(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A preset or a file.")],
    out: Annotated[Path, option("--out", "DIR", "The folder to write to.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="A set-point to start with."),
    ] = None,
    file: Annotated[Path | None, option("--file", "FILE", "A reference to start with.")] = None,
    name: Annotated[str | None, option("--name", "NAME", "In place of the loop's name.")] = None,
    max_iterations: Annotated[
        int | None,
        option("--max-iterations", "N", "A step that needs more falls back.", min=0, max=10**9),
    ] = None,
    single: Annotated[
        bool, option("--single", None, "Compute in single precision, as for a Cortex-M4.")
    ] = False,
    no_build: Annotated[bool, option("--no-build", None, "Only write the files.")] = False,
) -> None:
    """Write a linear loop as C99, for a microcontroller.

    The code needs only the C library, allocates nothing and has no global state. A self-test
    replays steps of the Python controller through it. If there is a C compiler, that is run, and
    flash, RAM and iterations are reported. For example: mpctrack generate ball --out ball
    """
    from mpctrack.analysis.signals import setpoint
    from mpctrack.codegen import build, files, size
    from mpctrack.config import read_reference
    from mpctrack.loading import load

    if values and file:
        raise Error("give a set-point or --file, not both")
    compiler = None if no_build else build.host_compiler()
    if single and compiler is None:
        raise Error(
            "--single needs a C compiler, to test it on this loop; set CC, and drop --no-build"
        )
    loaded = load(config)
    reference = read_reference(file, loaded.plant) if file else None
    reference = setpoint(loaded.plant, parse_pairs(values)) if values else reference
    options: dict[str, Any] = {"name": name, "max_iterations": max_iterations, "single": single}
    with TemporaryDirectory() as folder:
        with waiting("Generating", in_logs=True):
            made = files.generate(loaded, Path(folder), reference, **options)
        rows = (
            _tested(made, compiler, single) if compiler else [("tables", _size(made.table_bytes))]
        )
        print_table([("Wrote {}, {} and {}".format(*files.install(made, out)),)])
    print_table(rows)
    if advice := size.advice(made.design, made.table_bytes):
        complain("warning", advice)
    if not (compiler or no_build):
        complain("warning", "the self-test was not run, as no C compiler was found; set CC")


def _tested(made: "Generated", compiler: list[str], single: bool) -> list[tuple[str, str]]:
    """The report, if the self-test passes."""
    from mpctrack.codegen import build

    if single and made.design.config.tuning.kind == "hmpc":
        raise Error(
            "hmpc cannot be generated with --single, as its moves would be off by more than 1e-3 "
            'of their range; drop --single, or use the kind "mpct"'
        )
    verdict = build.run_selftest(compiler, made.code, made.test)
    if not verdict.has_passed:
        cause = "single precision does not suit this loop" if single else "the self-test failed"
        raise Error(
            f"{cause}, so nothing was written: {'; '.join(verdict.output.splitlines()[:3])}"
        )
    most, cap = verdict.most_iterations, made.max_iterations
    if most > cap:
        complain(
            "warning", f"a step needed {most} iterations, and would fall back; see --max-iterations"
        )
    processor = "Cortex-M4" if single else "Cortex-M7"
    flash, ram = (
        f"{_size(verdict.flash)} on this computer",
        f"{_size(verdict.ram)} for each controller",
    )
    if target := build.footprint_on(processor, made.code):
        flash = f"{_size(target.flash)} on a {processor}"
        ram += f", and at most {_size(target.stack)} of stack"
    return [
        ("self-test", f"passed: {verdict.steps}; off by at most {verdict.error}"),
        ("flash", f"{flash}, of which {_size(made.table_bytes)} are tables"),
        ("RAM", ram),
        ("iterations", f"at most {most} seen; a step falls back beyond {cap}"),
    ]


def _size(count: int | None) -> str:
    return "an unknown amount" if count is None else f"{count / 1000:.1f} KB"

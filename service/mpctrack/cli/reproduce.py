"""mpctrack reproduce"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.cli.simulate import make_folder

if TYPE_CHECKING:
    from mpctrack.analysis.chapter.claims import Verdict

_TITLES = ("Section", "Claim", "Test", "Measured", "Holds")


def reproduce(
    out: Annotated[Path, option("--out", "DIR", "Where the files go.")] = Path("reproduction"),
) -> None:
    """Run the chapter's experiments, and test its claims.

    The chapter is Krupa, Limon and Alamo, "Recent advancements on MPC for tracking: periodic and
    harmonic formulations". This writes its figures as PNG and SVG, and a table of its claims
    with what was measured. It takes under a minute.
    """
    make_folder(out)

    from mpctrack.analysis.chapter.claims import verdicts
    from mpctrack.analysis.chapter.experiments import SETUP, run_experiments
    from mpctrack.analysis.chapter.figures import draw_figures

    results = run_experiments()
    figures, found = draw_figures(results, out), verdicts(results)
    table = out / "claims.md"
    table.write_text(_markdown(SETUP, found), encoding="utf-8")
    _show(SETUP, found)
    print_table([(f"Wrote {table}, and {len(figures)} figures beside it as PNG and SVG",)])


def _cells(verdict: "Verdict") -> tuple[str, ...]:
    holds = "yes" if verdict.holds else "NO"
    return verdict.section, verdict.claim, verdict.test, verdict.measured, holds


def _count(found: list["Verdict"]) -> str:
    return f"{sum(verdict.holds for verdict in found)} of {len(found)} claims hold as measured."


def _markdown(setup: tuple[str, ...], found: list["Verdict"]) -> str:
    rows = [_TITLES, ("---",) * len(_TITLES), *map(_cells, found)]
    notes = "\n".join(f"- {note}" for note in setup)
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"# The chapter's claims\n\n{notes}\n\n{table}\n\n{_count(found)}\n"


def _show(setup: tuple[str, ...], found: list["Verdict"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*_TITLES, box=box.SIMPLE_HEAD, pad_edge=False)
    for verdict in found:
        table.add_row(*_cells(verdict), style=None if verdict.holds else "bold")
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # one line to a claim
    console.print("", *setup, table, _count(found), sep="\n")

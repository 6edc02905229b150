"""mpctrack replay"""

from pathlib import Path
from typing import Annotated

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import print_table
from mpctrack.errors import Error


def replay(
    file: Annotated[Path, typer.Argument(help="A recording, or the state file beside it.")],
    loop: Annotated[str | None, option("--loop", "NAME", "Only this loop.")] = None,
    tolerance: Annotated[
        float,
        option(
            "--tolerance",
            "SHARE",
            "The difference allowed, as a share of half an input's range.",
            min=0,
        ),
    ] = 1e-4,
) -> None:
    """Recompute a recording and compare the moves.

    It fails if the largest difference is above the tolerance. A daemon may be writing the file.
    """
    from mpctrack.daemon.replay import replay as recompute

    results = recompute(file, loop)
    steps = sum(result.steps for result in results)
    if not steps:
        raise Error(f"{file} holds no steps that can be replayed")
    rows = [
        (r.loop, r.steps, r.skipped, r.fallbacks, r.other_statuses, f"{r.largest:.3g}", r.where)
        for r in results
    ]
    print_table(
        [("loop", "steps", "skipped", "fallbacks", "other status", "difference", ""), *rows]
    )
    print(f"Replayed {steps} steps; largest difference {max(r.largest for r in results):.3g}")
    if differing := [r.loop for r in results if not r.largest_share <= tolerance]:
        raise Error(f"loop {differing[0]} differs from its recording by more than the tolerance")

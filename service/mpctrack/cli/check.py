"""mpctrack check"""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from mpctrack.cli.options import option
from mpctrack.cli.output import complain, print_table

if TYPE_CHECKING:
    from mpctrack.analysis.frequency import Search
    from mpctrack.analysis.timing import Timing
    from mpctrack.control.design import Design

_MOST_POLES = 12
_ON_THE_CIRCLE = 1e-4  # a repeated pole is computed no better than this


def check(
    config: Annotated[str, typer.Argument(metavar="CONFIG", help="A preset or a file.")],
    quick: Annotated[bool, option("--quick", None, "Skip the search for HMPC's w.")] = False,
) -> None:
    """Check a config and print a design report.

    It gives the poles, the controllability index, the problem's size, the solver, the worst step
    measured on this machine, and the range in which each signal can rest. For HMPC it also
    recommends the frequency w. For example: mpctrack check ball
    """
    from mpctrack.config import load

    loaded = load(config)

    from mpctrack.analysis.frequency import search_frequency
    from mpctrack.analysis.metrics import label
    from mpctrack.analysis.timing import time_steps
    from mpctrack.control.design import Design
    from mpctrack.control.trial.step import trial

    design = Design(loaded)
    print_table([(f"{loaded.name}: {label(design)}",)])
    _section("Plant", _plant(design))
    _section("Poles of the sampled plant", _poles(design))
    _section("Reachable range at rest", _ranges(design))
    _section("Problem", _problem(design))
    steps = trial(loaded)
    _show_timing(time_steps(design, steps), loaded.tuning.deadline)
    if design.w and not quick:
        _show_search(search_frequency(design, steps), design.w)


def _section(title: str, rows: list[tuple[str, ...]]) -> None:
    print(f"\n{title}")
    print_table([("", *row) for row in rows])


def _plant(design: "Design") -> list[tuple[str, ...]]:
    from mpctrack.model.structure import reach

    config, system = design.config, design.system
    sensors, N, steered = config.sensors, config.tuning.N, reach(system.A, system.B)
    verdict = (
        "is long enough" if steered.index <= N else f"is too short; use {steered.index} or more"
    )
    rows: list[tuple[str, ...]] = [
        ("states, inputs", f"{system.n}, {system.m}"),
        ("sample time", f"{config.plant.dt:g} s"),
        ("controllability index", f"{steered.index}; N = {N} {verdict}"),
    ]
    if unreached := system.n - steered.basis.shape[1]:
        rows.append(("modes that no input reaches", f"{unreached}, all stable"))
    if sensors is not None:
        rows.append(("measurements, disturbances", "{}, {}".format(*sensors.Cd.shape)))
    if config.tuning.delay:
        rows.append(("delay in samples", str(config.tuning.delay)))
    return rows


def _poles(design: "Design") -> list[tuple[str, ...]]:
    """The largest first, with repeated poles and conjugate pairs on one row."""
    import numpy as np

    poles = sorted(np.linalg.eigvals(design.system.A).tolist(), key=abs, reverse=True)
    counts = Counter(_pole(complex(pole)) for pole in poles if pole.imag > -_ON_THE_CIRCLE)
    rows = [(*pole, f"{count} times" if count > 1 else "") for pole, count in counts.items()]
    if len(rows) > _MOST_POLES:
        rows[_MOST_POLES - 1 :] = [(f"and {len(rows) - _MOST_POLES + 1} more", "", "", "")]
    return [("pole", "modulus", "", ""), *rows]


def _pole(pole: complex) -> tuple[str, str, str]:
    pair = f" +- {pole.imag:.4f}j" if pole.imag >= _ON_THE_CIRCLE else ""
    growth = abs(pole) - 1
    nature = "marginal" if abs(growth) < _ON_THE_CIRCLE else "unstable" if growth > 0 else "stable"
    return f"{pole.real:z.4f}{pair}", f"{abs(pole):.4f}", nature


def _ranges(design: "Design") -> list[tuple[str, ...]]:
    from mpctrack.control.trial.rest import rest_range

    plant, basis = design.config.plant, design.system.steady_states()
    rows: list[tuple[str, ...]] = []
    for i, name in enumerate(plant.states + plant.inputs):
        low, high = (f"{end:z.6g}" for end in rest_range(design.system, i, basis))
        rows.append((name, f"{low} only" if low == high else f"{low} to {high}"))
    return rows


def _problem(design: "Design") -> list[tuple[str, ...]]:
    program, asked = design.stated.program, design.config.tuning.solver
    return [
        ("variables", str(program.size - program.parameters)),
        ("equalities", str(program.equalities.shape[0])),
        ("bounded rows", str(len(program.lower) - program.cones)),
        ("rows bounded by cones", str(program.cones)),
        ("solver", design.solver + (" (chosen by auto)" if asked == "auto" else "")),
    ]


def _show_timing(timing: "Timing", deadline: float) -> None:
    from mpctrack.analysis.metrics import tally

    seconds = timing.run.seconds
    worst = float(seconds.max())
    verdict = "meets" if worst <= deadline else "MISSES"
    share = f"{100 * worst / deadline:.2f}%"
    rows: list[tuple[str, ...]] = [
        ("steps", f"{tally(timing.run)}; they end with a kick"),
        ("mean step", _ms(seconds.mean())),
        ("worst step", f"{_ms(worst)}: {verdict} the deadline of {_ms(deadline)} ({share})"),
    ]
    if timing.passes > 1:
        rows.append(("with interruptions", f"{_ms(timing.longest)}, in {timing.passes} passes"))
    _section("Time on this machine", rows)
    if worst > deadline:
        complain(
            "warning",
            "the worst step misses controller.deadline, and would be answered by `fallback`; "
            "shorten N, try another solver, or allow more time",
        )


def _show_search(search: "Search", current: float) -> None:
    notes = {search.recommended: "recommended", current: "in use"}
    rows = [
        (f"{w:g}", f"{score.cost:.5g}", str(score.unsolved), notes.get(w, ""))
        for w, score in search.scores.items()
    ]
    _section("Frequency, on simulated steps", [("w", "cost", "steps not optimal", ""), *rows])
    if search.recommended == current:
        print(f"Recommended: keep w = {current:g}. Nothing tried is clearly better.")
    else:
        print(f"Recommended: w = {search.recommended:g} in [controller], in place of {current:g}.")


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.{4 if seconds >= 1 else 3}g} ms"

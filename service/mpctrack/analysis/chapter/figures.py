"""The figures of the chapter's experiments."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MultipleLocator

from mpctrack.analysis.chapter import experiments as ex
from mpctrack.analysis.chapter.experiments import P1, P2, V1, Results
from mpctrack.analysis.metrics import cost, label
from mpctrack.analysis.style import (
    ASKED,
    BEYOND,
    BLUE,
    GREEN,
    REACHABLE,
    RED,
    curve,
    drawing,
    shade_limits,
)
from mpctrack.progress import tracked
from mpctrack.simulation.simulation import Run

_WIDTH = 7.4  # inches
_SHOWN = 76  # samples
_AXIS_LABELS = {P1: "position p1 (m)", V1: "velocity v1 (m/s)", ex.ALPHA1: "input alpha1 (rad/s²)"}
_LIMITS = {P1: ex.EDGE, V1: ex.TOP_SPEED, ex.ALPHA1: ex.TOP_INPUT}
_NAMES = {"standard": "standard MPC", "mpct": "MPCT", "hmpc": "HMPC"}


def draw_figures(results: Results, folder: Path) -> list[str]:
    """Saves each as PNG and SVG, and returns their names."""
    figures: list[tuple[str, str, float, Callable[[Figure, Results], None]]] = [
        ("mpct", "MPCT, N=15", 6.0, partial(_tracking, "mpct")),
        ("periodic", "Periodic MPCT, N=15, period 25", 6.0, partial(_tracking, "periodic")),
        ("hmpc", "HMPC, N=8, w=0.3254", 6.0, partial(_tracking, "hmpc")),
        ("mpct-horizons", "MPCT slows down as its horizon shrinks", 3.4, _horizons),
        ("snapshot", f"The plans at sample {ex.SNAPSHOT}, with N=8", 5.0, _snapshot),
        ("periodic-n8", "Periodic MPCT with a short horizon", 3.2, partial(_rival, "periodic 8")),
        ("hmpc-n8", "HMPC with a short horizon", 3.2, partial(_rival, "hmpc admissible")),
        ("regions", "Feasible regions, with the plate level and still", 3.1, _regions),
    ]
    for name, title, height, draw in tracked(figures, "Figures    ", keep=True):
        files = folder / f"{name}.png", folder / f"{name}.svg"
        with drawing(title, (_WIDTH, height), *files) as figure:
            draw(figure, results)
    return [name for name, *_ in figures]


def _tracking(kind: str, figure: Figure, results: Results) -> None:
    grid = figure.subplots(2, 2, width_ratios=(1.5, 1))
    proxy = "artificial reference" + ("'s centre" if kind == "hmpc" else "")
    for (course, plate), case in zip(grid, ex.SET_POINTS, strict=True):
        run = results.runs[f"{kind} {case}"]
        time = run.time[: 101 if kind == "periodic" else _SHOWN]
        course.plot(time, run.signals[: len(time), P1], label="ball", **curve(0))
        course.plot(time, ex.artificial_states(run)[: len(time), P1], label=proxy, **curve(1))
        course.plot(time, run.asked[: len(time), P1], **ASKED)
        if not run.target.admissible:
            course.plot(time, run.reachable[: len(time), P1], **REACHABLE)
        course.set_title(f"{case.capitalize()} reference")
        _finish(course, P1)
        _plate(plate, run)


def _plate(axes: Axes, run: Run) -> None:
    edge = ex.EDGE
    axes.set(facecolor=BEYOND["color"], aspect="equal", xlim=(-0.35, 0.45), ylim=(-0.35, 0.35))
    axes.set(title="The plate from above", xlabel="p1 (m)", ylabel="p2 (m)")
    axes.grid(False)
    axes.add_patch(Rectangle((-edge, -edge), 2 * edge, 2 * edge, color="white", zorder=0))
    axes.plot(run.signals[:, P1], run.signals[:, P2], color=BLUE)
    axes.plot(*ex.START, "o", color=BLUE, ms=4, label="start")
    if run.target.asked.shape == "periodic":
        axes.plot(*run.asked[: ex.PERIOD + 1, ex.POSITIONS].T, **ASKED)
    else:
        axes.plot(*run.asked[0, ex.POSITIONS], "x", color="black", label="set-point")


def _horizons(figure: Figure, results: Results) -> None:
    course, costs = figure.subplots(1, 2, width_ratios=(1.7, 1))
    for i, N in enumerate((15, 10, 8, 6, 5)):
        run = results.runs[f"mpct {N}"]
        course.plot(run.time, run.signals[:, P1], label=f"N={N}", **curve(i))
    course.plot(run.time, run.asked[:, P1], **ASKED)
    _finish(course, P1)
    values = [cost(results.runs[f"mpct {N}"]) for N in ex.HORIZONS]
    costs.plot(ex.HORIZONS, values, "o-", color="0.25", ms=3.5, lw=1)
    costs.set(xlabel="horizon N", ylabel="closed-loop cost", xlim=(3, 32), ylim=(0, None))
    costs.xaxis.set_major_locator(MultipleLocator(5))


def _snapshot(figure: Figure, results: Results) -> None:
    now, grid = ex.SNAPSHOT, figure.subplots(3, 2, sharex=True)
    for column, name in zip(grid.T, ("mpct 8", "hmpc admissible"), strict=True):
        run = results.runs[name]
        plan, n = run.plans[now], run.design.system.n
        artificial = np.hstack([plan.artificial_x, plan.artificial_u])[: now + 1]
        for axes, signal in zip(column, _LIMITS, strict=True):
            ahead = plan.x[:, signal] if signal < n else plan.u[:, signal - n]
            draw = partial(axes.plot, drawstyle="default" if signal < n else "steps-post")
            draw(run.time[: now + 1], run.signals[: now + 1, signal], color=BLUE, label="so far")
            later = run.time[now:]
            draw(later[: now + 1], artificial[:, signal], label="artificial reference", **curve(1))
            draw(later[: len(ahead)], ahead, ".-", color=GREEN, ms=5, label="prediction")
            axes.axvline(run.time[now], color="0.5", lw=0.6)
            axes.set_ylim(-1.15 * _LIMITS[signal], 1.15 * _LIMITS[signal])
            _finish(axes, signal)
            axes.set_ylabel(_AXIS_LABELS[signal].split(" ", 1)[1])
            axes.label_outer()
        column[0].set_title(_NAMES[run.design.config.tuning.kind])
    figure.align_ylabels()


def _rival(name: str, figure: Figure, results: Results) -> None:
    for axes, signal in zip(figure.subplots(1, 2), (P1, V1), strict=True):
        for i, run in enumerate(results.runs[key] for key in (name, "mpct 15", "mpct 8")):
            shown = run.time[:_SHOWN], run.signals[:_SHOWN, signal]
            axes.plot(*shown, label=label(run.design), **curve(i))
        axes.plot(run.time[:_SHOWN], run.asked[:_SHOWN, signal], **ASKED)
        _finish(axes, signal)


def _regions(figure: Figure, results: Results) -> None:
    panels = figure.subplots(1, len(ex.REGION_HORIZONS), sharey=True)
    looks = {
        "hmpc": {"fc": "#CFE4F1", "ec": BLUE, "ls": "-", "lw": 2.2},
        "mpct": {"fc": "#FBE6D4", "ec": RED, "ls": "--", "lw": 1.5},
        "standard": {"fc": "#B5B5B5", "ec": "black", "ls": ":", "lw": 1.2},
    }
    for axes, N in zip(panels, ex.REGION_HORIZONS, strict=True):
        for kind, look in looks.items():
            axes.fill(*results.regions[f"{kind} {N}"].T, label=_NAMES[kind], **look)
        axes.set(title=f"N={N}", xlabel=_AXIS_LABELS[P1])
        axes.set(xlim=(-0.33, 0.33), ylim=(-0.11, 0.11), xticks=(-ex.EDGE, 0, ex.EDGE))
    panels[0].set_ylabel(_AXIS_LABELS[V1])


def _finish(axes: Axes, signal: int) -> None:
    axes.set(xlabel="time (s)", ylabel=_AXIS_LABELS[signal])
    shade_limits(axes, -_LIMITS[signal], _LIMITS[signal])

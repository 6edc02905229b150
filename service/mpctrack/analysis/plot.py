"""The plot of a comparison: one panel for each signal."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from mpctrack.analysis.comparison import Comparison
from mpctrack.analysis.style import ASKED, REACHABLE, curve, drawing, shade_limits
from mpctrack.control.move import Status

_MOST_PANELS = 16
_LONGEST_TITLE = 40
_FLAT = 1e-6  # spans


def plot(comparison: Comparison, file: Path, chosen: Sequence[int] = ()) -> None:
    config = comparison.first.design.config
    names = config.plant.states + config.plant.inputs
    shown = list(chosen) or _telling(comparison)
    columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 10 else 3 if len(shown) <= 15 else 4
    rows = math.ceil(len(shown) / columns)
    title = _short(config.name)
    if len(shown) < len(names):
        title += f" ({len(shown)} of {len(names)} signals)"
    with drawing(title, (max(8.0, 3.2 * columns), 1.3 + 1.55 * rows), file) as figure:
        for place, signal in enumerate(shown):
            column, row = divmod(place, rows)
            shared = figure.axes[0] if place else None
            axes = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=shared)
            axes.set_title(_short(names[signal]))
            _panel(axes, comparison, signal)
            if row == rows - 1 or place == len(shown) - 1:
                axes.set_xlabel("time (s)")
            else:
                axes.tick_params(labelbottom=False)


def _panel(axes: Axes, comparison: Comparison, signal: int) -> None:
    longest = max(comparison.runs.values(), key=lambda run: len(run.signals))
    system, limits = longest.design.system, longest.design.config.limits
    steps = "default" if signal < system.n else "steps-post"
    for i, (label, run) in enumerate(comparison.runs.items()):
        values = run.signals[:, signal]
        axes.plot(run.time, values, label=label, drawstyle=steps, **curve(i))
        unsolved = np.array(run.statuses) != Status.OPTIMAL
        if signal in comparison.watched and unsolved.any():
            marks = run.time[unsolved], values[unsolved]
            axes.plot(*marks, "x", color=curve(i)["color"], ms=4, mew=0.7)
            axes.plot([], [], "x", color="0.3", ms=4, mew=0.7, label="step not optimal")
    if signal in comparison.watched:
        axes.plot(longest.time, longest.asked[:, signal], **ASKED)
        for run in comparison.runs.values():
            if not run.target.admissible:
                axes.plot(run.time, run.reachable[:, signal], **REACHABLE)
    span = system.limits.span[signal]
    if axes.dataLim.height < _FLAT * span:  # rounding is not worth magnifying
        axes.set_ylim(axes.dataLim.y0 - span / 10, axes.dataLim.y0 + span / 10)
    lower, upper = np.r_[limits.x_min, limits.u_min], np.r_[limits.x_max, limits.u_max]
    shade_limits(axes, lower[signal], upper[signal])


def _telling(comparison: Comparison) -> list[int]:
    """All signals if they fit. Else some watched ones and inputs, and those that move most."""
    system = comparison.first.design.system
    travel = np.max([np.ptp(run.signals, axis=0) for run in comparison.runs.values()], axis=0)
    busiest = np.argsort(-travel / system.limits.span[: len(travel)], kind="stable").tolist()
    watched = [i for i in busiest if i in comparison.watched][: _MOST_PANELS // 2]
    inputs = [i for i in busiest if i >= system.n][: _MOST_PANELS // 4]
    states = [i for i in busiest if i < system.n]
    shown = sorted([*dict.fromkeys(watched + inputs + states + busiest)][:_MOST_PANELS])
    # With two columns and two like halves, as in the ball, each half then has its own column.
    states, inputs = [i for i in shown if i < system.n], [i for i in shown if i >= system.n]
    if len(inputs) == 2 and len(states) % 2 == 0 and len(shown) <= 10:
        half = len(states) // 2
        return [*states[:half], inputs[0], *states[half:], inputs[1]]
    return shown


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_TITLE else f"{name[: _LONGEST_TITLE - 3]}..."

"""The plot of a comparison: one panel for each signal."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from mpctrack.analysis.comparison import Comparison
from mpctrack.analysis.signals import column
from mpctrack.analysis.style import ASKED, REACHABLE, curve, drawing, shade_limits
from mpctrack.model.arrays import Array
from mpctrack.model.status import Status
from mpctrack.simulation.scenario import sensor_names

_MOST_PANELS = 16
_LONGEST_TITLE = 40
_HOUR, _HOURS_IN_SECONDS = 3600, 6
_FLAT = 1e-6  # spans


def plot(comparison: Comparison, file: Path, chosen: Sequence[str] = ()) -> None:
    config, count = comparison.first.design.config, len(comparison.names)
    shown = list(chosen) or _telling(comparison)
    columns = 1 if len(shown) <= 3 else 2 if len(shown) <= 10 else 3 if len(shown) <= 15 else 4
    rows = math.ceil(len(shown) / columns)
    title = _short(config.name)
    if len(shown) < count:
        title += f" ({len(shown)} of {count} signals)"
    with drawing(title, (max(8.0, 3.2 * columns), 1.3 + 1.55 * rows), file) as figure:
        for place, name in enumerate(shown):
            across, row = divmod(place, rows)
            shared = figure.axes[0] if place else None
            axes = figure.add_subplot(rows, columns, row * columns + across + 1, sharex=shared)
            unit = config.plant.units.get(name)
            axes.set_title(_short(name) + (f" ({_short(unit)})" if unit else ""))
            (_disturbance if name in config.plant.measured else _signal)(axes, comparison, name)
            _mark_events(axes, comparison)
            if row == rows - 1 or place == len(shown) - 1:
                _label_time(axes)
            else:
                axes.tick_params(labelbottom=False)


def _label_time(axes: Axes) -> None:
    hours = axes.dataLim.x1 / _HOUR
    if hours < _HOURS_IN_SECONDS:
        axes.set_xlabel("time (s)")
        return
    ticks = MaxNLocator(6, steps=[1, 1.2, 2, 2.4, 6, 10]).tick_values(0, hours)
    axes.xaxis.set_major_locator(FixedLocator([tick * _HOUR for tick in ticks]))
    axes.xaxis.set_major_formatter(lambda seconds, _: f"{seconds / _HOUR:g}")
    axes.set_xlabel("time (h)")


def _signal(axes: Axes, comparison: Comparison, name: str) -> None:
    longest = max(comparison.runs.values(), key=lambda run: len(run.signals))
    system, config = longest.design.system, longest.design.config
    signal, sensors = column(config.plant, name), sensor_names(config)
    steps = "steps-post" if name in config.plant.inputs else "default"
    for i, (label, run) in enumerate(comparison.runs.items()):
        values = run.signals[:, signal]
        axes.plot(run.time, values, label=label, drawstyle=steps, **curve(i))
        unsolved = np.array(run.statuses) != Status.OPTIMAL
        if signal in comparison.watched and unsolved.any():
            marks = run.time[unsolved], values[unsolved]
            axes.plot(*marks, "x", color=curve(i)["color"], ms=4, mew=0.7)
            axes.plot([], [], "x", color="0.3", ms=4, mew=0.7, label="step not optimal")
    if comparison.is_misread and name in sensors and len(comparison.runs) == 1:
        readings = longest.readings[:, sensors.index(name)]
        axes.plot(longest.time, readings, ".", color="0.6", ms=2, zorder=1.5, label="as measured")
    band = longest.target.band(0, len(longest.time))
    ends = [] if band is None else [end for end in band[:, :, signal].T if np.isfinite(end).any()]
    for end in ends:
        axes.plot(longest.time, end, drawstyle="steps-post", **ASKED)[0].set_label("zone")
    prices = longest.target.prices_at(0, len(longest.time))
    if prices is not None and np.ptp(prices[:, signal]):
        _price(axes, longest.time, prices[:, signal])
    if signal in comparison.watched and longest.target.schedule is None:
        if not ends:
            axes.plot(longest.time, longest.asked[:, signal], **ASKED)
        for run in comparison.runs.values():
            if not run.target.admissible:
                axes.plot(run.time, run.reachable[:, signal], **REACHABLE)
    span = system.limits.span[system.augmented.shown[signal]]
    if axes.dataLim.height < _FLAT * span:  # rounding is not worth magnifying
        axes.set_ylim(axes.dataLim.y0 - span / 10, axes.dataLim.y0 + span / 10)
    # An output and the state of its name are both bounded by the limits of either.
    same = np.array(config.plant.signals) == name
    lower, upper = config.limits.bounds
    shade_limits(axes, lower[same].max(), upper[same].min())


def _price(axes: Axes, time: Array, prices: Array) -> None:
    """Behind the signal, on a scale of its own."""
    behind = axes.twinx()
    behind.fill_between(time, prices, step="post", color="#d9a441", alpha=0.25, lw=0)
    behind.set_ylabel("price")
    behind.grid(visible=False)
    axes.set_zorder(behind.get_zorder() + 1)
    axes.patch.set_visible(False)


def _disturbance(axes: Axes, comparison: Comparison, name: str) -> None:
    run = max(comparison.runs.values(), key=lambda run: len(run.signals))
    values = run.measured[:, run.design.config.plant.measured.index(name)]
    axes.plot(run.time, values, color="0.3", drawstyle="steps-post")


def _mark_events(axes: Axes, comparison: Comparison) -> None:
    """Those that no panel shows."""
    scenario, dt = comparison.scenario, comparison.first.design.config.plant.dt
    for label, events in ("load", scenario.loads), ("kick", scenario.kicks):
        for k in events:
            axes.axvline(
                k * dt, color="0.55", lw=0.8, ls="-" if label == "load" else "-.", label=label
            )


def _telling(comparison: Comparison) -> list[str]:
    """All signals if they fit. Else some watched ones and inputs, and those that move most."""
    system, plant = comparison.first.design.system, comparison.first.design.config.plant
    travel = np.max([np.ptp(run.signals, axis=0) for run in comparison.runs.values()], axis=0)
    shares = np.append(
        travel / system.limits.span[system.augmented.shown],
        np.ptp(comparison.first.measured, axis=0) > 0,
    )
    busiest = sorted(comparison.names, key=lambda name: -shares[column(plant, name)])
    watched = [name for name in busiest if column(plant, name) in comparison.watched]
    inputs = [name for name in busiest if name in plant.inputs]
    others = [name for name in busiest if name not in plant.inputs]
    ranked = watched[: _MOST_PANELS // 2] + inputs[: _MOST_PANELS // 4] + others + busiest
    kept = [*dict.fromkeys(ranked)][:_MOST_PANELS]
    effects, inputs, measured = (
        [name for name in dict.fromkeys(names) if name in kept]
        for names in (plant.outputs + plant.states, plant.inputs, plant.measured)
    )
    # With two columns and two like halves, as in the ball, each half then has its own column.
    if len(inputs) == 2 and len(effects) % 2 == 0 and len(kept) <= 10 and not measured:
        half = len(effects) // 2
        return [*effects[:half], inputs[0], *effects[half:], inputs[1]]
    return effects + inputs + measured


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_TITLE else f"{name[: _LONGEST_TITLE - 3]}..."

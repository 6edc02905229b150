"""The log beside the model's simulation of it."""

from pathlib import Path

import numpy as np

from mpctrack.analysis.style import BLUE, GREEN, ORANGE, drawing
from mpctrack.identify.log import Signal
from mpctrack.identify.model import Model
from mpctrack.tables.units import time_unit


def plot_fit(model: Model, title: str, file: Path) -> None:
    log = model.log
    unit, seconds = time_unit(log.count * log.period / 10)
    time = np.arange(log.count) * log.period / seconds
    heights = [2.0] * len(log.outputs) + [0.9] * len(log.sources)
    with drawing(title, (8.0, 1.0 + sum(heights)), file) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, signal, y, output in zip(panels, log.outputs, log.y, model.outputs, strict=False):
            size = 5 if log.count < 2000 else 2.5
            axes.plot(time, y, ".", color="0.7", ms=size, mew=0, label="reading")
            axes.plot(time, output.predicted, color=BLUE, lw=1.2, label="model")
            fits = f"fit {output.fit:.1f}%, held out {output.held_out:.1f}%"
            axes.set_title(f"{_label(signal)}: {fits}")
        for axes, signal, u in zip(panels[len(log.y) :], log.sources, log.u, strict=True):
            colour, role = (GREEN, "input") if signal in log.inputs else (ORANGE, "disturbance")
            axes.step(time, u, where="post", color=colour, lw=1.2, label=role)
            axes.set_title(_label(signal))
        panels[-1].set_xlabel(f"time ({unit})")


def _label(signal: Signal) -> str:
    return f"{signal.name} ({signal.unit})" if signal.unit else signal.name

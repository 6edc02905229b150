"""The log beside the model's simulation of it."""

from pathlib import Path

import numpy as np

from mpctrack.analysis.style import BLUE, GREEN, drawing
from mpctrack.identify.log import Signal
from mpctrack.identify.model import Model


def plot_fit(model: Model, title: str, file: Path) -> None:
    log = model.log
    time = np.arange(log.count) * log.period
    heights = [2.0] * len(log.outputs) + [0.9] * len(log.inputs)
    with drawing(title, (8.0, 1.0 + sum(heights)), file) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, signal, y, output in zip(panels, log.outputs, log.y, model.outputs, strict=False):
            size = 5 if log.count < 2000 else 2.5
            axes.plot(time, y, ".", color="0.7", ms=size, mew=0, label="measured")
            axes.plot(time, output.simulated, color=BLUE, lw=1.2, label="model")
            axes.set_title(f"{_label(signal)}: fit {output.fit:.1f}%")
        for axes, signal, u in zip(panels[len(log.y) :], log.inputs, log.u, strict=True):
            axes.step(time, u, where="post", color=GREEN, lw=1.2, label="input")
            axes.set_title(_label(signal))
        panels[-1].set_xlabel("time (s)")


def _label(signal: Signal) -> str:
    return f"{signal.name} ({signal.unit})" if signal.unit else signal.name

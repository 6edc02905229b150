"""What all figures share. Curves differ in their dashes as well as in colour."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# Okabe and Ito's palette for colour-blind readers, without its yellow.
BLUE, RED, GREEN, PINK, ORANGE, SKY = _COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1.2, 1.2)), (0, (8, 1.2, 1, 1, 1, 1.2)))

ASKED: dict[str, Any] = {"color": "black", "lw": 0.9, "ls": (0, (4, 3)), "label": "reference"}
REACHABLE: dict[str, Any] = {"color": "black", "lw": 1, "ls": ":", "label": "reachable reference"}
BEYOND: dict[str, Any] = {"color": "0.88", "lw": 0, "zorder": 0, "label": "beyond the limits"}

_SETTINGS = {
    "text.parse_math": False,  # names are text
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "0.93",
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.2,
    "figure.titlesize": 10.5,
    "savefig.dpi": 170,
}


def curve(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "ls": _DASHES[i % len(_DASHES)]}


@contextmanager
def drawing(title: str, size: tuple[float, float], *files: Path) -> Iterator[Figure]:
    """A figure of `size` inches. On leaving, it gets one legend for all its axes and is saved."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        layout = ConstrainedLayoutEngine()
        figure = Figure(figsize=size, layout=layout)
        FigureCanvasAgg(figure)
        figure.suptitle(title)
        yield figure
        _add_legend(figure)
        layout.execute(figure)
        figure.set_layout_engine(None)  # or each file would be laid out again
        for file in files:
            figure.savefig(file)


def _add_legend(figure: Figure) -> None:
    """In the fewest rows that fit."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for rows in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width < figure.bbox.width:
            return
        legend.remove()


def shade_limits(axes: Axes, lower: float, upper: float) -> None:
    """Call it last. A limit far from the curves is left out, or it would flatten them."""
    low, high = axes.get_ylim()
    reach = high - low
    near = [bound for bound in (lower, upper) if low - reach < bound < high + reach]
    pad = 0.07 * np.ptp([low, high, *near])
    low, high = min([low, *(b - pad for b in near)]), max([high, *(b + pad for b in near)])
    if lower > low:
        axes.axhspan(low, lower, **BEYOND)
    if upper < high:
        axes.axhspan(upper, high, **BEYOND)
    axes.set_ylim(low, high)

"""A model, as tables to print."""

import math

import numpy as np

from mpctrack.identify.model import Link, Model
from mpctrack.identify.writing import gain_in_seconds
from mpctrack.tables.units import duration

Rows = list[tuple[str, ...]]

_BEGAN = {"rest": "at rest", "off": "at rest with the inputs at 0", "moving": "in motion"}


def tables(model: Model, dt: float) -> list[Rows]:
    log, ((low, high), lag) = model.log, model.uncertainty(dt)
    feedback = ("the inputs follow the readings, as under feedback",) * any(
        output.feedback for output in model.outputs
    )
    doubt = f"gains of {low:.2g} to {high:.3g} times these, and {duration(lag)} more lag"
    summary: Rows = [
        ("log", "; ".join([*log.notes, *feedback])),
        ("loop", f"dt = {dt:g} s; to be tuned for {doubt}"),
    ]
    outputs: Rows = [("output", "fit", "held out", "noise", "at the start", "")]
    links: Rows = [("output", "input", "gain (95% interval)", "dynamics")]
    for target, output in zip(log.outputs, model.outputs, strict=True):
        noise = f"{output.noise:.3g} {target.unit}".strip()
        share = min((100 - output.ceiling) / max(100 - output.fit, 1e-9), 1) ** 2
        noise += f" ({share:.0%} of the misfit)"
        notes = ["the rest is mostly sensor noise"] * (share > 0.5 and output.fit < 90)
        if output.horizon:
            notes.append(f"fits are of forecasts over {duration(output.horizon * log.period)}")
        fits = f"{output.fit:z.1f}%", f"{output.held_out:z.1f}%"
        outputs.append((target.name, *fits, noise, _BEGAN[output.start], "; ".join(notes)))
        for source, link in zip(log.sources, output.links, strict=True):
            words = _gain(link, log.period), _dynamics(link, log.period)
            links.append((target.name, source.name, *words))
    return [summary, outputs, links]


def _gain(link: Link, period: float) -> str:
    gain, margin = gain_in_seconds(link, period)
    if margin == math.inf:
        return f"{gain:.4g}, but not known" if gain else "not known"
    decimals = 1 - math.floor(math.log10(margin)) if margin else 0
    per = ("", " per s", " per s^2", " per s^3")[link.integrators]
    return f"{round(gain, decimals):z.6g} +/- {round(margin, decimals):g}{per}"


def _dynamics(link: Link, period: float) -> str:
    if not link.block:
        return "no channel"

    def seconds(samples: float) -> str:
        return f"{float(f'{samples * period:.3g}'):g} s"

    words = ["integrator"] * link.integrators
    for pole in sorted(link.block.poles, key=abs):
        if pole.imag:
            damping = -pole.real / abs(pole)
            cycle = seconds(2 * math.pi / pole.imag)
            words.append(f"oscillation of {cycle} with damping {damping:.2g}")
        else:
            words.append(f"{'unstable ' * (pole.real > 0)}lag {seconds(1 / abs(pole))}")
    zeros = np.roots(link.numerator[::-1])
    if zeros.imag.any():
        words.append(f"{len(zeros)} zeros")
    else:
        words += [f"{'inverse ' * bool(z > 0)}lead {seconds(1 / abs(z))}" for z in zeros.real]
    if round(link.dead_time, 1):
        words.append(f"dead time {seconds(link.dead_time)}")
    return ", ".join(words)

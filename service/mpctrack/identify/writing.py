"""A model as a config, in TOML."""

import json
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpctrack.identify.channel import Channel
from mpctrack.identify.model import Link, Matrices, Model

_MOST_DELAYED = 150  # samples of dead time, over all inputs; each is a state


def sample_time(model: Model) -> float:
    """The log's period, or 2, 5, 10 ... times it where dead time would take too many states."""
    if model.matrices:
        delayed = float(model.matrices.dead_time.sum())
    else:
        delayed = sum(
            max((link.channel.dead_time or 0 for link in links if link.channel), default=0)
            for links in zip(*(output.links for output in model.outputs), strict=True)
        )
    factors = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
    return model.log.period * int(next(f for f in factors if delayed / f <= _MOST_DELAYED))


def config_text(model: Model, dt: float, source: str, doubts: Sequence[str]) -> str:
    log = model.log
    u_op, y_op = model.operating_point()
    low, high = np.minimum(log.limits[:, 0], u_op), np.maximum(log.limits[:, 1], u_op)
    noises = [output.noise for output in model.outputs]
    fits = (f"{s.name} {o.fit:.1f}%" for s, o in zip(log.outputs, model.outputs, strict=True))
    units = {signal.name: signal.unit for signal in log.inputs + log.outputs if signal.unit}
    return "\n".join(
        [
            *_remark(f"Identified from {source}. Fit: {', '.join(fits)}."),
            *(line for doubt in doubts for line in _remark(f"Warning: {doubt}.")),
            "",
            "[plant]",
            f"dt = {dt:.12g}",
            f"inputs = {_toml([signal.name for signal in log.inputs])}",
            f"outputs = {_toml([signal.name for signal in log.outputs])}",
            *[f"units = {_toml(units)}"] * bool(units),
            f"u_op = {_levels(u_op, (high - low) / 1000)}",
            f"y_op = {_levels(y_op, noises)}",
            *(_matrices(model.matrices, log.period) if model.matrices else _channels(model)),
            "",
            "[limits]",
            "# REVIEW: this is only the range seen in the log. Put in what the actuators allow,",
            "# and add y_min and y_max for any output that must stay within bounds.",
            f"u_min = {_levels(low, (high - low) / 1000)}",
            f"u_max = {_levels(high, (high - low) / 1000)}",
            "",
            "[estimator]",
            f"measurement_std = {_toml(noises, 3)}",
            "",
        ]
    )


def dynamics(link: Link, channel: Channel, period: float) -> dict[str, Any]:
    """A channel's keys but for its signals, in seconds."""
    keys: dict[str, Any] = {"gain": gain_in_seconds(link, period)[0]}
    lags = sorted((-period / pole.real for pole in channel.poles), reverse=True)
    if channel.integrators > 1 or any(pole.imag for pole in channel.poles):
        den = np.atleast_1d(np.poly(np.divide(channel.poles, period)).real)
        keys["num"] = [link.lead * period, 1] if link.lead else [1]
        keys["den"] = [*(den / den[-1]), *[0] * channel.integrators]
    else:
        keys |= {"lags": lags, "leads": [link.lead * period] if link.lead else []}
        keys["integrator"] = channel.integrators == 1
    keys["dead_time"] = (channel.dead_time or 0) * period
    return {key: value for key, value in keys.items() if value or key == "gain"}


def gain_in_seconds(link: Link, period: float) -> tuple[float, float]:
    """And its margin."""
    return link.gain / period**link.integrators, link.margin / period**link.integrators


def _channels(model: Model) -> list[str]:
    """Every signal must be in a channel, so one that is in none gets a gain of 0."""
    log, lines = model.log, []
    found = np.array([[bool(link.channel) for link in output.links] for output in model.outputs])
    listed = found.copy()
    listed[0] |= ~found.any(axis=0)
    listed[:, 0] |= ~listed.any(axis=1)
    for i, j in np.argwhere(listed).tolist():
        link = model.outputs[i].links[j]
        keys = {"input": log.inputs[j].name, "output": log.outputs[i].name, "gain": 0}
        keys |= dynamics(link, link.channel, log.period) if link.channel else {}
        margin = gain_in_seconds(link, log.period)[1]
        remark = f"gain +/- {margin:.2g}" if margin < math.inf else "gain not known"
        lines.append(f"  {_toml(keys, 5)},  # {remark}")
    return ["channels = [", *lines, "]"]


def _matrices(matrices: Matrices, period: float) -> list[str]:
    lines = ["continuous = true"]
    for key, matrix in (("A", matrices.A / period), ("B", matrices.B / period), ("C", matrices.C)):
        lines += [f"{key} = [", *(f"  {_toml(row, 8)}," for row in matrix.tolist()), "]"]
    dead_time = (matrices.dead_time * period).tolist()
    return lines + [f"dead_time = {_toml(dead_time, 12)}"] * any(dead_time)


def _levels(values: Any, resolutions: Any) -> str:
    """To a tenth of their resolution, however far from zero they are."""
    rounded = [
        round(float(value), 1 - math.floor(math.log10(step))) if step else float(value)
        for value, step in zip(values, resolutions, strict=True)
    ]
    return _toml(rounded, 15)


def _toml(value: Any, digits: int = 6) -> str:
    if isinstance(value, dict):
        pairs = (
            f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(v, digits)}"
            for key, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_toml(entry, digits) for entry in value)}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return f"{value:z.{digits}g}"


def _remark(text: str) -> list[str]:
    visible = "".join(letter if letter.isprintable() else "?" for letter in text)
    return [f"# {line}" for line in textwrap.wrap(visible, 98)]

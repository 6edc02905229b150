"""A model as a config, in TOML."""

import json
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpctrack.caps import MAX_DEAD_SAMPLES, MAX_PAST_VALUES
from mpctrack.identify.grid import rounded
from mpctrack.identify.model import Link, Model

_MOST_DELAYED = 150  # samples of dead time, over all sources; each is a state
_FINEST = 100  # samples within the quickest channel's lags; more only make the plan longer
_LEAST_DEAD_TIME = 0.02  # samples


def sample_time(model: Model, asked: float | None = None) -> float:
    """As `asked` if a loop can run at that. Or else 1, 2, 5, 10 ... times the log's period."""
    period = model.log.period
    delays = np.max([[link.dead_time for link in o.links] for o in model.outputs], axis=0)
    if asked:
        samples = np.ceil(delays * period / asked) + 1
        if samples.max() <= MAX_DEAD_SAMPLES and samples.sum() <= MAX_PAST_VALUES:
            return asked
    driven = [link for o in model.outputs for link in o.links[: model.log.moves] if link.block]
    # A channel with a lead answers at once, whatever its lags.
    quickest = min((link.lag * (len(link.numerator) == 1) for link in driven), default=0)
    factors = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]
    fine = max(factor for factor in factors if factor <= max(quickest / _FINEST, 1))
    return period * int(next(f for f in factors if f >= fine and delays.sum() <= _MOST_DELAYED * f))


def config_text(model: Model, dt: float, source: str, doubts: Sequence[str]) -> str:
    log, m = model.log, model.log.moves
    rest, y_op = model.operating_point()
    low, high = np.minimum(log.limits[:, 0], rest), np.maximum(log.limits[:, 1], rest)
    detail, noises = (high - low) / 1000, [output.noise for output in model.outputs]
    fits = (
        f"{signal.name} {output.fit:.1f}% ({output.held_out:.1f}% held out)"
        for signal, output in zip(log.outputs, model.outputs, strict=True)
    )
    units = {signal.name: signal.unit for signal in log.sources + log.outputs if signal.unit}
    gains, lag = model.uncertainty(dt)
    return "\n".join(
        [
            *_remark(f"Identified from {source}. Fit: {', '.join(fits)}."),
            *(line for doubt in doubts for line in _remark(f"Warning: {doubt.rstrip('.')}.")),
            "",
            "[plant]",
            f"dt = {dt:.12g}",
            f"inputs = {_toml([signal.name for signal in log.inputs])}",
            *[f"measured = {_toml([signal.name for signal in log.measured])}"] * bool(log.measured),
            f"outputs = {_toml([signal.name for signal in log.outputs])}",
            *[f"units = {_toml(units)}"] * bool(units),
            f"u_op = {_levels(rest[:m], detail[:m])}",
            *[f"v_op = {_levels(rest[m:], detail[m:])}"] * bool(log.measured),
            f"y_op = {_levels(y_op, noises)}",
            *_channels(model),
            "",
            "[limits]",
            "# REVIEW: this is only the range seen in the log. Put in what the actuators allow,",
            "# and add y_min and y_max for any output that must stay within bounds.",
            f"u_min = {_levels(low[:m], detail[:m])}",
            f"u_max = {_levels(high[:m], detail[:m])}",
            "",
            "[uncertainty]",
            "# Over the range of the log. Widen it if the loop will run far outside that.",
            f"gain = {_toml(list(gains), 3)}",
            f"lag = {_toml(rounded(lag, 0.01))}",
            "",
            "[estimator]",
            f"measurement_std = {_toml(noises, 3)}",
            *_sensors(model),
            "",
        ]
    )


def dynamics(link: Link, period: float) -> dict[str, Any]:
    """A channel's keys but for its signals, in seconds."""
    keys: dict[str, Any] = {"gain": gain_in_seconds(link, period)[0]}
    if not link.block:
        return keys
    poles = np.array(link.block.roots, complex) / period
    zeros = np.roots(link.numerator[::-1]) / period
    if link.integrators > 1 or poles.imag.any() or zeros.imag.any():
        num, den = (np.atleast_1d(np.poly(roots).real) for roots in (zeros, poles))
        keys |= {"num": [*(num / num[-1])], "den": [*(den / den[-1]), *[0] * link.integrators]}
    else:
        for key, roots in (("lags", poles), ("leads", zeros)):
            keys[key] = sorted(-1 / roots.real, key=abs, reverse=True)
        keys["integrator"] = link.integrators == 1
    keys["dead_time"] = link.dead_time * period * (link.dead_time > _LEAST_DEAD_TIME)
    return {key: value for key, value in keys.items() if value or key == "gain"}


def gain_in_seconds(link: Link, period: float) -> tuple[float, float]:
    """And its margin."""
    return link.gain / period**link.integrators, link.margin / period**link.integrators


def _channels(model: Model) -> list[str]:
    """Every signal must be in a channel, so one that is in none gets a gain of 0."""
    log, lines = model.log, []
    found = np.array([[bool(link.block) for link in output.links] for output in model.outputs])
    listed = found.copy()
    listed[0] |= ~found.any(axis=0)
    listed[:, 0] |= ~listed.any(axis=1)
    for i, j in np.argwhere(listed).tolist():
        link = model.outputs[i].links[j]
        keys = {"input": log.sources[j].name, "output": log.outputs[i].name}
        keys |= dynamics(link, log.period)
        # Roots are sensitive to a polynomial's digits, and copies of an unstable one must agree.
        digits = 5 if "den" not in keys else 15 if link.block and link.block.growth else 8
        margin = gain_in_seconds(link, log.period)[1]
        remark = f"gain +/- {margin:.2g}" if margin < math.inf else "gain not known"
        lines.append(f"  {_toml(keys, digits)},  # {remark}")
    return ["channels = [", *lines, "]"]


def _sensors(model: Model) -> list[str]:
    lines = []
    for signal, output, found in zip(
        model.log.outputs, model.outputs, model.log.sensors, strict=True
    ):
        # Steps that the noise covers make no difference to the loop.
        keys = {k: v for k, v in found.items() if k != "resolution" or np.max(v) > output.noise / 2}
        if keys:
            lines += ["", f"[sensors.{_key(signal.name)}]"]
            lines += [f"{k} = {_toml(v, 12 if k == 'range' else 4)}" for k, v in keys.items()]
    return lines


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _levels(values: Any, resolutions: Any) -> str:
    """To a tenth of their resolution, however far from zero they are."""
    rounded = [
        round(float(value), 1 - math.floor(math.log10(step))) if step else float(value)
        for value, step in zip(values, resolutions, strict=True)
    ]
    return _toml(rounded, 15)


def _toml(value: Any, digits: int = 6) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_toml(entry, digits)}" for key, entry in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_toml(entry, digits) for entry in value)}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return f"{value:z.{digits}g}"


def _remark(text: str) -> list[str]:
    visible = "".join(letter if letter.isprintable() else "?" for letter in text)
    return [f"# {line}" for line in textwrap.wrap(visible, 98)]

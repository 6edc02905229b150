"""A plant that is stated as a transfer function from each source to each output."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.caps import MAX_CHANNEL_ORDER, MAX_STATES
from mpctrack.config.plants.signals import named
from mpctrack.config.schema.plant import ChannelTable, PlantTable
from mpctrack.config.shapes import Axis, check_count
from mpctrack.faults import Fault, counted, shown, suggestion
from mpctrack.model.arrays import Array
from mpctrack.model.process import Process, balanced

_FIELD = "plant.channels"
_MATRIX_KEYS = ("A", "B", "C", "D", "Bv", "Dv", "states", "x_op", "dead_time")


class _Realisation(NamedTuple):
    """Its first state is the output, less the feedthrough d."""

    A: Array
    b: Array
    d: float


def from_channels(table: PlantTable) -> tuple[Process, dict[str, Axis]]:
    """The process, and the names under each key."""
    channels = table.channels
    if not channels:
        raise Fault(_FIELD, "is empty; give a channel from an input to an output")
    for key in _MATRIX_KEYS:
        if getattr(table, key) is not None:
            remedy = "give it in each channel" if key == "dead_time" else "remove one of them"
            raise Fault(f"plant.{key}", f"belongs to a matrix model, beside channels; {remedy}")
    axes = _axes(table, channels)
    sources, outputs = [*axes["inputs"].names, *axes["measured"].names], axes["outputs"].names
    parts, continuous = [], table.continuous is not False
    pairs: list[tuple[int, int]] = []
    for number, channel in enumerate(channels, start=1):
        try:
            pair = _find(channel.input, "input", sources), _find(channel.output, "output", outputs)
            if pair in pairs:
                raise Fault(None, f"repeats channel {pairs.index(pair) + 1}; merge the two")
            parts.append(_realise(*_polynomials(channel, continuous), continuous))
            pairs.append(pair)
        except Fault as fault:
            raise Fault(_FIELD, f"has a fault in {describe(number, channel)}: {fault}") from None
    _check_all_used(axes, channels)
    driven = (part for part, (j, _) in zip(parts, pairs, strict=True) if j < len(axes["inputs"]))
    if not any(part.d or part.b.any() for part in driven):
        raise Fault(_FIELD, "has a gain of zero from every input; give the gains")

    sizes = [len(part.b) for part in parts]
    check_count(_FIELD, sum(sizes), "state", MAX_STATES)
    source, output = np.array(pairs).T
    into = np.eye(len(outputs))[:, output]
    process = Process(
        A=linalg.block_diag(*(part.A for part in parts)),
        B=linalg.block_diag(*(part.b[:, None] for part in parts)),
        C=into @ linalg.block_diag(*(np.eye(1, size) for size in sizes)),
        D=into * [part.d for part in parts],
        sources=source,
        dead_times=np.array([channel.dead_time or 0.0 for channel in channels]),
        inputs=len(axes["inputs"]),
        measured=len(axes["measured"]),
        dt=table.dt,
        continuous=continuous,
        hidden=True,
    )
    return process, axes


def describe(number: int, channel: ChannelTable) -> str:
    return f"channel {number}, from {shown(channel.input)} to {shown(channel.output)}"


def _axes(table: PlantTable, channels: list[ChannelTable]) -> dict[str, Axis]:
    """Names that are not listed come in the order in which the channels use them."""
    measured = table.measured or []
    used = {
        "inputs": [*dict.fromkeys(c.input for c in channels if c.input not in measured)],
        "outputs": [*dict.fromkeys(c.output for c in channels)],
        "measured": measured,
    }
    table = table.model_copy(update={key: getattr(table, key) or used[key] for key in used})
    if not table.inputs:
        raise Fault(_FIELD, "has none from an input; add the channels that the controller moves")
    axes = {key: named(table, key, len(getattr(table, key)), key) for key in used}
    return {"states": Axis("state", []), **axes}


def _find(name: str, key: str, names: Sequence[str]) -> int:
    if name not in names:
        raise Fault(key, f"{shown(name)} is not known; {suggestion(name, names)}")
    return names.index(name)


def _check_all_used(axes: dict[str, Axis], channels: list[ChannelTable]) -> None:
    used = {name for channel in channels for name in (channel.input, channel.output)}
    for key, axis in axes.items():
        for name in axis.names:
            if name not in used:
                raise Fault(f"plant.{key}", f"has {shown(name)}, which is in no channel; add one")


def _polynomials(channel: ChannelTable, continuous: bool) -> tuple[Array, Array]:
    """The numerator and the denominator, highest power first."""
    factored = [key for key in ("lags", "leads", "integrator") if getattr(channel, key)]
    if channel.num is None and channel.den is None:
        if channel.gain is None:
            raise Fault("gain", "is missing; give it, or give num and den")
        if factored and not continuous:
            raise Fault(factored[0], "is in continuous time; remove `continuous = false`")
        num, den = (
            reduce(np.convolve, [[time, 1.0] for time in np.atleast_1d(times or [])], np.ones(1))
            for times in (channel.leads, channel.lags)
        )
        den = np.append(den, [0.0] * bool(channel.integrator))
    elif factored:
        raise Fault(factored[0], "is given beside num and den; state the channel in one way")
    elif channel.num is None or channel.den is None:
        raise Fault("num" if channel.num is None else "den", "is missing; give num and den")
    else:
        num, den = np.atleast_1d(channel.num), np.atleast_1d(channel.den)
    gain = 1.0 if channel.gain is None else channel.gain
    num, den = np.trim_zeros(gain * num, "f"), np.trim_zeros(1.0 * den, "f")
    if not len(den):
        raise Fault("den", "is zero; give the denominator's coefficients")
    if len(den) - 1 > MAX_CHANNEL_ORDER:
        raise Fault(None, f"its order is {len(den) - 1}; reduce it to {MAX_CHANNEL_ORDER} or less")
    if len(num) > len(den):
        raise Fault(
            None,
            f"it is improper, with {counted(len(num) - 1, 'zero')} and "
            f"{counted(len(den) - 1, 'pole')}; add a lag, or remove a lead",
        )
    return (num, den) if len(num) else (np.zeros(1), np.ones(1))


def _realise(num: Array, den: Array, continuous: bool) -> _Realisation:
    """The observer form. A mere gain gets a state too, at rest, so that no model is empty."""
    with np.errstate(all="ignore"):
        num, den = np.append(np.zeros(len(den) - len(num)), num) / den[0], den / den[0]
    if not np.isfinite([num, den]).all():
        raise Fault(None, "its numbers are too far apart to compute with; check their units")
    if len(den) == 1:
        return _Realisation(np.full((1, 1), -0.5 if continuous else 0.5), np.zeros(1), num[0])
    A, unit = balanced(linalg.companion(den).T)
    return _Realisation(A, (num - num[0] * den)[1:] * unit[0] / unit, num[0])

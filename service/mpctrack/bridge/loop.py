"""What the bridge needs to know of a loop, and whether its file fits that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpctrack.bridge.settings import Settings
from mpctrack.bridge.tags import DataType, Role, Tag, stored
from mpctrack.faults import Fault, listed, shown, suggestion

_DEADLINE = 0.75  # of a sample
_ROUNDING = 1e-6  # relative; more than that of a float32


@dataclass(frozen=True)
class Input:
    name: str
    low: float
    high: float
    rate: float  # per sample
    levels: Sequence[float] = ()  # the only values that it takes, if there are any

    def snapped(self, value: float) -> float:
        """The level that a value read from the PLC stands for, or else the value."""
        near = _ROUNDING * max(map(abs, self.levels), default=0.0)
        return next((level for level in self.levels if abs(value - level) <= near), value)


@dataclass(frozen=True)
class Sensor:
    name: str  # as in the alarms
    tag: Tag
    period: int  # samples for which a reading stays fresh, beyond its own


@dataclass(frozen=True)
class Loop:
    """A loop, with the tags of its signals in the order of its vectors."""

    name: str
    dt: float
    deadline: float  # seconds into a sample after which its move is late
    delay: int
    takes: str  # "x" or "y"
    sensors: Sequence[Sensor]
    measured: Mapping[str, Tag]
    inputs: Mapping[Tag, Input]
    groups: Mapping[str, str]  # a signal's name -> "x", "y" or "u", as a reference has it
    units: Mapping[Tag, str]
    next_k: int  # goes on with the run that the daemon knows


def fit_loop(view: Mapping[str, Any], settings: Settings) -> Loop:
    """`view` is the answer to GET /v1/loops/NAME."""
    dt, sensors = float(view["dt"]), view["sensors"]
    states, inputs, outputs, measured = (
        view[k] for k in ("states", "inputs", "outputs", "measured")
    )
    names = [[name] for name in states] if sensors is None else _aliases(sensors, states)
    groups = dict.fromkeys(states, "x") | dict.fromkeys(outputs, "y") | dict.fromkeys(inputs, "u")

    read = _tags(settings, "read", names + [[name] for name in measured], "measurement")
    moves = _tags(settings, "write", [[name] for name in inputs], "input")
    _check_known(settings, "applied", inputs, "input")
    _check_known(settings, "setpoint", list(groups), "signal")
    if view["delay"] and settings.signals["applied"]:  # the others' moves are still on their way
        _tags(settings, "applied", [[name] for name in inputs], "input")
    if (settings.deadline or 0) >= dt:
        raise Fault("deadline", f"must be below the loop's sample time, {dt:g} s")

    def limit(key: str, absent: float) -> list[float]:
        return [absent if entry is None else entry for entry in view["limits"][key]]

    limits = limit("u_min", -math.inf), limit("u_max", math.inf), limit("du_max", math.inf)
    levels = [view["limits"].get("levels", {}).get(name, ()) for name in inputs]
    described, units = view["config"].get("sensors", {}), view["units"]
    k, age = view.get("k"), view.get("age") or 0.0
    return Loop(
        name=view["name"],
        dt=dt,
        deadline=settings.deadline or _DEADLINE * dt,
        delay=view["delay"],
        takes="x" if sensors is None else "y",
        sensors=[
            Sensor(name, tag, math.ceil(described.get(name, {}).get("period", 0) / dt))
            for (name, *_), tag in zip(names, read, strict=False)
        ],
        measured=dict(zip(measured, read[len(names) :], strict=True)),
        inputs=dict(zip(moves, map(Input, inputs, *limits, levels), strict=True)),
        groups=groups,
        units={
            tag: units[name]
            for table in settings.signals.values()
            for name, tag in table.items()
            if name in units
        },
        next_k=0 if k is None else k + max(1, round(age / dt)),
    )


def check_types(loop: Loop, types: Mapping[Tag, DataType]) -> None:
    """Every move within an input's limits must fit its tag."""
    for tag, limits in loop.inputs.items():
        kind, bounds = types[tag], (limits.low, limits.high)
        ends = [stored(end, tag, kind, bounds) for end in bounds if math.isfinite(end)]
        span = f"{limits.name} goes from {limits.low:g} to {limits.high:g}"
        if None in ends:
            low, high = sorted(map(tag.value, (kind.low, kind.high)))
            raise Fault(
                str(tag),
                f"is {kind.name} and holds {low:g} to {high:g}, but {span}; "
                "change its type or scale, or the loop's limits",
            )
        if len(ends) == 2 and ends[0] == ends[1] and limits.low < limits.high:
            raise Fault(str(tag), f"is {kind.name}, too coarse as {span}; give it a smaller scale")
        for level in limits.levels:
            raw = stored(level, tag, kind)
            if raw is None or limits.snapped(tag.value(raw)) != level:
                problem = f"cannot hold {level:g}, which is a level of {limits.name}"
                raise Fault(str(tag), f"is {kind.name} and {problem}; change its type or scale")
        if kind.whole and 0 < limits.rate < abs(tag.scale) * (1 - 1e-9):
            raise Fault(
                str(tag),
                f"is {kind.name} in steps of {abs(tag.scale):g}, so {limits.name} could never move "
                f"under its du_max of {limits.rate:g}; give it a smaller scale",
            )


def _aliases(sensors: list[str], states: list[str]) -> list[list[str]]:
    """A sensor that is named after its state may also go by its number, as in y1."""
    return [
        [name, f"y{i}"] if name in states and f"y{i}" not in sensors else [name]
        for i, name in enumerate(sensors, 1)
    ]


def _tags(settings: Settings, role: Role, signals: list[list[str]], noun: str) -> list[Tag]:
    """One for each signal, under any of its names."""
    _check_known(settings, role, [name for names in signals for name in names], noun)
    table, tags = settings.signals[role], []
    for names in signals:
        given = [table[name] for name in names if name in table]
        if not given:
            needed = listed([names[0] for names in signals])
            raise Fault(role, f"has no tag for {shown(names[0])}; the loop needs {needed}")
        if len(given) > 1:
            raise Fault(given[1].field, f"is the same signal as {given[0].field}; keep one")
        tags += given
    return tags


def _check_known(settings: Settings, role: Role, known: list[str], noun: str) -> None:
    for name, tag in settings.signals[role].items():
        if name in known:
            continue
        if name in ("heartbeat", "enable", "status", "alarms", "server", "loop", "zmq", "http"):
            raise Fault(tag.field, f"is no {noun} of the loop; move that key above the tables")
        raise Fault(tag.field, f"is no {noun} of the loop; {suggestion(name, known)}")

"""The `[controller]` table."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpctrack.caps import MAX_PROGRAM_COEFFICIENTS, MAX_PROGRAM_ROWS
from mpctrack.config.schema.controller import ControllerTable, UncertaintyTable
from mpctrack.config.shapes import signal_axes, weight
from mpctrack.faults import Fault, shown, suggestion
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config, Uncertainty
from mpctrack.model.plant import Plant
from mpctrack.model.sensors import Sensors
from mpctrack.model.tuning import Kind, Tuning

WEIGHTS = {"Q": "x", "T": "x", "Th": "x", "Qy": "y", "Ty": "y"} | dict.fromkeys(
    ("R", "Rdu", "S", "Sh"), "u"
)

_SHORTEST_DEFAULT_HORIZON = 10
_SMALLEST_SINE = 1e-8


def is_nonlinear(table: ControllerTable, plant: Plant) -> bool:
    return plant.equations is not None and table.nonlinear is not False


def given_weights(table: ControllerTable, plant: Plant) -> dict[str, Array]:
    """Those that the table has, as matrices."""
    axes, found = signal_axes(plant), {}
    for key, signals in WEIGHTS.items():
        if getattr(table, key) is None:
            continue
        if not len(axes[signals]):
            remedy = {"x": "channels have none; use Qy and Ty", "y": "the plant has none; give C"}
            raise Fault(f"controller.{key}", f"weighs {axes[signals].noun}s, and {remedy[signals]}")
        found[key] = weight(f"controller.{key}", getattr(table, key), axes[signals])
    return found


def build_tuning(table: ControllerTable, plant: Plant, pins: Array, chapter: bool) -> Tuning:
    """With `chapter`, absent keys are as in the chapter's controllers. Otherwise those that
    matter have been chosen already, and an absent stage weight is zero."""
    kind = "mpct" if is_nonlinear(table, plant) else _kind(table, chapter)
    # No controllability index exceeds the number of states.
    N = table.N or max(_SHORTEST_DEFAULT_HORIZON, len(plant.states))
    if kind == "periodic" and table.period is None:
        raise Fault("controller.period", "is missing; kind 'periodic' needs it, in samples")
    if kind == "hmpc" and table.w is not None:
        check_frequency("controller.w", table.w, "use kind 'mpct'")

    W, axes = given_weights(table, plant), signal_axes(plant)
    for key, absent in (("Q", chapter), ("R", chapter), ("Qy", 0), ("Rdu", 0)):
        W.setdefault(key, absent * np.eye(len(axes[WEIGHTS[key]])))
    for offset, stage in (("T", "Q"), ("S", "R"), ("Ty", "Qy")):
        W.setdefault(offset, W[stage] * (1 if kind == "periodic" else N))
    return Tuning(
        kind=kind,
        terminal=table.terminal or ("equality" if chapter else "lqr"),
        N=N,
        lookahead=table.lookahead or 0,
        **{"Th": W["T"], "Sh": W["S"]} | W,
        tail_spacing=table.tail_spacing,
        w=table.w,
        period=table.period,
        sigma=table.sigma,
        delay=table.delay or 0,
        solver=table.solver or "auto",
        deadline=table.deadline or plant.dt / 2,
        pins=pins,
        max_iterations=table.max_iterations,
        preview=False,  # it changes several of these, once they are all known
        nonlinear=is_nonlinear(table, plant),
        on_request=np.isin(plant.signals, _signals("on_request", table.on_request or [], plant)),
        pace=_pace(table.pace or {}, plant),
    )


def _signals(key: str, names: Iterable[str], plant: Plant) -> list[str]:
    for name in names:
        if name not in plant.signals:
            raise Fault(
                f"controller.{key}",
                f"names {shown(name)}, which is not a signal; {suggestion(name, plant.signals)}",
            )
    return list(names)


def _pace(rates: dict[str, float], plant: Plant) -> Array:
    _signals("pace", rates, plant)
    return np.array([rates.get(name, np.inf) for name in plant.signals])


def with_load_gain(sensors: Sensors | None, gain: float | None) -> Sensors | None:
    if gain is None:
        return sensors
    if sensors is None or sensors.reads != "state" or sensors.process_std is None:
        raise Fault(
            "controller.load_gain",
            "is for a loop that has outputs and is sent its state; use estimator.disturbance_std",
        )
    return replace(sensors, disturbance_std=gain * sensors.process_std)


def build_uncertainty(table: UncertaintyTable | None) -> Uncertainty:
    table = table or UncertaintyTable()
    if table.gain is None:
        return Uncertainty(None, table.lag)
    low, high = table.gain
    if low > high:
        raise Fault("uncertainty.gain", f"has {low:g} before {high:g}; give the least first")
    return Uncertainty((low, high), table.lag)


def _kind(table: ControllerTable, chapter: bool) -> Kind:
    if table.kind or table.follows:
        return table.kind or ("periodic" if table.follows == "periodic" else "hmpc")
    # The equality needs a sinusoid to be quick with a short horizon. The LQR terminal does not.
    harmonic = any(value is not None for value in (table.w, table.Th, table.Sh))
    return "hmpc" if chapter or harmonic or table.terminal == "equality" else "mpct"


def check_frequency(field: str, w: float, alternative: str) -> None:
    if abs(math.sin(w)) < _SMALLEST_SINE:
        raise Fault(
            field,
            f"is {w:g}, where sin(w) = 0 and the harmonic terms degenerate; "
            f"choose w between 0 and pi radians per sample, or {alternative}",
        )


def check_program_size(config: Config) -> None:
    tuning, model = config.tuning, config.plant.model
    lengths = {"N": tuning.N, "delay": tuning.delay}
    if tuning.kind == "periodic" and tuning.period is not None:
        lengths["period"] = tuning.period
    signals = len(model.A) + len(model.C) + len(tuning.R) + int(model.depths.sum())
    rows = signals + len(config.limits.E)
    most = min(MAX_PROGRAM_ROWS // rows, MAX_PROGRAM_COEFFICIENTS // (rows * signals))
    if sum(lengths.values()) > most:
        raise Fault(
            f"controller.{max(lengths, key=lengths.__getitem__)}",
            f"makes the problem too large: {' + '.join(lengths)} is {sum(lengths.values())}, "
            f"and the limit for a plant of this size is {most}; shorten it, or reduce the model",
        )

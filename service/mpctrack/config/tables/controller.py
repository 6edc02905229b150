"""The `[controller]` table."""

import math

from mpctrack.config.caps import MAX_PROGRAM_COEFFICIENTS, MAX_PROGRAM_ROWS
from mpctrack.config.faults import Fault
from mpctrack.config.schema import ControllerTable
from mpctrack.config.shapes import Axis, signal_axes, weight
from mpctrack.model.arrays import Array
from mpctrack.model.loop import Limits, Plant, Tuning

_SHORTEST_DEFAULT_HORIZON = 10
_SMALLEST_SINE = 1e-8


def build_tuning(table: ControllerTable, plant: Plant) -> Tuning:
    states, inputs = signal_axes(plant)
    kind = table.kind or "hmpc"
    # No controllability index exceeds the number of states.
    N = table.N or max(_SHORTEST_DEFAULT_HORIZON, len(states))
    if kind == "periodic" and table.period is None:
        raise Fault("controller.period", "is missing; kind 'periodic' needs it, in samples")
    if kind == "hmpc" and table.w is not None:
        check_frequency("controller.w", table.w, "use kind 'mpct'")

    def given(key: str, axis: Axis) -> Array | None:
        value = getattr(table, key)
        return None if value is None else weight(f"controller.{key}", value, axis)

    def weights(stage_key: str, offset_key: str, axis: Axis) -> tuple[Array, Array, Array]:
        stage, offset, harmonic = (
            given(k, axis) for k in (stage_key, offset_key, f"{offset_key}h")
        )
        stage = weight(stage_key, 1.0, axis) if stage is None else stage
        offset = stage * (1 if kind == "periodic" else N) if offset is None else offset
        return stage, offset, offset if harmonic is None else harmonic

    Q, T, Th = weights("Q", "T", states)
    R, S, Sh = weights("R", "S", inputs)
    return Tuning(
        kind=kind,
        N=N,
        Q=Q,
        R=R,
        T=T,
        S=S,
        Th=Th,
        Sh=Sh,
        w=table.w,
        period=table.period,
        sigma=table.sigma,
        delay=table.delay or 0,
        solver=table.solver or "auto",
        deadline=table.deadline or plant.dt / 2,
    )


def check_frequency(field: str, w: float, alternative: str) -> None:
    if abs(math.sin(w)) < _SMALLEST_SINE:
        raise Fault(
            field,
            f"is {w:g}, where sin(w) = 0 and the harmonic terms degenerate; "
            f"choose w between 0 and pi radians per sample, or {alternative}",
        )


def check_program_size(tuning: Tuning, limits: Limits) -> None:
    lengths = {"N": tuning.N, "delay": tuning.delay}
    if tuning.kind == "periodic" and tuning.period is not None:
        lengths["period"] = tuning.period
    signals = len(tuning.Q) + len(tuning.R)
    rows = signals + len(limits.E)
    most = min(MAX_PROGRAM_ROWS // rows, MAX_PROGRAM_COEFFICIENTS // (rows * signals))
    if sum(lengths.values()) > most:
        raise Fault(
            f"controller.{max(lengths, key=lengths.__getitem__)}",
            f"makes the problem too large: {' + '.join(lengths)} is {sum(lengths.values())}, "
            f"and the limit for a plant of this size is {most}; shorten it, or reduce the model",
        )

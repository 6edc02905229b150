"""The `[limits]` table."""

import numpy as np

from mpctrack.caps import MAX_COUPLED_ROWS
from mpctrack.config.schema.limits import LimitsTable
from mpctrack.config.sections.levels import with_levels
from mpctrack.config.shapes import Axis, check_count, matrix, numbered, signal_axes, vector
from mpctrack.faults import Fault
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes, input_sizes

_ROUNDING = 1e-12  # a band this narrow, relative to its bounds, is closed
_NO_ROOM = 1e-6


def build_limits(table: LimitsTable, plant: Plant, sigma: float | None) -> Limits:
    states, inputs, outputs = signal_axes(plant).values()
    E, F = _coupling(table, states, inputs)
    rows = numbered("coupled row", len(E))
    x_min, x_max = _bounds(table, "x_min", "x_max", states)
    u_min, u_max = _bounds(table, "u_min", "u_max", inputs)
    lower, upper = _bounds(table, "lower", "upper", rows)
    x_margin = vector("limits.x_margin", table.x_margin, states)
    _check_room("limits.x_margin", x_margin, x_min, x_max, states)
    y_min, y_max = _bounds(table, "y_min", "y_max", outputs)
    y_margin = vector("limits.y_margin", table.y_margin, outputs)
    _check_room("limits.y_margin", y_margin, y_min, y_max, outputs)
    if np.all(u_min == u_max):
        raise Fault(
            "limits.u_min",
            "equals limits.u_max for every input, so nothing can move; leave room between them",
        )
    if sigma:
        _check_room("controller.sigma", sigma, y_min + y_margin, y_max - y_margin, outputs)
        _check_room("controller.sigma", sigma, x_min + x_margin, x_max - x_margin, states)
        _check_room(
            "controller.sigma", sigma, u_min, np.where(u_min < u_max, u_max, np.inf), inputs
        )
        _check_room("controller.sigma", sigma, lower, upper, rows)
    for i in np.flatnonzero(~np.hstack([E, F]).any(axis=1) & ((lower > 0) | (upper < 0))).tolist():
        raise Fault(
            "limits.lower" if lower[i] > 0 else "limits.upper",
            f"can never hold in row {i + 1}, where E and F are zero; mend or remove the row",
        )
    du_max = vector("limits.du_max", table.du_max, inputs, np.inf)
    limits = Limits(
        x_min, x_max, u_min, u_max, du_max, E, F, lower, upper, x_margin, y_min, y_max, y_margin
    )
    return with_levels(limits, table, plant)


def pinned_inputs(plant: Plant, limits: Limits, R: Array | None) -> Mask:
    """Those with equal bounds, or with so little room that it neither costs nor does anything."""
    room = limits.u_max - limits.u_min
    narrow = room * (1.0 if R is None else np.sqrt(np.diag(R))) <= _NO_ROOM
    if narrow.all() or np.all(room[narrow] == 0):
        return np.asarray(room == 0)
    others = Sizes(plant, input_sizes(plant, limits), ~narrow)
    gains, effects = np.vstack(others.gains)[:, : len(room)], np.append(others.x, others.y)
    return np.asarray(
        narrow & (np.where(narrow, room, 0.0) * gains <= _NO_ROOM * effects[:, None]).all(axis=0)
    )


def _coupling(table: LimitsTable, states: Axis, inputs: Axis) -> tuple[Array, Array]:
    if table.E not in (None, []) and not len(states):
        raise Fault("limits.E", "is about states, and channels have none; use y_min and y_max")
    E = None if table.E in (None, []) else matrix("limits.E", table.E, columns=states)
    rows = None if E is None else numbered("coupled row", len(E))
    F = None if table.F in (None, []) else matrix("limits.F", table.F, rows, inputs)
    count = max(0 if given is None else len(given) for given in (E, F))
    check_count("limits.F" if E is None else "limits.E", count, "coupled row", MAX_COUPLED_ROWS)
    for key, bound in (("lower", table.lower), ("upper", table.upper)):
        if count == 0 and bound not in (None, []):
            raise Fault(f"limits.{key}", "bounds E x + F u, but neither is given; add E or F")
    return (
        np.zeros((count, len(states))) if E is None else E,
        np.zeros((count, len(inputs))) if F is None else F,
    )


def _bounds(table: LimitsTable, low_key: str, high_key: str, axis: Axis) -> tuple[Array, Array]:
    low = vector(f"limits.{low_key}", getattr(table, low_key), axis, -np.inf)
    high = vector(f"limits.{high_key}", getattr(table, high_key), axis, np.inf)
    for i in np.flatnonzero(low > high if low_key == "u_min" else low >= high).tolist():
        raise Fault(
            f"limits.{low_key}",
            f"is {low[i]:g} for {axis.names[i]}, which is not below limits.{high_key} "
            f"({high[i]:g}); {'swap them' if low[i] > high[i] else 'leave room between them'}",
        )
    return low, high


def _check_room(field: str, inset: float | Array, low: Array, high: Array, axis: Axis) -> None:
    half_width = (high - low) / 2
    for i in np.flatnonzero(inset >= half_width * (1 - _ROUNDING)).tolist():
        raise Fault(
            field,
            f"leaves no room for {axis.names[i]}, which must stay between {low[i]:g} and "
            f"{high[i]:g}; make it less than {half_width[i]:g}, or widen the limits",
        )

"""Runs a loop's compiled observer, and keeps what does not fit in it."""

from functools import partial
from struct import Struct
from typing import Any

import numpy as np

from mpctrack.control.design import Design
from mpctrack.control.moves import Frame
from mpctrack.estimation import state, update
from mpctrack.estimation.kalman import kalman
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.sizes import FARTHEST
from mpctrack.monitoring.sensors import SENSOR


class Observer:
    """`write` a measurement, and then `observe`."""

    def __init__(self, design: Design, frame: Frame, belief: Array) -> None:
        self.compiled = compiled = _compiled(design, frame, belief)
        box = boxed(compiled)
        self.observe, self._advance = bind(update.observe, box), bind(update.advance, box)
        self.lose_track = bind(update.lose_track, box)
        # Three times as fast as assigning a list to the array.
        self.write = partial(
            Struct(f"{len(compiled.reading)}d").pack_into, compiled.reading.data, 0
        )
        self._m, self._has_filter = design.system.m, design.config.sensors is not None
        self._origin = np.zeros(len(compiled.kalman.mean))
        self._origin[: len(design.config.plant.x_op)] = design.config.plant.x_op
        self._v_op = design.config.plant.v_op
        self._forecast = self._v_op[None]  # from the last sample on; its last row is held
        self.has_forecast = False  # of more than one row

    def restart(self, under_way: bool) -> None:
        """The next sample starts a run."""
        self.compiled.phase["begins"] = state.JOINING if under_way else state.STARTING
        self.compiled.sensors.states.fill(0)
        self.compiled.ignored.fill(0)
        self.compiled.corrections.fill(0)
        self.compiled.trusted_moves[:] = self.compiled.frame.issued[-1]
        self._foresee(self._v_op[None])

    def expect(self, v: list[list[float]] | None) -> bool:
        """Move on by a sample, with these measured disturbances or else the last forecast.
        Returns False, and takes none, if any is absurd."""
        rows = None if v is None else np.array(v)
        reach = self.compiled.source_reach[self._m :]
        is_usable = rows is None or not np.any(abs(rows / 2 - self._v_op / 2) > reach / 2)
        self._foresee(rows if rows is not None and is_usable else self._later(1))
        return is_usable

    def advance(self) -> None:
        """Let a sample pass with no measurement."""
        self.expect(None)
        self._advance()

    def skip(self, samples: int, u: Array) -> None:
        """So many pass, and the input may have been anything, but most likely this."""
        history, compiled = self.compiled.history, self.compiled
        self._foresee(self._later(samples))
        sources = np.append(u, self._forecast[0]) - compiled.source_op
        history[samples:] = history[: max(len(history) - samples, 0)]
        history[: samples + 1] = np.where(abs(sources) <= compiled.source_reach, sources, 0.0)

    def memory(self) -> dict[str, Any]:
        """Values come with their unit or origin, which another config may change. To convert
        them here would round them, and a loop that carries on must not differ by a bit."""
        compiled, filter_ = self.compiled, self.compiled.kalman
        estimate = {"mean": filter_.mean.tolist(), "unit": filter_.unit.tolist()}
        estimate["origin"] = self._origin.tolist()
        if self._has_filter:
            estimate["covariance"] = filter_.covariance.tolist()
        return {
            "filter" if self._has_filter else "expected": estimate,
            "history": compiled.history.tolist(),
            "origin": compiled.source_op.tolist(),
            "forecast": self._forecast.tolist(),
            "sensors": compiled.sensors.states.tolist(),
            "ignored": compiled.ignored.tolist(),
            "corrections": compiled.corrections.tolist(),
            "trusted_moves": compiled.trusted_moves.tolist(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        """As far as it fits. Where it tells nothing of the past, the input was the last one."""
        compiled = self.compiled
        filter_, unit, now = compiled.kalman, compiled.kalman.unit, compiled.frame.issued[0]
        self.restart(under_way=False)
        if len((forecast := np.array(memory.get("forecast") or [[]]))[0]) == len(self._v_op):
            self._foresee(forecast)
        history, origin = np.array(memory.get("history") or [[]]), memory.get("origin", 0.0)
        if history.shape[1] != len(compiled.source_op):
            history, origin = np.append(now, self._forecast[0])[None], 0.0
        ages = np.minimum(np.arange(len(compiled.history)), len(history) - 1)
        compiled.history[:] = history[ages] + (origin - compiled.source_op)

        compiled.phase["begins"] = state.RUNNING
        estimate = memory.get("filter" if self._has_filter else "expected")
        if estimate is None or len(estimate["mean"]) != len(unit):
            filter_.mean[:] = compiled.history[tuple(compiled.taps.T)] @ filter_.resting
            filter_.covariance[:] = filter_.prior
            return
        scale = estimate.get("unit", 1.0) / unit  # a recording of format 1 has the user's units
        filter_.mean[:] = np.array(estimate["mean"], dtype=float) * scale
        filter_.mean[:] += (estimate.get("origin", self._origin) - self._origin) / unit
        if self._has_filter:
            filter_.covariance[:] = np.array(estimate["covariance"]) * np.outer(scale, scale)
        if np.shape(memory.get("trusted_moves", ())) == compiled.trusted_moves.shape:
            states = np.array(memory["sensors"], dtype=float)
            if states.shape[1] == len(SENSOR.descr):
                compiled.sensors.states.view(float)[:] = states.ravel()
            compiled.trusted_moves[:] = memory["trusted_moves"]
            compiled.ignored[:] = np.reshape(memory["ignored"], (-1, len(unit))) * scale
            compiled.corrections[:] = np.reshape(memory["corrections"], (-1, len(unit))) * scale

    def _later(self, samples: int) -> Array:
        return self._forecast[min(samples, len(self._forecast) - 1) :]

    def _foresee(self, rows: Array) -> None:
        self._forecast, self.has_forecast, window = rows, len(rows) > 1, self.compiled.forecast
        window[:] = rows[-1]
        window[: len(rows)] = rows[: len(window)]


def _compiled(design: Design, frame: Frame, belief: Array) -> state.Observer:
    plant, system = design.config.plant, design.system
    augmented, own, delay = system.augmented, np.ascontiguousarray, system.tuning.delay
    model, prior = design.watching[:2]
    sources, size, count = len(augmented.model.depths), len(model.A), len(model.C)
    v_unit = system.disturbance_unit[size - len(model.spans) :]
    reach = FARTHEST * np.maximum(np.linalg.norm(model.C, axis=1), 1e-8) * model.y_unit

    def with_delay(matrix: Array) -> Array:
        return own(matrix.T) if delay else np.zeros((0, 0))

    return state.Observer(
        kalman=kalman(model, prior),
        sensors=design.watching.sensors._replace(states=np.zeros(count, SENSOR)),
        frame=frame,
        phase=np.zeros(1, state.PHASE),
        reading=np.zeros(count),
        forecast=np.tile(plant.v_op, (delay + system.tuning.N + 1, 1)),
        belief=belief,
        doubt=np.zeros(len(plant.states)),
        trusted_moves=np.zeros((count, system.m)),
        reading_op=np.array(model.y_op),
        reading_unit=np.array(model.y_unit),
        reading_reach=reach if design.config.sensors else FARTHEST * system.unit[:size],
        corrections=np.zeros((count if design.config.sensors else 0, size)),
        ignored=np.zeros((count if design.config.sensors else 0, size)),
        source_op=np.append(plant.u_op, plant.v_op),
        source_reach=FARTHEST * np.append(system.unit[system.n :], v_unit),
        history=np.zeros((augmented.model.depths.max() + 1, sources)),
        taps=np.column_stack([augmented.model.ages, augmented.model.sources]),
        window=np.zeros(len(augmented.model.ages)),
        changed=np.zeros(len(augmented.model.ages)),
        outputs=own(np.hstack([augmented.model.C, augmented.Cd]) * model.unit),
        feedthrough=own(augmented.model.D),
        from_state=with_delay(augmented.A),
        from_move=with_delay(augmented.B),
        from_disturbance=with_delay(augmented.Bd),
        from_change=with_delay(augmented.Dv),
        state_op=augmented.origin[: system.n].copy(),
        disturbance_unit=system.disturbance_unit,
        state=np.zeros(system.n),
        following=np.zeros(system.n),
        disturbance=np.zeros(len(system.disturbance_unit)),
    )

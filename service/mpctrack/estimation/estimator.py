"""Runs a loop's compiled estimator, and keeps what does not fit in it."""

from copy import deepcopy
from functools import partial
from struct import Struct
from typing import Any

import numpy as np

from mpctrack.estimation import forecast, state, update
from mpctrack.estimation.kalman import kalman
from mpctrack.estimation.setup import FilterSetup
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.model.sizes import FARTHEST
from mpctrack.monitoring.records import as_columns, from_columns
from mpctrack.monitoring.review import DEFINED, Observed

MAX_FORECAST = 5000  # rows


class Estimator:
    """`write` a measurement, and then `observe`.

    This is the Kalman filter of a linear model. For any other, override `observe` and `predict`,
    and put the model's linearisation in `compiled.kalman` before calling them.
    """

    def __init__(
        self, setup: FilterSetup, frame: Frame, belief: Array, forecast_rows: int = MAX_FORECAST
    ) -> None:
        """With `forecast_rows` of zero, only the part within the horizon of a forecast is kept."""
        self.compiled = compiled = _compiled(setup, frame, belief, forecast_rows)
        self.observed = Observed(
            compiled.sensors,
            belief,
            compiled.state_std,
            frame.issued[0],
            frame.held,
            compiled.forecast[0],
            compiled.goal,
            compiled.undefined,
        )
        box, outlook = boxed(compiled), compiled.outlook
        self._observe_compiled = bind(update.observe, box)
        self._predict_compiled = bind(update.advance, box)
        self._lose_track_compiled = bind(update.lose_track, box)
        self._move_forecast_on = bind(forecast.move_on_boxed, boxed(outlook))
        self._offer = forecast.Offer(outlook, np.zeros(outlook.told.shape), np.zeros(1, np.int64))
        self._take_offer = bind(forecast.take_boxed, boxed(self._offer))
        # Three times as fast as assigning a list to the array.
        self.write = partial(
            Struct(f"{len(compiled.reading)}d").pack_into, compiled.reading.data, 0
        )
        self._has_filter = setup.config.sensors is not None
        self._origin = np.zeros(len(compiled.kalman.mean))
        self._origin[: len(setup.config.plant.x_op)] = setup.config.plant.x_op
        self._v_op = setup.config.plant.v_op
        self._foresee(self._v_op[None])

    def observe(self) -> bool:
        """Take the sample that was written. Returns whether the estimate is usable."""
        return self._observe_compiled()

    def predict(self) -> None:
        """The time update alone."""
        self._predict_compiled()

    def lose_track(self) -> None:
        """Forget the state, but not the disturbances: the plant ran on unknown inputs."""
        self._lose_track_compiled()

    def restart(self, under_way: bool) -> None:
        """The next sample starts a run."""
        self.compiled.phase["begins"] = state.JOINING if under_way else state.STARTING
        self.compiled.sensors.states.fill(0)
        self.compiled.corrections.fill(0)
        self.compiled.sensors.trusted_moves[:] = self.compiled.frame.issued[-1]
        self._foresee(self._v_op[None])

    def take_forecast(self, v: list[list[float]]) -> bool:
        """Rows from the next sample on. Returns False, and takes none, if any is absurd."""
        self._offer.v[: len(v)], self._offer.rows[0] = v, len(v)
        return self._take_offer()

    def expect(self, v: list[list[float]] | None) -> bool:
        """Move on by a sample, with this forecast or else the last."""
        is_usable = v is None or self.take_forecast(v)
        self._move_forecast_on()
        return is_usable

    def advance(self) -> None:
        """Let a sample pass with no measurement."""
        self._move_forecast_on()
        self.predict()

    def skip(self, samples: int, u: Array) -> None:
        """So many pass, and the input may have been anything, but most likely this."""
        history, compiled = self.compiled.history, self.compiled
        self._foresee(self._later(samples))
        sources = np.append(u, compiled.forecast[0]) - compiled.source_op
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
            "forecast": self._later(0).tolist(),
            "checks": as_columns(compiled.sensors.states),
            "corrections": compiled.corrections.tolist(),
            "trusted_moves": compiled.sensors.trusted_moves.tolist(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        """As far as it fits. Where it tells nothing of the past, the input was the last one."""
        compiled = self.compiled
        filter_, unit, now = compiled.kalman, compiled.kalman.unit, compiled.frame.issued[0]
        self.restart(under_way=False)
        if len((rows := np.array(memory.get("forecast") or [[]]))[0]) == len(self._v_op):
            self._foresee(rows)
        history, origin = np.array(memory.get("history") or [[]]), memory.get("origin", 0.0)
        if history.shape[1] != len(compiled.source_op):
            history, origin = np.append(now, compiled.forecast[0])[None], 0.0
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
        if np.shape(memory.get("trusted_moves", ())) == compiled.sensors.trusted_moves.shape:
            compiled.sensors.trusted_moves[:] = memory["trusted_moves"]
            checks = memory.get("checks") or _checks_of_0_2(
                memory["sensors"], compiled.reading_unit
            )
            from_columns(checks, compiled.sensors.states)
            if np.shape(memory["corrections"]) == compiled.corrections.shape:
                own_scale = scale if self._has_filter else np.reshape(scale, (-1, 1))
                compiled.corrections[:] = np.array(memory["corrections"], float) * own_scale

    def _later(self, samples: int) -> Array:
        """The forecast, from so many samples after the last one."""
        told, (following, rows) = self.compiled.outlook.told, self.compiled.outlook.place[0]
        return told[min(max(following - 1, 0) + samples, rows - 1) : rows]

    def _foresee(self, rows: Array) -> None:
        """Replace the forecast, from the last sample on."""
        outlook = self.compiled.outlook
        outlook.told[: len(rows)], outlook.place[0] = rows, (0, len(rows))
        self._move_forecast_on()


def _checks_of_0_2(rows: list[list[float]], unit: Array) -> dict[str, Any]:
    """Release 0.2 kept a row of 29 numbers for each sensor, some in standard deviations."""
    if np.shape(rows)[1] != 29:
        return {}
    old = np.array(rows, float).T
    same = {"verdict": 0, "trusted": 1, "varied": 2, "gaps": 5, "last": 6, "run": 11, "count": 28}
    scaled = {"noise": 26, "finest": 27}
    checks = {name: old[place] for name, place in (same | {"lowest": 6, "highest": 6}).items()}
    checks["chance"] = np.ones(len(unit))
    return checks | {name: old[place] * unit for name, place in scaled.items()}


def _compiled(
    setup: FilterSetup, frame: Frame, belief: Array, forecast_rows: int
) -> state.Observer:
    config, system, model, prior = setup[:4]
    plant, sensors = config.plant, deepcopy(setup.sensors)
    augmented, own, delay = system.augmented, np.ascontiguousarray, system.tuning.delay
    sources, size, count = len(augmented.model.depths), len(model.A), len(model.C)
    v_unit = system.disturbance_unit[len(augmented.Cd.T) :]
    reach = FARTHEST * np.maximum(np.linalg.norm(model.C, axis=1), 1e-8) * model.y_unit

    outputs = np.hstack([augmented.model.C, augmented.Cd])
    ahead = np.tile(plant.v_op, (delay + system.tuning.N + 1, 1))

    def with_delay(matrix: Array) -> Array:
        return own(matrix.T) if delay else np.zeros((0, 0))

    return state.Observer(
        kalman=kalman(model, prior),
        sensors=sensors,
        frame=frame,
        phase=np.zeros(1, state.PHASE),
        reading=np.zeros(count),
        outlook=forecast.Forecast(
            told=np.zeros((max(forecast_rows, len(ahead)), len(v_unit))),
            place=np.zeros(1, forecast.PLACE),
            window=ahead,
            origin=np.array(plant.v_op),
            reach=FARTHEST * v_unit,
        ),
        forecast=ahead,
        goal=np.outer([-np.inf, np.inf], np.ones(len(plant.signals))),
        undefined=np.array([DEFINED]),
        belief=belief,
        state_std=np.zeros(len(plant.states)),
        reading_op=np.array(model.y_op),
        reading_unit=sensors.unit,
        reading_reach=reach if config.sensors else FARTHEST * system.unit[:size],
        corrections=np.zeros((count, size if config.sensors else 1)),
        run_from_state=own(setup.fading),
        run_C=own(setup.run_C),
        turns=np.pad(setup.turns, ((0, 0), (0, size - len(setup.fading)))),
        source_op=np.append(plant.u_op, plant.v_op),
        source_reach=FARTHEST * np.append(system.unit[system.n :], v_unit),
        history=np.zeros((augmented.model.depths.max() + 1, sources)),
        taps=np.column_stack([augmented.model.ages, augmented.model.sources]),
        window=np.zeros(len(augmented.model.ages)),
        outputs=own(outputs * model.unit[: len(outputs.T)]),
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

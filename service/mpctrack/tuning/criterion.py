"""The criterion by which weights and a filter are judged, on the loop away from its limits:

    minimise    the integrated squared error (ISE) after a step of the set-point,
                times that after a step of load on the inputs
    subject to  a bound on the peak sensitivity Ms, on the model and on each perturbed plant,
                and a bound on the noise that reaches the inputs.

The bounds are penalties, so a plant that cannot keep them gets the nearest tuning. All is done in
the frequency domain, where a dead time costs nothing. The controller is u = X u + Y y + N r.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from mpctrack.model.arrays import Array, Indices, Mask
from mpctrack.model.config import Config
from mpctrack.model.filter import filter_model
from mpctrack.model.process import Sampled
from mpctrack.model.regulator import regulator_gain
from mpctrack.model.scaling import scale
from mpctrack.model.tuning import Tuning
from mpctrack.tuning.feedback import nearest_steady_state
from mpctrack.tuning.uncertainty import UNSTABLE, Errors, growth

Response = NDArray[np.complex128]  # (frequencies, rows, columns)

_MS, _PERTURBED_MS = 2.0, 4.0
_POWERS = 2 / 3, 1 / 3, 1 / 4, 3 / 2  # of the two ISEs, the travel, and the excess over a bound
_QUIET = 0.25  # of the most noise: less travel than that hardly counts
_STEP = 0.5  # of what the inputs can do to an output: a set-point step of a telling size
_NOISE, _GUESSED_NOISE = 0.02, 0.008  # rms, of an input's range; where the sensors' is not given
_LEEWAY = (
    2.0  # a factor on those bounds for an unstable plant, which Bode's integral puts beyond them
)
# In radians per sample, and in radians per dead time:
_FREQUENCIES = np.append(np.geomspace(1e-5, 5e-3, 25), np.geomspace(6e-3, np.pi, 70))
_RIPPLES = np.linspace(1, 14, 60)
_DYNAMIC_RANGE = 1e11  # of the plant's gain; beyond it, rounding hides the rest of the loop
_RESOLVED = 10.0
_LARGE = 40  # states
_RESONANT = 0.05  # damping ratio
_SETTLED, _LONGEST = 0.02, 200_000  # of a step; samples


class Law(NamedTuple):
    """The LQR about the steady state that rejects the estimated disturbance."""

    K: Array  # of the augmented state, in internal units
    of_estimate: Array
    of_moves: Response
    of_reference: Array


class Criterion:
    """For references that name these `outputs`. The inputs have these `ranges`."""

    def __init__(self, config: Config, outputs: Mask, errors: Errors, ranges: Array) -> None:
        self.config, self.system, self._ranges = config, scale(config), ranges
        system, sensors, model = self.system, config.sensors, self.system.augmented.model
        n, m, order, dt = system.n, system.m, len(model.A), config.plant.dt
        held = np.diag(system.offset)[:n] > 0
        held[system.augmented.outputs] &= outputs
        fit = nearest_steady_state(system, np.flatnonzero(~held).tolist())
        moves = held & fit[:n].any(axis=1)
        self.rows = rows = np.flatnonzero(moves if moves.any() else held)  # the judged signals
        self.steps = fit[:, rows]  # the steady state that a unit set-point of each leads to
        self._rejecting = (np.eye(n + m) - fit) @ system.balance()
        is_given = "measurement_std" in config.document.get("estimator", {})
        self._quiet = _QUIET * _NOISE if is_given else np.inf
        self._most_noise = _NOISE if is_given else _GUESSED_NOISE
        self._leeway = _LEEWAY if growth(config.plant) > UNSTABLE else 1.0
        self._u_unit = system.unit[n:] * ~config.tuning.pinned

        w = _frequencies(config.plant.model, config.tuning.delay)
        resolvent = _resolved(model.A, w, np.tile(np.eye(order) + 0j, (len(w), 1, 1)))
        unit = system.unit[rows, None]
        of_x = np.vstack([np.eye(order), model.C])[rows] / unit @ resolvent
        direct = np.vstack([0 * model.B, model.D])[rows] / unit
        gain = abs(of_x @ model.held(model.B) + model.held(direct))[..., :m].max(axis=(1, 2))
        usable = gain <= _DYNAMIC_RANGE * gain[np.searchsorted(w, 0.3)]
        self._w, resolvent, of_x = w[usable], resolvent[usable], of_x[usable]
        self.slowest = _RESOLVED * float(self._w[0])  # the lowest bandwidth that it can judge
        self._window = window = self._delay_lines(model.ages)
        self._held = of_x @ (model.B @ window) + direct @ window
        # No controller can do anything about the error within the shortest dead time.
        acts = (abs(of_x[-1] @ model.B + direct) > 0) & (model.sources < m)
        soonest = np.where(acts, model.ages, model.ages.max()).min(axis=1)
        self.dead_time = int(soonest.min()) + config.tuning.delay  # samples
        self._ideal = self._delayed(soonest + config.tuning.delay)

        # Nor can it make a large step sooner than the limits allow, so noise buys nothing there.
        gains = abs(self._held).sum(axis=2)
        crossing = self._w[
            np.argmax((gains < _STEP * gains[0]) | (self._w[:, None] == np.pi), axis=0)
        ]
        is_bounded = is_given and config.plant.model.is_stable
        self._saturated = is_bounded * (self.steps[rows] ** 2).sum(axis=1) / (3 * crossing)

        seen = resolvent if sensors is None else sensors.C @ resolvent
        D = (
            model.D
            if sensors and sensors.reads == "outputs"
            else np.zeros((len(seen[0]), len(model.D.T)))
        )
        self._plant, self._perturbed = seen @ (model.B @ window) + D @ window, []
        # A reading that is held for a period is half of it old, on average.
        ages = [max(each.period / dt - 1, 0) / 2 for each in config.alarms.measurements]
        stale = self._delayed(np.array(ages)) if sensors else 1.0
        for gains, stretch, delay, lag in errors.corners(m):
            window = self._delay_lines(model.ages * stretch + delay / dt)
            factor = stale * gains / (1 + lag / dt * (1 - self._delayed(np.ones(1))))
            self._perturbed.append((seen @ (model.B @ window) + D @ window) * factor)
        if sensors is not None:
            kalman = filter_model(config, system)
            self._noise, self._known = (
                kalman.y_unit,
                [M @ self._window for M in (kalman.B, kalman.D)],
            )

    def law(self, tuning: Tuning) -> Law | None:
        system, augmented = self.system, self.system.augmented
        n, model, changes = system.n, augmented.model, augmented.changes()
        stage = augmented.weight(tuning.Q, tuning.R, tuning.Qy) + changes.T @ tuning.Rdu @ changes
        stage = stage * np.outer(system.unit, system.unit) / system.size**2
        if (gain := regulator_gain(system.A, system.B, stage)) is None:
            return None
        to_target = np.hstack([-gain, np.eye(system.m)])
        K, Kd = gain, to_target @ self._rejecting
        of_moves = np.zeros((len(self._w), system.m, system.m), complex)
        for age in range(1, tuning.delay + 1):  # the state is predicted over the moves under way
            of_moves += np.exp(-1j * age * self._w)[:, None, None] * (K @ system.B)
            K, Kd = K @ system.A, Kd + K @ system.Bd
        K, q = K / system.unit[:n], len(augmented.Cd.T)
        Kx, Ky, Kw = K[:, : len(model.A)], K[:, augmented.outputs], K[:, augmented.past]
        Kw = np.pad(Kw, ((0, 0), (len(model.depths), 0))) + Ky @ model.D
        Kd = Kd[:, :q] / system.disturbance_unit[:q] + Ky @ augmented.Cd
        of_moves += Kw @ self._window
        return Law(gain, np.hstack([Kx + Ky @ model.C, Kd]), of_moves, to_target @ self.steps)

    def estimate(self, drift: Array | None) -> Response | None:
        """From the moves and the sensors to the Kalman filter's (x, d), with this drift of d."""
        config, m = self.config, self.system.m
        if config.sensors is None:
            exact = np.eye(len(config.plant.A), m + len(config.plant.A), m) + 0j
            return np.broadcast_to(exact, (len(self._w), *exact.shape))
        if drift is not None:
            config = replace(config, sensors=replace(config.sensors, disturbance_std=drift))
        kalman = filter_model(config, self.system)
        if (P := kalman.steady_covariance()) is None:
            return None
        gain = np.linalg.solve(kalman.C @ P @ kalman.C.T + np.eye(len(kalman.C)), kalman.C @ P).T
        kept, past = np.eye(len(P)) - gain @ kalman.C, np.exp(-1j * self._w)[:, None, None]
        of_moves = kept @ self._known[0] * past - gain @ self._known[1]
        of_sensors = np.broadcast_to(gain / kalman.y_unit, (len(past), *gain.shape))
        sources = np.concatenate([of_moves, of_sensors], axis=2)
        return kalman.unit[:, None] * _resolved(kept @ kalman.A, self._w, sources / past)

    def score(self, law: Law | None, estimate: Response | None) -> float:
        """Lower is better. It is infinite if one of the plants would be unstable."""
        if law is None or estimate is None:
            return np.inf
        m, w, sensors = self.system.m, self._w, self.config.sensors
        X, Y = np.split(law.of_estimate @ estimate, [m], axis=2)
        opened = np.eye(m) - law.of_moves - X
        returns = opened - np.array([Y @ plant for plant in (self._plant, *self._perturbed)])
        inverses, turns = np.linalg.inv(returns), np.linalg.slogdet(returns)[0]
        # Nyquist: the model's loop is stable, and another is if it encircles the origin as often.
        phases = np.unwrap(np.angle(turns[1:] / turns[0]))
        if np.any(abs(phases[:, -1] - phases[:, 0]) > np.pi / 2):
            return np.inf
        peaks = abs(np.einsum("pfij,fji->pfi", inverses, opened)).max(axis=(1, 2))
        excess = [max(peaks[0] / _MS, peaks[1:].max() / _PERTURBED_MS)]
        change, travel = 2 * np.sin(w / 2)[:, None, None], 0.0
        if sensors is not None:
            noise = inverses[0] @ Y * self._noise * (self._u_unit / self._ranges)[:, None]
            excess.append(self._energy(noise).max() ** 0.5 / self._most_noise)
            travel = np.log1p(self._energy(noise * change) / self._quiet**2).mean() / 2
        closed = self._held @ inverses[0] / change
        of_setpoint = closed @ law.of_reference - self._ideal * self.steps[self.rows] / change
        of_load = closed @ opened * (self._u_unit > 0) * self._ranges / self.system.unit[-m:]
        logs = [
            np.log(self._energy(of_setpoint) + self._saturated + 1e-300).mean(),
            np.log(self._energy(of_load) + 1e-300).mean(),
            travel,
            np.log(np.maximum(np.array(excess) / self._leeway, 1)).sum(),
        ]
        return float(np.dot(_POWERS, logs))

    def settling(self, law: Law | None) -> float:
        """Samples until each held signal stays within 2% of its step, on the model."""
        if law is None:
            return np.inf
        system, errors = self.system, self.steps[: self.system.n]
        closed, last = system.A + system.B @ law.K, 0
        size = np.maximum(abs(errors[self.rows]).max(axis=0), 1e-300)
        k, stride = 0, 1
        while k < min(3 * last + 10 + system.augmented.model.depths.max(), _LONGEST):
            if np.any(abs(errors[self.rows]) > _SETTLED * size):
                last = k + stride
            errors, k = closed @ errors, k + stride
            if k >= 256 * stride:
                closed, stride = closed @ closed, 2 * stride
        return last + self.config.tuning.delay

    def _delayed(self, samples: Array | Indices) -> Response:
        """(frequencies, samples, 1). A fraction of a sample is shared by its two neighbours."""
        (whole, part), w = np.divmod(samples[:, None], 1), self._w[:, None, None]
        return np.asarray(np.exp(-1j * w * whole) * (1 - part + part * np.exp(-1j * w)))

    def _delay_lines(self, ages: Array | Indices) -> Response:
        """From the moves, in internal units, to the entries of the model's window."""
        model = self.system.augmented.model
        sources = np.eye(len(model.depths), self.system.m)[model.sources] * self._u_unit
        return self._delayed(ages + self.config.tuning.delay) * sources

    def _energy(self, response: Response) -> Array:
        """(rows,): the sum of squares of the impulse responses, by Parseval's theorem."""
        return np.asarray(np.trapezoid((abs(response) ** 2).sum(axis=2), self._w, axis=0) / np.pi)


def _resolved(A: Array, w: Array, B: Response) -> Response:
    """(z I - A)^-1 B at each frequency. A large A is made triangular first (Laub, 1981)."""
    shifts = np.exp(1j * w)[:, None, None]
    if len(A) <= _LARGE:
        return np.asarray(np.linalg.solve(shifts * np.eye(len(A)) - A, B))
    (T, Z), one = linalg.schur(A, "complex"), np.eye(len(A))
    pairs = zip(shifts, Z.conj().T @ B, strict=True)
    return np.asarray(
        Z @ [linalg.solve_triangular(z * one - T, b, check_finite=False) for z, b in pairs]
    )


def _frequencies(model: Sampled, delay: int) -> Array:
    """A logarithmic grid, and more where a dead time or a resonance turns the phase quickly."""
    poles, late = np.linalg.eigvals(model.A), model.depths.max() + delay
    poles = np.log(poles[poles.imag > 1e-4])
    sharp = poles[abs(poles.real) < _RESONANT * poles.imag]
    widths = np.maximum(abs(sharp.real), 1e-3 * sharp.imag)
    around = sharp.imag + np.outer([-8, -3, -1, 1, 3, 8], widths)
    around = np.append(around, _RIPPLES / late if late > 2 else [])
    return np.unique(np.append(_FREQUENCIES, np.clip(around, _FREQUENCIES[0], np.pi)))

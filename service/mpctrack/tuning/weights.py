"""Weights and a filter that give each signal a loop gain of about one at a chosen bandwidth."""

import numpy as np
from scipy import linalg

from mpctrack.config.shapes import rounded
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.config import Config
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.model.sensors import Sensors
from mpctrack.tuning.horizon import HOLDING, Keys, listed
from mpctrack.tuning.search import bandwidth
from mpctrack.tuning.uncertainty import UNSTABLE, growth, is_filtered

_ERRORS, _EFFORTS = {"Q", "Qy"}, {"R", "Rdu"}
# In bandwidths, the frequency beyond which Rdu counts more than R. Rdu calms the moves, but its
# lag costs phase margin, which only a filter on the outputs of a stable plant can win back.
_CALM, _PROMPT = 0.5, 4.0
_TRANSIENT = 0.1  # of its weight, for a state that is zero at every steady state
_CAUTION = 1e4  # R, for an input that has no size
_LARGEST_STEP = 10.0  # in du_max
_INDEPENDENT = 1e-6


class Weights:
    """The stage weights that `given` lacks. This is Bryson's rule, with each error counted in what
    the inputs can do to it at the bandwidth."""

    def __init__(self, given: dict[str, Array], config: Config, sizes: Sizes) -> None:
        plant, limits = config.plant, config.limits
        self.given, self.are_free = given, not (_ERRORS & {*given} and _EFFORTS & {*given})
        self._sizes = Sizes(plant, np.minimum(sizes.u, _LARGEST_STEP * limits.du_max), sizes.free)
        states, outputs = _steady_states(plant, sizes)
        moves = np.linalg.norm(states, axis=1) > _INDEPENDENT
        self._key = "Qy" if plant.outputs else "Q"
        self._shares = 1.0 if plant.outputs else np.where(moves | ~moves.any(), 1.0, _TRANSIENT)
        self.usual_outputs = _usual(outputs, limits) | bool(_ERRORS & {*given})
        self._counted = self.usual_outputs if plant.outputs else slice(None)
        # An input whose only bound its operating point breaks must move, and nothing says how far.
        is_open = np.isinf(limits.u_max - limits.u_min) & np.isinf(limits.du_max)
        is_outside = (plant.u_op < limits.u_min) | (plant.u_op > limits.u_max)
        self._least_R = _CAUTION * (is_open & is_outside & plant.model.is_stable) / sizes.u**2
        self._growth = growth(plant)
        self._corner = _CALM if is_filtered(config) and self._growth < UNSTABLE else _PROMPT

    def at(self, bandwidth: float) -> Keys:
        """For a bandwidth in radians per sample."""
        usual, given, chosen = self._usual(bandwidth), self.given, {}
        if not _ERRORS & {*given}:
            chosen[self._key] = rounded(self._level(usual) * self._shares * usual[self._key])
        if not _EFFORTS & {*given}:
            chosen |= {key: rounded(self._level(usual) * usual[key]) for key in ("Rdu", "R")}
        elif "R" not in given:
            chosen["R"] = listed(HOLDING * given["Rdu"])
        return chosen

    def calmed(self, rung: int) -> float:
        """A lone weight that asks for a calmer loop than the best one lowers the bandwidth. It is
        not taken at its word, since a weight of 1 would be absurd in most units."""
        if not self.are_free:
            return rung
        level = self._level(self._usual(bandwidth(rung)))
        calm = level if _EFFORTS & {*self.given} else 1 / level
        return rung - float(np.log2(np.clip(calm, 1, 1e6))) * 2 / 3

    def _usual(self, bandwidth: float) -> dict[str, Array]:
        effect, u = self._sizes.at(min(bandwidth, 1.0)), self._sizes.u
        beyond = max(bandwidth, 1.0) ** 2  # sampling distorts the response there, so extrapolate
        weights = {
            "Q": beyond / effect.x**2,
            "Qy": beyond / effect.y**2,
            "R": (min(self._corner, 1) / u) ** 2,
            "Rdu": 1 / (max(self._corner, 1) * max(bandwidth, self._growth) * u) ** 2,
        }
        # Only their ratios matter. So the errors' weights are kept, and those on the moves vary.
        sizes = self._sizes.y if self._key == "Qy" else self._sizes.x
        level = np.exp(np.log(weights[self._key] * sizes**2)[self._counted].mean())
        weights = {key: value / level for key, value in weights.items()}
        return weights | {"R": np.maximum(weights["R"], self._least_R)}

    def _level(self, usual: dict[str, Array]) -> float:
        """The written weights over the usual ones."""
        keys = sorted(usual.keys() & self.given.keys())
        ratios = np.concatenate([[], *(np.diag(self.given[key]) / usual[key] for key in keys)])
        return float(ratios[ratios > 0].mean()) if ratios.any() else 1.0


def drift(sensors: Sensors, sizes: Sizes, bandwidth: float) -> Array:
    """(q,): the drift per sample at which each disturbance outgrows the noise at `bandwidth`."""
    if sensors.reads == "state":
        assert sensors.process_std is not None
        return bandwidth * sensors.process_std
    gains = sizes.at(min(bandwidth, 1.0)).response(sensors.Bd, sensors.Cd)[1]
    seen = (gains / sensors.measurement_std[:, None]).max(axis=0)
    return np.array(rounded(bandwidth / np.where(seen > 0, seen, 1.0)))


def _steady_states(plant: Plant, sizes: Sizes) -> tuple[Array, Array]:
    """The model's states and the outputs, in their sizes, over a basis of the steady states."""
    model, m, n = plant.model, len(plant.inputs), len(plant.A)
    B, D = (
        model.held(each)[:, :m][:, sizes.free] * sizes.u[sizes.free] for each in (model.B, model.D)
    )
    basis = linalg.null_space(np.hstack([(model.A - np.eye(n)) * sizes.x, B]) / sizes.x[:, None])
    return basis[:n], np.hstack([model.C * sizes.x, D]) @ basis / sizes.y[:, None]


def _usual(outputs: Array, limits: Limits) -> Mask:
    """(p,): the outputs that a reference is likely to name: as many as the inputs can hold at
    once, in their order, but those with no limit before the others."""
    is_limited = np.isfinite([limits.y_min, limits.y_max]).any(axis=0)
    usual = np.zeros(len(outputs), bool)
    for i in np.argsort(is_limited, kind="stable").tolist():
        usual[i] = True
        usual[i] = np.linalg.matrix_rank(outputs[usual], tol=_INDEPENDENT) == usual.sum()
    return usual if usual.any() else ~usual

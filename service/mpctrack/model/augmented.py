"""Turns outputs, dead time, feedthrough and the weight on input changes into plain states.

The augmented state is s = (x, y, past values of the sources). Its signals are (s, u).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array, Indices
from mpctrack.model.config import Config
from mpctrack.model.process import Sampled


@dataclass(frozen=True, eq=False)
class Augmented:
    """s(k+1) = A s(k) + B u(k) + Bd (d, v(k)) + Dv (v(k+1) - v(k)), in the user's deviations."""

    A: Array
    B: Array
    Bd: Array
    Dv: Array
    model: Sampled  # over the window whose past values s holds
    Cd: Array  # (p, q): the part of d in the outputs
    origin: Array  # of (s, u)
    shown: Indices  # where each of the user's signals is in (s, u)

    @property
    def outputs(self) -> slice:
        """Where y is in s."""
        return slice(len(self.model.A), len(self.model.A) + len(self.model.C))

    @property
    def past(self) -> slice:
        """Where the past values are in s."""
        return slice(self.outputs.stop, len(self.A))

    def spread(self, values: Array, absent: float = 0.0) -> Array:
        """From the user's signals to (s, u), along the last axis."""
        wide = np.full((*values.shape[:-1], len(self.origin)), absent)
        wide[..., self.shown] = values
        return wide

    def weight(self, states: Array, inputs: Array, outputs: Array) -> Array:
        """One matrix over (s, u)."""
        W = np.zeros((len(self.origin), len(self.origin)))
        W[np.ix_(self.shown, self.shown)] = linalg.block_diag(states, inputs, outputs)
        return W

    def changes(self) -> Array:
        """Maps (s, u) to u(k) - u(k-1), for each input whose last value s holds."""
        (n, m), count = self.B.shape, len(self.model.depths)
        last = (self.model.sources == np.arange(m)[:, None]) & (self.model.ages == 1)
        matrix = np.eye(m, n + m, n)
        matrix[:, self.past] = -1.0 * last[:, count:]
        return matrix


def augment(config: Config) -> Augmented:
    plant, sensors = config.plant, config.sensors
    m, count = len(plant.inputs), len(plant.model.depths)
    weighs_changes = np.append(np.diag(config.tuning.Rdu) > 0, np.zeros(count - m))
    model = plant.model.deepened(weighs_changes.astype(np.int64))
    (p, order), shift = model.C.shape, model.shift
    Bd = np.zeros((order, 0)) if sensors is None else sensors.Bd
    Cd = sensors.Cd if sensors and sensors.reads == "outputs" else np.zeros((p, len(Bd.T)))

    # Each block of rows is over (x, the window, d).
    x = np.hstack([model.A, model.B, Bd])
    past = np.hstack([np.zeros((len(shift), order)), shift, np.zeros((len(shift), len(Bd.T)))])
    now = np.hstack([np.zeros((p, order)), model.D[:, :count], np.zeros((p, len(shift))), Cd])
    y = model.C @ x + model.D[:, count:] @ past + now
    ends = np.cumsum([order, m, count - m, len(shift)])
    of_x, of_u, of_v, of_past, of_d = np.hsplit(np.vstack([x, y, past]), ends)

    n, sources = len(of_x), np.concatenate([plant.u_op, plant.v_op])
    Dv = np.zeros((n, count - m))
    Dv[order : order + p] = model.D[:, m:count]
    return Augmented(
        A=np.hstack([of_x, np.zeros((n, p)), of_past]),
        B=of_u,
        Bd=np.hstack([of_d, of_v]),
        Dv=Dv,
        model=model,
        Cd=Cd,
        origin=np.r_[plant.model_op, plant.y_op, sources[model.sources[count:]], plant.u_op],
        shown=np.r_[: len(plant.states), n : n + m, order : order + p],
    )

"""Loads that leave a nonlinear loop no offset, where its sensors are rows of the state."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from mpctrack.model.plant import Plant
from mpctrack.model.response import Sizes
from mpctrack.model.sensors import Sensors

_FAVOUR = 1e3  # of a load on an input, over one on a state
_DISTINCT = 1e-6


def with_loads(sensors: Sensors, plant: Plant, sizes: Sizes) -> Sensors:
    """As many as the sensors can tell apart in a steady state: on inputs, then on states. None
    shifts a sensor, since a set-point is meant for the true state."""
    model, (r, n), m = plant.model, sensors.C.shape, len(plant.inputs)
    pushes = np.hstack([model.held(model.B)[:, :m], np.eye(n)])
    balance = np.block([[model.A - np.eye(n), pushes], [sensors.C, np.zeros((r, m + n))]])
    balance *= np.concatenate([sizes.x, sizes.u * sizes.free, sizes.x])
    lengths = np.linalg.norm(balance, axis=1, keepdims=True)
    balance /= np.where(lengths > 0, lengths, 1.0)
    unexplained = linalg.null_space(balance[:, :n].T).T @ balance[:, n:]
    unexplained[:, :m] *= _FAVOUR
    triangle, order = linalg.qr(unexplained, mode="r", pivoting=True)
    picked = np.sort(order[: np.sum(abs(np.diag(triangle)) > _DISTINCT)]).tolist()
    names = tuple((plant.inputs + plant.states)[i] for i in picked)
    return replace(sensors, Bd=pushes[:, picked], Cd=np.zeros((r, len(picked))), disturbances=names)

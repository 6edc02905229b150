"""Gymnasium's inverted double pendulum, by MuJoCo's own linearisation. Its motor is 15% weak, 15%
strong or as modelled."""

from functools import cache
from pathlib import Path

import gymnasium
import mujoco
import numpy as np

from benchmarks.rigs.baselines import lqr
from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held

_FILE = Path(gymnasium.__file__).parent / "envs/mujoco/assets/inverted_double_pendulum.xml"
_SUBSTEPS = 2


@cache
def _plant() -> Document:
    model = mujoco.MjModel.from_xml_path(str(_FILE))
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICIT  # it cannot linearise Runge-Kutta
    dt, model.opt.timestep = _SUBSTEPS * model.opt.timestep, 1e-5
    A, B = np.zeros((6, 6)), np.zeros((6, 1))
    mujoco.mjd_transitionFD(model, mujoco.MjData(model), 1e-4, True, A, B, None, None)
    A, B = ((A - np.eye(6)) / 1e-5).round(3), (B / 1e-5).round(3)
    states = ["p", "lower", "upper", "v", "lower_spin", "upper_spin"]
    return {"dt": dt, "continuous": True, "A": A, "B": B, "states": states, "outputs": ["p"]}


def _simulator(seed: int) -> Simulator:
    model = mujoco.MjModel.from_xml_path(str(_FILE))
    data = mujoco.MjData(model)
    data.qpos[1:] = np.random.default_rng(seed).normal(0, 0.02, 2)
    while abs(data.qpos[1:]).max() < 1:
        p = data.qpos[0]
        push = yield Sample({"x": np.r_[data.qpos, data.qvel]}, [p], abs(p) / 0.95 - 1)
        data.ctrl[:] = (0.85, 1.15, 1.0)[seed % 3] * push
        mujoco.mj_step(model, data, _SUBSTEPS)


def _lqr() -> Law:
    K = lqr(_plant(), [10, 10, 10, 1, 1, 1], [100])
    return lambda k, reading, goal: np.clip(K @ (np.r_[goal, [0] * 5] - reading["x"]), -1, 1)


RIGS = [
    Rig(
        "Gymnasium double pendulum",
        "matrices",
        lambda _: {
            "plant": _plant(),
            "limits": {"u_min": -1, "u_max": 1, "y_min": -0.95, "y_max": 0.95},
        },
        _simulator,
        ("p",),
        held((250, 0.5), (250, -0.5)),
        {"LQR": _lqr},
    )
]

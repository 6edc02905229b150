"""A two-link arm in MuJoCo, under gravity. It has encoders, and dry friction that is unmodelled."""

import mujoco
import numpy as np

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from mpctrack.model.arrays import Array

_DT, _COUNT, _TORQUES = 0.02, 2 * np.pi / 4096, np.array([15.0, 5.0])
_MODEL = """
<mujoco>
  <option timestep="0.001" noslip_iterations="5"/>
  <default><joint axis="0 -1 0" damping="0.1" armature="0.02" frictionloss="{friction}"/></default>
  <worldbody><body>
    <joint name="shoulder"/><inertial pos="0.4 0 0" mass="1" diaginertia="1e-6 1e-6 1e-6"/>
    <body pos="0.4 0 0">
      <joint name="elbow"/><inertial pos="0.3 0 0" mass="0.5" diaginertia="1e-6 1e-6 1e-6"/>
    </body>
  </body></worldbody>
  <actuator><motor joint="shoulder"/><motor joint="elbow"/></actuator>
</mujoco>
"""
_CONFIG = {
    "plant": {
        "dt": _DT,
        "inputs": ["t1", "t2"],
        "outputs": ["q1", "q2"],
        "x_op": [-0.8, 0.8, 0, 0],
        "trim": ["q1", "q2"],
        "definitions": {
            "m11": "0.305 + 0.12 * cos(q2)",
            "m12": "0.045 + 0.06 * cos(q2)",
            "m22": 0.065,
            "sag": "0.15 * 9.81 * cos(q1 + q2)",
            "net1": "t1 - 0.1 * w1 + 0.06 * sin(q2) * w2 * (2 * w1 + w2) - 5.886 * cos(q1) - sag",
            "net2": "t2 - 0.1 * w2 - 0.06 * sin(q2) * w1^2 - sag",
            "det": "m11 * m22 - m12^2",
        },
        "derivatives": {
            "q1": "w1",
            "q2": "w2",
            "w1": "(m22 * net1 - m12 * net2) / det",
            "w2": "(m11 * net2 - m12 * net1) / det",
        },
    },
    "limits": {"u_min": (-_TORQUES).tolist(), "u_max": _TORQUES.tolist()},
    "estimator": {"measurement_std": _COUNT / 12**0.5},
}


def _simulator(seed: int) -> Simulator:
    model = mujoco.MjModel.from_xml_string(_MODEL.format(friction=(0.1, 0.3, 0.0)[seed % 3]))
    data = mujoco.MjData(model)
    data.qpos[:] = -0.8, 0.8
    while abs(data.qpos).max() < np.pi:
        torques = yield Sample({"y": np.round(data.qpos / _COUNT) * _COUNT}, data.qpos.copy())
        data.ctrl[:] = np.clip(torques, -_TORQUES, _TORQUES)
        mujoco.mj_step(model, data, 20)


def _pid() -> Law:
    """With gravity compensated, and an integral that acts only near the goal."""
    integral, last = np.zeros(2), np.array([-0.8, 0.8])

    def law(k: int, reading: Document, goal: Array) -> Array:
        q, error = reading["y"], goal - reading["y"]
        speed, last[:] = (q - last) / _DT, q
        integral[:] += 3 * _DT * error * (abs(error) < 0.2)
        gravity = 0.15 * 9.81 * np.cos(q.sum()) + np.array([5.886 * np.cos(q[0]), 0])
        torques = gravity + np.array([40, 8]) * (error + integral) - np.array([6, 1]) * speed
        return np.asarray(np.clip(torques, -_TORQUES, _TORQUES))

    return law


RIGS = [
    Rig(
        "MuJoCo arm",
        "equations",
        lambda _: _CONFIG,
        _simulator,
        ("q1", "q2"),
        held((200, [0.3, 1.2]), (200, [1.2, -0.5]), (200, [-1.2, 0.4])),
        {"PID": _pid},
    )
]

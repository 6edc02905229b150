"""RotorPy's Hummingbird, with the aerodynamics and the motors' lag that the equations leave out."""

from functools import partial

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from mpctrack.model.arrays import Array

_DT, _HOVER = 0.02, 0.5 * 9.81 / 4
_PLANT = {
    "dt": _DT,
    "inputs": ["f1", "f2", "f3", "f4"],
    "outputs": ["x", "y", "z", "yaw"],
    "u_op": _HOVER,
    "definitions": {
        "lift": "(f1 + f2 + f3 + f4) / 0.5",
        "arm": 0.17 / 2**0.5,
        "drag": 1.36e-7 / 5.57e-6,
        "turn": "q * sin(roll) + r * cos(roll)",
    },
    "derivatives": {
        "x": "vx",
        "y": "vy",
        "z": "vz",
        "vx": "lift * (cos(yaw) * sin(pitch) * cos(roll) + sin(yaw) * sin(roll))",
        "vy": "lift * (sin(yaw) * sin(pitch) * cos(roll) - cos(yaw) * sin(roll))",
        "vz": "lift * cos(pitch) * cos(roll) - 9.81",
        "roll": "p + tan(pitch) * turn",
        "pitch": "q * cos(roll) - r * sin(roll)",
        "yaw": "turn / cos(pitch)",
        "p": "(arm * (f1 - f2 - f3 + f4) - 3.35e-3 * q * r) / 3.65e-3",
        "q": "(arm * (f3 + f4 - f1 - f2) + 3.38e-3 * p * r) / 3.68e-3",
        "r": "(drag * (f1 - f2 + f3 - f4) - 3e-5 * p * q) / 7.03e-3",
    },
}


def _simulator(seed: int) -> Simulator:
    """Each seed has its own steady wind."""
    state = {name: np.zeros(3) for name in "xvw"} | {
        "q": np.array([0, 0, 0, 1.0]),
        "wind": np.random.default_rng(seed).normal(0, 0.5, 3),
        "rotor_speeds": np.full(4, np.sqrt(_HOVER / quad_params["k_eta"])),
    }
    vehicle = Multirotor(quad_params, state, control_abstraction="cmd_motor_thrusts")
    while abs((angles := Rotation.from_quat(state["q"]).as_euler("xyz"))[:2]).max() < 1.5:
        x = np.r_[state["x"], state["v"], angles, state["w"]]
        thrusts = yield Sample({"x": x}, x[[0, 1, 2, 8]])
        state = vehicle.step(state, {"cmd_motor_thrusts": np.clip(thrusts, 0, 4)}, _DT)


def _se3(path: Array | None = None) -> Law:
    control = SE3Control(quad_params)

    def law(k: int, reading: Document, goal: Array) -> Array:
        x, v, angles, w = np.split(reading["x"], 4)
        state = {"x": x, "v": v, "q": Rotation.from_euler("xyz", angles).as_quat(), "w": w}
        flat = dict.fromkeys(("x_dot", "x_ddot", "x_dddot", "x_ddddot"), np.zeros(3))
        flat |= {"x": goal[:3], "yaw": 0, "yaw_dot": 0, "yaw_ddot": 0}
        if path is not None:
            speeds = np.gradient(path[:, :3], _DT, axis=0)
            flat |= {"x_dot": speeds[k], "x_ddot": np.gradient(speeds, _DT, axis=0)[k]}
        return np.asarray(np.clip(control.update(k * _DT, state, flat)["cmd_motor_thrusts"], 0, 4))

    return law


def _circle() -> Array:
    """Of 1 m, at 1.5 rad/s once it has gathered speed."""
    angle = np.cumsum(np.minimum(np.arange(300) / 75, 1)) * 1.5 * _DT
    return np.column_stack([np.cos(angle) - 1, np.sin(angle), 0 * angle, 0 * angle])


_rig = partial(
    Rig,
    route="equations",
    config=lambda _: {"plant": _PLANT, "limits": {"u_min": 0, "u_max": 4}},
    simulator=_simulator,
    signals=("x", "y", "z", "yaw"),
    judged=slice(3),
)
RIGS = [
    _rig(
        "RotorPy quadrotor, steps",
        goals=held((150, [1, 0, 0.5, 0]), (200, [3, 2, 1.5, 0])),
        baselines={"its SE(3)": _se3},
    ),
    _rig(
        "RotorPy quadrotor, circle",
        goals=_circle(),
        baselines={"its SE(3)": partial(_se3, _circle())},
        is_path=True,
    ),
]

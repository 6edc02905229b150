"""Gymnasium's cart-pole, pushed by any force. Its motor is 15% weak, 15% strong or as modelled."""

import gymnasium
import numpy as np

from benchmarks.rigs.baselines import lqr
from benchmarks.rigs.rig import Law, Rig, Sample, Simulator, held

_PLANT = {
    "dt": 0.05,
    "inputs": ["force"],
    "outputs": ["p"],
    "definitions": {
        "shove": "(force + 0.05 * spin^2 * sin(tilt)) / 1.1",
        "fall": "(9.8 * sin(tilt) - cos(tilt) * shove) / (2/3 - cos(tilt)^2 / 22)",
    },
    "derivatives": {"p": "v", "v": "shove - fall * cos(tilt) / 22", "tilt": "spin", "spin": "fall"},
}
_LIMITS = {"u_min": -10, "u_max": 10, "y_min": -2.4, "y_max": 2.4}


def _simulator(seed: int) -> Simulator:
    cart = gymnasium.make("CartPole-v1").unwrapped
    cart.reset(seed=seed)
    cart.tau, cart.kinematics_integrator = 0.002, "semi-implicit"
    cart.x_threshold = cart.theta_threshold_radians = np.inf
    while abs(cart.state[2]) < np.pi / 2:
        p = cart.state[0]
        (force,) = yield Sample({"x": np.array(cart.state, float)}, [p], abs(p) / 2.4 - 1)
        cart.force_mag = (0.85, 1.15, 1.0)[seed % 3] * float(np.clip(force, -10, 10))
        for _ in range(25):
            cart.step(1)


def _lqr() -> Law:
    K = lqr(_PLANT, [10, 1, 10, 1], [0.1])
    return lambda k, reading, goal: np.clip(K @ (np.r_[goal, 0, 0, 0] - reading["x"]), -10, 10)


RIGS = [
    Rig(
        "Gymnasium cart-pole",
        "equations",
        lambda _: {"plant": _PLANT, "limits": _LIMITS},
        _simulator,
        ("p",),
        held((120, 1), (120, -1), (120, -0.8)),
        {"LQR": _lqr},
    )
]

"""Gymnasium's cart-pole, pushed by any force. Its motor is 15% weak, 15% strong or as modelled."""

import gymnasium
import numpy as np

from benchmarks.rigs.baselines import lqr
from benchmarks.rigs.rig import Law, Rig, Sample, Simulator, held
from tests.support.equations import GYMNASIUM_CART_POLE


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
    K = lqr(GYMNASIUM_CART_POLE["plant"], [10, 1, 10, 1], [0.1])
    return lambda k, reading, goal: np.clip(K @ (np.r_[goal, 0, 0, 0] - reading["x"]), -10, 10)


RIGS = [
    Rig(
        "Gymnasium cart-pole",
        "equations",
        lambda _: GYMNASIUM_CART_POLE,
        _simulator,
        ("p",),
        held((120, 1), (120, -1), (120, -0.8)),
        {"LQR": _lqr},
    )
]

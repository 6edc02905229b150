"""Closed loops that release 0.1 ran well."""

import numpy as np

from tests.release.closed_loop import EXAMPLES, Scenario, at, continuous, tuned

TOUR = {0: at(p1=0.2, p2=-0.1), 30: at(p1=-0.5, p2=0.1)}  # the second is off the plate
KICK = {20: (1, 0.12)}  # past the limit on speed
_PHASES = 2 * np.pi * np.arange(25) / 25
CIRCLE = {
    "kind": "periodic",
    "x": {"p1": list(0.03 * np.cos(_PHASES)), "p2": list(0.03 * np.sin(_PHASES))},
}
SQUARE = {"kind": "periodic", "x": {"p1": [0.2] * 8 + [-0.2] * 8, "p2": 0.05}}
SWING = {"kind": "harmonic", "w": 0.3254, "sin": at(p1=0.02), "cos": at(p2=0.02)}
WIDE_SWING = {"kind": "harmonic", "w": 0.2, "center": at(p1=0.1), "sin": at(p1=0.4)}
RATE = {"limits": {"du_max": 0.04}}
TANKS = EXAMPLES / "two_tanks.toml"
LEVELS = {0: at(lower_level=0.3), 40: at(lower_level=0.5)}

CART = continuous([[0, 1], [0, 0]], [[0], [1]], 0.2, states=["p", "v"], inputs=["a"])
CART_LIMITS = {"x_min": [-2, -1], "x_max": [2, 1], "u_min": -1, "u_max": 1}
LAG = continuous([[-0.5]], [[1]], 0.5, x_op=[20], u_op=[40])
SPRING = continuous([[0, 1], [-4, -0.4]], [[0], [4]], 0.1)
PENDULUM = continuous([[0, 1], [9, 0]], [[0], [1]], 0.1)

SCENARIOS = {
    "ball": Scenario("ball", TOUR),
    "ball-mpct": Scenario("ball-mpct", TOUR),
    "ball-periodic": Scenario("ball-periodic", TOUR),
    "ball-standard": Scenario("ball-standard", {0: at(p1=0.05, p2=-0.03), 30: at(p1=-0.02)}),
    "ball-camera": Scenario("ball-camera", TOUR, bias=[0, 0.002, 0, -0.001], blind=(12, 13)),
    "afti16": Scenario(EXAMPLES / "afti16.toml", {0: at(pitch=0.3), 30: at(pitch=-0.1)}),
    "cessna": Scenario(EXAMPLES / "cessna_citation.toml", {0: at(altitude=400)}),
    "crazyflie": Scenario(EXAMPLES / "crazyflie.toml", {0: at(x3=2, x1=0.5)}, samples=40),
    "quadcopter": Scenario(EXAMPLES / "quadcopter.toml", {0: at(x3=1)}, samples=40),
    "two-tanks": Scenario(TANKS, LEVELS, samples=80, load=-0.02),
    "two-tanks-delay": Scenario(TANKS, LEVELS, tuned(delay=3), samples=80, load=0.01, lost=(9,)),
    "two-tanks-hmpc": Scenario(TANKS, LEVELS, tuned(kind="hmpc"), overridden=(5, 6)),
    "kick-hmpc": Scenario("ball", TOUR, kicks=KICK),
    "kick-mpct": Scenario("ball-mpct", TOUR, kicks=KICK),
    "kick-periodic": Scenario("ball-periodic", {0: CIRCLE}, kicks=KICK),
    "kick-standard": Scenario("ball-standard", {0: at(p1=0.05)}, kicks=KICK),
    "rate-hmpc": Scenario("ball", TOUR, RATE, overridden=(7,)),
    "rate-mpct-delay": Scenario("ball-mpct", TOUR, RATE | tuned(delay=2), lost=(10, 11, 12)),
    "camera-delay": Scenario("ball-camera", TOUR, tuned(delay=1), lost=(15, 16)),
    "periodic": Scenario("ball-periodic", {0: CIRCLE, 30: SQUARE}),
    "periodic-delay": Scenario("ball-periodic", {3: CIRCLE}, tuned(delay=2)),
    "harmonic": Scenario("ball", {0: SWING, 30: WIDE_SWING}),
    "harmonic-camera": Scenario("ball-camera", {0: SWING}, bias=[0, 0.001, 0, 0.001]),
    "full-vectors": Scenario("ball-mpct", {0: {"x": [0.1, 0.02] + [0] * 6, "u": [0.01, 0]}}),
    "offset-weights": Scenario("ball", TOUR, tuned(T=[600, 50, 50, 50] * 2, S=0.3, Th=20, Sh=2)),
    "osqp": Scenario("ball-mpct", TOUR, tuned(solver="osqp"), samples=15),
    "clarabel": Scenario("ball", TOUR, tuned(solver="clarabel"), samples=15),
    # With no `kind`, and so with the defaults of the release.
    "default-cart": Scenario({"plant": CART, "limits": CART_LIMITS}, {0: at(p=1), 30: at(p=-3)}),
    "default-cart-weights": Scenario(
        {"plant": CART, "limits": CART_LIMITS, "controller": {"N": 15, "Q": [10, 1], "R": 0.1}},
        {0: at(p=1.5), 30: {"kind": "harmonic", "w": 0.3, "sin": at(p=0.2)}},
    ),
    "default-cart-estimator": Scenario(
        {
            "plant": CART,
            "limits": CART_LIMITS | {"du_max": 0.5},
            "estimator": {"C": [[1, 0]], "measurement_std": 0.002, "Bd": [[0], [1]]},
        },
        {0: at(p=1)},
        load=0.05,
    ),
    "default-lag": Scenario(
        {"plant": LAG, "limits": {"u_min": 0, "u_max": 100}, "controller": {"delay": 1}},
        {0: at(x1=50), 30: at(x1=10)},
    ),
    "default-spring": Scenario({"plant": SPRING}, {0: at(x1=1)}),
    "default-pendulum": Scenario(
        {"plant": PENDULUM, "limits": {"u_min": -5, "u_max": 5}},
        {0: at(x1=0.2)},
        kicks={30: (1, 0.3)},
    ),
}

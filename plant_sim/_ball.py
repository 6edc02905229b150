"""The nonlinear ball and plate.

Equations and constants are those of the case study in Krupa, Limon and Alamo, "Recent
advancements on MPC for tracking: periodic and harmonic formulations".
"""

from math import sin

import numpy as np

from plant_sim._plant import Array, Plant

_STATES = ("p1", "v1", "theta1", "omega1", "p2", "v2", "theta2", "omega2")
_CAMERA = ("p1", "theta1", "p2", "theta2")

_DT = 0.2  # s
_GRAVITY = 9.81  # m/s^2
_MASS = 0.05  # kg
_RADIUS = 0.01  # m
_INERTIA = 2 / 5 * _MASS * _RADIUS**2  # kg m^2
_ROLLING = _MASS / (_MASS + _INERTIA / _RADIUS**2)
# At the position limit of 0.3 m the whole ball is just over the plate; it falls a radius later.
_EDGE = 0.3 + _RADIUS
_SUBSTEPS = 10


def ball_and_plate(*, camera: bool = False) -> Plant:
    """The plant. With `camera` only p1, theta1, p2 and theta2 are measured."""
    outputs = _CAMERA if camera else _STATES
    measured = [_STATES.index(name) for name in outputs]
    return Plant(
        name="the ball and plate",
        dt=_DT,
        states=_STATES,
        inputs=("alpha1", "alpha2"),
        outputs=outputs,
        full_state=not camera,
        x_op=np.zeros(8),
        u_op=np.zeros(2),
        advance=_advance,
        observe=lambda x, _=None: x[measured],
        mishap=_fall,
        watched=("p1", "p2", "v1", "v2"),
    )


def _advance(x: Array, u: Array, _: Array | None = None) -> Array:
    """The plate's motion is exact; the ball's is by fourth-order Runge-Kutta.

    A point in the plane is one complex number, with the first axis as its real part.
    """
    p, v, theta, omega = (complex(x[i], x[i + 4]) for i in range(4))
    alpha = complex(u[0], u[1])

    def plate(t: float) -> tuple[complex, complex]:
        return theta + omega * t + alpha * t * t / 2, omega + alpha * t

    h = _DT / _SUBSTEPS
    for step in range(_SUBSTEPS):
        middle = plate((step + 0.5) * h)
        # Nystrom's form, which needs three stages as the force does not depend on v.
        a1 = _acceleration(p, *plate(step * h))
        a2 = _acceleration(p + h / 2 * v + h * h / 8 * a1, *middle)
        a3 = _acceleration(p + h * v + h * h / 2 * a2, *plate((step + 1) * h))
        p, v = p + h * v + h * h / 6 * (a1 + 2 * a2), v + h / 6 * (a1 + 4 * a2 + a3)
    both = np.array([p, v, *plate(_DT)])
    return np.concatenate([both.real, both.imag])


def _acceleration(p: complex, theta: complex, omega: complex) -> complex:
    centrifugal = (p.real * omega.real + p.imag * omega.imag) * omega
    return _ROLLING * (centrifugal + _GRAVITY * complex(sin(theta.real), sin(theta.imag)))


def _fall(x: Array) -> str | None:
    if abs(x[0]) <= _EDGE and abs(x[4]) <= _EDGE:
        return None
    return f"the ball left the plate (p1 = {x[0]:.4g} m, p2 = {x[4]:.4g} m)"

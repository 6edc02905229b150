"""Configs as plain dicts, written without the product, and a closed loop to run them in."""

import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

import mpctrack
from mpctrack.config import retuned
from mpctrack.control.aiming import aim_again
from mpctrack.control.design import Design

TRACKING = ["mpct", "periodic", "hmpc"]
KINDS = ["standard", *TRACKING]
PATIENT = 60.0  # a deadline that a busy test machine does not miss
STATES = ["p1", "v1", "theta1", "omega1", "p2", "v2", "theta2", "omega2"]


def ball(kind="hmpc", limits=(), **tuning):
    """The linear ball and plate, with the chapter's tuning."""
    axis = expm(0.2 * np.diag([1, 9.81 * 5 / 7, 1, 1], 1))
    x_max = np.array([0.3, 0.1, np.pi / 4, np.inf] * 2)
    return {
        "plant": {
            "dt": 0.2,
            "A": block_diag(axis[:4, :4], axis[:4, :4]),
            "B": block_diag(axis[:4, 4:], axis[:4, 4:]),
            "states": STATES,
            "inputs": ["alpha1", "alpha2"],
        },
        "limits": {"x_min": -x_max, "x_max": x_max, "u_min": [-0.1] * 2, "u_max": [0.1] * 2}
        | dict(limits),
        "controller": {
            "kind": kind,
            "N": 8 if kind == "hmpc" else 15,
            "Q": [10, 0.05, 0.05, 0.05] * 2,
            "R": 0.5,
            "w": 0.3254,
            "period": 25,
            "sigma": 1e-4,
            "deadline": PATIENT,
            "terminal": "equality",
        }
        | tuning,
    }


def example(name, **tuning):
    config = tomllib.loads((Path(__file__).parents[2] / "examples" / f"{name}.toml").read_text())
    config["controller"] |= {"deadline": PATIENT, "terminal": "equality"} | tuning
    return config


def solvers():
    return ["active-set", "clarabel", "osqp", *(["ecos"] if find_spec("ecos") else [])]


def resting(p1=0.0, p2=0.0):
    return np.array([p1, 0, 0, 0, p2, 0, 0, 0], dtype=float)


def random_plant(rng, kind, rate_limited=False):
    """Possibly unstable, off the origin, with full weights and one-sided and coupled limits."""
    n, m = int(rng.integers(2, 5)), int(rng.integers(1, 3))
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.7, 1.15) / np.abs(np.linalg.eigvals(A)).max()
    x_op, u_op = rng.normal(size=n), rng.normal(size=m)
    E, F = rng.normal(size=(2, n)), rng.normal(size=(2, m)) * [[1], [0]]

    def room(size):
        return np.where(rng.random(size) < 0.2, np.inf, rng.uniform(1, 3, size))

    def weight(size):
        root = rng.normal(size=(size, size))
        return root @ root.T + np.eye(size)

    limits = {
        "x_min": x_op - room(n),
        "x_max": x_op + room(n),
        "u_min": u_op - rng.uniform(0.5, 1, m),
        "u_max": u_op + rng.uniform(0.5, 1, m),
        "E": E,
        "F": F,
        "lower": E @ x_op + F @ u_op - room(2),
        "upper": E @ x_op + F @ u_op + rng.uniform(1, 3, 2),
    }
    if rate_limited:
        limits |= {"du_max": rng.uniform(0.2, 0.6, m), "x_margin": rng.uniform(0, 0.2, n)}
    return {
        "plant": {"dt": 0.1, "A": A, "B": rng.normal(size=(n, m)), "x_op": x_op, "u_op": u_op},
        "limits": limits,
        "controller": {
            "kind": kind,
            "N": n + int(rng.integers(1, 4)),
            "Q": weight(n),
            "R": weight(m),
            "T": 5 * weight(n),
            "Th": rng.uniform(1, 10, n),
            "w": float(rng.uniform(0.2, 1.2)),
            "period": int(rng.integers(3, 9)),
            "sigma": 1e-3,
            "deadline": PATIENT,
            "terminal": "equality",
        },
    }


def random_reference(rng, config, size=2.0, moving=True):
    """In full vectors, and seldom one that the plant can follow."""
    plant, tuning = config["plant"], config["controller"]
    n, m = np.shape(plant["B"])

    def signals(*rows, centred=True):
        x, u = size * rng.normal(size=(*rows, n)), size / 4 * rng.normal(size=(*rows, m))
        if centred:
            x, u = x + plant.get("x_op", 0), u + plant.get("u_op", 0)
        return {"x": x, "u": u}

    if moving and tuning["kind"] == "periodic":
        return {"kind": "periodic", **signals(tuning["period"])}
    if moving and tuning["kind"] == "hmpc":
        waves = {part: signals(centred=False) for part in ("sin", "cos")}
        return {"kind": "harmonic", "w": tuning["w"], "center": signals(), **waves}
    return signals()


def controller(config, reference=None):
    made = mpctrack.Controller(mpctrack.load(config))
    if reference is not None:
        made.set_reference(reference)
    return made


class Run(NamedTuple):
    x: np.ndarray  # one row more than u
    u: np.ndarray
    statuses: set


def close_loop(control, config, x, steps):
    """Run the config's own linear plant, with the state measured exactly."""
    plant = config["plant"]
    A, B = np.array(plant["A"]), np.array(plant["B"])
    x_op, u_op = np.array(plant.get("x_op", 0.0)), np.array(plant.get("u_op", 0.0))
    states, moves = [np.array(x, dtype=float)], []
    for _ in range(steps):
        moves.append(control.step(states[-1]))
        states.append(x_op + A @ (states[-1] - x_op) + B @ (moves[-1].u - u_op))
    return Run(np.array(states), np.array([m.u for m in moves]), {m.status for m in moves})


def retune(design, target, changes):
    return aim_again(Design(retuned(design.config, changes)), target)

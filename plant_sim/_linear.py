"""The linear plant that a loop's config describes."""

import json
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from plant_sim._plant import Array, Plant, SimulatorError

_DIVERGED = 1e100
_MAX_WATCHED = 6


def exported(config: str) -> dict[str, Any]:
    """A preset or file as checked JSON. Another process reads it, so no model code is shared."""
    command = [sys.executable, "-P", "-m", "mpctrack", "export", "--", config]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode != 0:
        lines = done.stderr.strip().splitlines() or [f"mpctrack cannot read {config}"]
        raise SimulatorError(lines[-1].removeprefix("error: "))
    return dict(json.loads(done.stdout))


def linear_plant(document: Mapping[str, Any]) -> Plant:
    """The plant of a valid config with inline matrices, as `mpctrack export` prints it."""
    model, estimator = document["plant"], document.get("estimator") or {}
    A = np.atleast_2d(np.array(model["A"], dtype=float))
    B = np.array(model["B"], dtype=float).reshape(len(A), -1)
    n, m = B.shape
    if model.get("continuous"):
        A, B = _zero_order_hold(A, B, model["dt"])
    x_op, u_op = _vector(model.get("x_op"), np.zeros(n)), _vector(model.get("u_op"), np.zeros(m))
    states = tuple(model.get("states") or _numbered("x", n))
    C = np.eye(n) if estimator.get("C") is None else np.reshape(estimator["C"], (-1, n))
    offset = _vector(estimator.get("y_op"), C @ x_op) - C @ x_op
    return Plant(
        name=f"the linear plant of {document.get('name') or 'the config'}",
        dt=float(model["dt"]),
        states=states,
        inputs=tuple(model.get("inputs") or _numbered("u", m)),
        outputs=_numbered("y", len(C)) if estimator else states,
        full_state=not estimator,
        x_op=x_op,
        u_op=u_op,
        advance=lambda x, u: x_op + A @ (x - x_op) + B @ (u - u_op),
        observe=lambda x: C @ x + offset,
        mishap=lambda x: None if np.abs(x).max() < _DIVERGED else "the state diverged",
        watched=states[:_MAX_WATCHED],
        delay=int(document.get("controller", {}).get("delay") or 0),
    )


def _zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    from scipy.linalg import expm  # slow to import, and the ball does without

    n, m = B.shape
    held = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt).astype(float)
    return held[:n, :n], held[:n, n:]


def _vector(given: Any, default: Array) -> Array:
    return default if given is None else np.full(len(default), given, dtype=float)


def _numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{i + 1}" for i in range(count))

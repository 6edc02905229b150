"""The plant that a loop's config describes."""

import json
import subprocess
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from plant_sim._channels import channel_dynamics
from plant_sim._equations import Equations
from plant_sim._plant import Array, Plant, SimulatorError
from plant_sim._sampling import Dynamics, Sampled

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
    """The plant of a valid config with inline matrices, as `mpctrack export` prints it.

    One that is stated as equations follows those, and not their linearisation.
    """
    model = {key: value for key, value in document["plant"].items() if value is not None}
    motion = Equations(model) if "derivatives" in model else _Linear(model)
    states, outputs, x_op, respond = motion.states, motion.outputs, motion.x_op, motion.respond
    n, y_op = len(states), respond(motion.rest)

    estimator, described = document.get("estimator"), document.get("sensors") or {}
    full_state = estimator is None and "channels" not in model
    own_C, own_op = (estimator or {}).get("C"), (estimator or {}).get("y_op")
    if outputs and not full_state and own_C is None:
        sensors = described_as = outputs
        shift = _vector(own_op, y_op) - y_op

        def observe(state: Array, v: Array | None = None) -> Array:
            return respond(state, v) + shift
    else:
        C = np.eye(n) if own_C is None else np.reshape(own_C, (-1, n))
        sensors = states if full_state else _numbered("y", len(C))
        described_as = _row_names(C, states)
        shift = _vector(own_op, C @ x_op) - C @ x_op

        def observe(state: Array, v: Array | None = None) -> Array:
            return C @ state[:n] + shift

    return Plant(
        name=f"the {'equations' if 'derivatives' in model else 'linear plant'} of "
        f"{document.get('name') or 'the config'}",
        dt=float(model["dt"]),
        states=states,
        inputs=motion.inputs,
        outputs=sensors,
        full_state=full_state,
        x_op=x_op,
        u_op=motion.u_op,
        advance=motion.advance,
        observe=observe,
        mishap=lambda x: _mishap(x, "derivatives" in model),
        watched=(outputs or states)[:_MAX_WATCHED],
        delay=int((document.get("controller") or {}).get("delay") or 0),
        hidden=motion.rest[n:],
        measured=motion.measured,
        v_op=motion.v_op,
        controlled=outputs,
        respond=respond,
        habits={
            i: {key: value for key, value in described[name].items() if value is not None}
            for i, name in enumerate(described_as)
            if name in described
        },
    )


def _row_names(C: Array, states: tuple[str, ...]) -> tuple[str, ...]:
    """As [sensors] has them: a row that alone picks one state has that state's name."""
    numbers, picks = _numbered("y", len(C)), [np.flatnonzero(row).tolist() for row in C]
    names = tuple(
        states[pick[0]] if len(pick) == picks.count(pick) == 1 else number
        for pick, number in zip(picks, numbers, strict=True)
    )
    return names if len(set(names)) == len(names) else numbers


def _mishap(state: Array, has_domain: bool) -> str | None:
    if np.abs(state).max(initial=0) < _DIVERGED:
        return None
    return "the state diverged" + ", or left the domain of the equations" * has_domain


class _Linear:
    """Its state is x, followed by the past values that `Sampled` keeps."""

    def __init__(self, model: Mapping[str, Any]) -> None:
        self.states, self.inputs, self.measured, self.outputs, dynamics = (
            _from_channels(model) if "channels" in model else _from_matrices(model)
        )
        self._sampled = Sampled(dynamics, model["dt"], len(self.inputs), len(self.measured))
        n = len(self.states)
        self.x_op = _vector(model.get("x_op"), np.zeros(n))
        self.u_op = _vector(model.get("u_op"), np.zeros(len(self.inputs)))
        self.v_op = _vector(model.get("v_op"), np.zeros(len(self.measured)))
        self.rest = np.concatenate([self.x_op, np.zeros(self._sampled.size - n)])
        self._y_op = _vector(model.get("y_op"), dynamics.C[:, :n] @ self.x_op)

    def advance(self, state: Array, u: Array, v: Array | None = None) -> Array:
        return self.rest + self._sampled.advance(state - self.rest, u - self.u_op, self._away(v))

    def respond(self, state: Array, v: Array | None = None) -> Array:
        return self._y_op + self._sampled.outputs(state - self.rest, self._away(v))

    def _away(self, v: Array | None) -> Array:
        return (self.v_op if v is None else v) - self.v_op


class _Model(NamedTuple):
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    outputs: tuple[str, ...]
    dynamics: Dynamics


def _from_channels(model: Mapping[str, Any]) -> _Model:
    channels, measured = model["channels"], tuple(model.get("measured", ()))
    drivers = dict.fromkeys(c["input"] for c in channels if c["input"] not in measured)
    inputs = tuple(model.get("inputs", drivers))
    outputs = tuple(model.get("outputs", dict.fromkeys(c["output"] for c in channels)))
    continuous = model.get("continuous", True)
    dynamics = channel_dynamics(channels, inputs + measured, outputs, continuous)
    return _Model((), inputs, measured, outputs, dynamics)


def _from_matrices(model: Mapping[str, Any]) -> _Model:
    A = np.atleast_2d(np.array(model["A"], dtype=float))
    n = len(A)
    B = np.array(model["B"], dtype=float).reshape(n, -1)
    m = B.shape[1]
    states = tuple(model.get("states") or _numbered("x", n))
    inputs = tuple(model.get("inputs") or _numbered("u", m))
    if "C" in model:
        C = np.array(model["C"], dtype=float).reshape(-1, n)
    else:
        C = np.eye(n)[[states.index(name) for name in model.get("outputs", ())]]
    p = len(C)
    outputs = tuple(model.get("outputs") or _numbered("y", p))
    count = np.size(model.get("Bv", ())) // n or np.size(model.get("Dv", ())) // max(p, 1)
    measured = tuple(model.get("measured") or _numbered("v", count))
    q = len(measured)
    dynamics = Dynamics(
        A,
        np.hstack([B, _matrix(model.get("Bv"), n, q)]),
        C,
        np.hstack([_matrix(model.get("D"), p, m), _matrix(model.get("Dv"), p, q)]),
        sources=range(m + q),
        dead_times=[*_vector(model.get("dead_time"), np.zeros(m)), *[0.0] * q],
        continuous=bool(model.get("continuous")),
    )
    return _Model(states, inputs, measured, outputs, dynamics)


def _matrix(given: Any, rows: int, columns: int) -> Array:
    if given is None or not np.any(given):
        return np.zeros((rows, columns))
    return np.array(given, dtype=float).reshape(rows, columns)


def _vector(given: Any, default: Array) -> Array:
    return default if given is None else np.full(len(default), given, dtype=float)


def _numbered(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{i + 1}" for i in range(count))

"""Whether the inputs can steer the plant and the sensors can see it, whatever the units."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mpctrack.config.shapes import is_definite, numbered
from mpctrack.faults import Fault, listed
from mpctrack.model.arrays import Mask
from mpctrack.model.config import Config
from mpctrack.model.filter import filter_model
from mpctrack.model.scaling import scale
from mpctrack.model.structure import Reach, reach
from mpctrack.model.system import System

_LARGEST_GAIN = 1e15  # in internal units; beside it, rounding hides every ordinary entry
_CULPRIT_SHARE = 1e-3
_ROUNDING = 1e-13
_UNSEEN = 1e-10  # of a steady state of length one
_HOPELESS = 3  # decades


def check_structure(config: Config) -> list[str]:
    """Refuse a loop that cannot work. Returns warnings about one that can."""
    with in_range("limits"):
        steered = _check_stabilisable(config, scale(replace(config, sensors=None)))
    if config.sensors is not None:
        with in_range("estimator"):
            _check_detectable(config, scale(config))
    if steered and steered.index > config.tuning.N and config.tuning.terminal == "equality":
        return [
            f"controller.N is {config.tuning.N}, below the plant's controllability index of "
            f"{steered.index}, so many states will have no solution; "
            f'raise the horizon N to at least {steered.index}, or set terminal = "lqr"'
        ]
    return []


def hidden_modes(system: System) -> Reach:
    """Its stuck modes are the motions that cost nothing and do not decay."""
    n, W = system.n, system.stage
    if system.augmented.model.is_stable and is_definite(system.tuning.R):
        return reach(np.zeros((1, 1)), np.ones((1, 1)))  # none, which is slow to find if n is large
    idle = np.linalg.solve(W[n:, n:], W[n:, :n])  # u = -idle x is the cheapest input
    Q = W[:n, :n] - W[:n, n:] @ idle
    return reach((system.A - system.B @ idle).T, np.where(abs(Q) > _ROUNDING, Q, 0.0))


def check_cost(config: Config) -> None:
    """Refuse weights under which the plant may run away for free."""
    system, plant = scale(config), config.plant
    key = "Qy" if config.tuning.Qy.any() or not plant.states else "Q"
    if len((hidden := hidden_modes(system)).stuck_modes):
        raise Fault(
            f"controller.{key}",
            "leaves the cost not detectable: it hides "
            f"{_culprits(hidden, _names(config, system))}, which does not decay by itself "
            f"({_poles(hidden)}); give that a weight, a small one if it hardly matters",
        )
    if system.regulator is None:
        _check_dead_time(config)
        raise Fault(
            f"controller.{key}",
            "gives no regulator that stabilises the plant; check the units of the model, and "
            "bring the weights nearer to 1 / (tolerable error)^2",
        )


def check_offset(config: Config) -> None:
    """Refuse offset weights under which the loop would have no reason to go to its reference."""
    system, tuning = scale(config), config.tuning
    basis = system.steady_states()
    weighed = np.diag(system.offset) > 0
    shown = np.linalg.matrix_rank(basis[weighed], tol=_UNSEEN)
    is_blind = not (tuning.T.any() or tuning.Ty.any() or tuning.S.any())
    if tuning.kind != "standard" and (is_blind or shown < basis.shape[1]):
        raise Fault(
            f"controller.{'Ty' if tuning.Qy.any() or not config.plant.states else 'T'}",
            "leaves steady states equally near to a reference, so the loop could settle at "
            "any; weigh each signal that the stage cost weighs, or leave the offset weights out",
        )


def _check_dead_time(config: Config) -> None:
    model = config.plant.model
    pole, late = abs(np.linalg.eigvals(model.A)).max(), int(model.depths.max())
    if pole > 1 and (decades := late * np.log10(pole)) > _HOPELESS:
        raise Fault(
            "plant.dead_time" if config.plant.states else "plant.channels",
            f"has a dead time within which an unstable mode grows 1e{decades:.0f} times, so no "
            "controller can hold it; check the dead time, and the sign of each lag",
        )


@contextmanager
def in_range(table: str) -> Iterator[None]:
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        raise Fault(
            table, "has numbers too large or too small to compute with; check their units"
        ) from None


def _check_stabilisable(config: Config, system: System) -> Reach | None:
    for key, gains in (("A", system.A), ("B", system.B)):
        if np.abs(gains).max() > _LARGEST_GAIN:
            key = "derivatives" if config.plant.equations else key
            raise Fault(
                f"plant.{key if config.plant.states else 'channels'}",
                "has entries too large to compute with, measured by the weights Q and R; "
                "check the units of the model and of the weights",
            )
    if config.tuning.terminal == "lqr" and config.plant.model.is_stable:
        return None
    steered = reach(system.A, system.B)
    if len(steered.stuck_modes):
        field, remedy = "plant.B", "check A and B, add an input, or take it out of the model"
        if config.tuning.pinned.any():
            field, remedy = "limits.u_min", "leave room between the bounds of a pinned input"
        elif config.plant.equations:
            field, remedy = "plant.derivatives", "check them, or move the operating point"
        elif not config.plant.states:
            field, remedy = "plant.channels", "add a channel with that pole from an input"
        raise Fault(
            field,
            f"leaves the plant not stabilisable: no input reaches "
            f"{_culprits(steered, _names(config, system))}, which does not decay by itself "
            f"({_poles(steered)}); {remedy}",
        )
    return steered


def _check_detectable(config: Config, system: System) -> None:
    model, n = filter_model(config, system), len(config.plant.A)
    A, C, states = model.A, model.C, _names(config, system)[:n]
    assert config.sensors is not None
    seen = reach(A[:n, :n].T, C[:, :n].T)
    if len(seen.stuck_modes):
        raise Fault(
            "estimator.C" if config.sensors.reads == "rows" else "plant.C",
            f"leaves the plant not detectable: no measurement shows {_culprits(seen, states)}, "
            f"which does not decay by itself ({_poles(seen)}); add a row that measures it",
        )
    seen = reach(A.T, C.T)
    if len(seen.stuck_modes):
        names = [*states, *numbered("disturbance", len(A) - n).names]
        hidden = _involved(seen)
        biases = config.sensors.Cd[:, hidden[n:]].any()
        raise Fault(
            "estimator.Cd" if biases or not config.sensors.Bd.any() else "estimator.Bd",
            f"has a disturbance that is not detectable: a lasting change in "
            f"{_culprits(seen, names)} shows in no measurement; "
            "remove that column from Bd and Cd, or add a sensor",
        )


def _names(config: Config, system: System) -> list[str]:
    """Of each augmented state. That of a channel goes by the output in which it shows most."""
    plant, model = config.plant, system.augmented.model
    states = plant.states
    if not states:
        shows = sum(abs(model.C @ np.linalg.matrix_power(model.A, k)) for k in range(3))
        states = tuple(plant.outputs[i] for i in np.argmax(shows, axis=0).tolist())
    past = [(plant.inputs + plant.measured)[i] for i in model.sources[len(model.depths) :].tolist()]
    return [*states, *plant.outputs, *past]


def _involved(part: Reach) -> Mask:
    shares = np.abs(part.stuck_directions)
    return np.asarray((shares > _CULPRIT_SHARE * shares.max(axis=0)).any(axis=1))


def _culprits(part: Reach, names: Sequence[str]) -> str:
    found = [*dict.fromkeys(names[i] for i in np.flatnonzero(_involved(part)).tolist())]
    return found[0] if len(found) == 1 else f"a combination of {listed(found)}"


def _poles(part: Reach) -> str:
    return f"a pole of modulus {np.abs(part.stuck_modes).max():.4g}"

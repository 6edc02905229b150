"""Whether the inputs can steer the plant and the sensors can see it, whatever the units."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mpctrack.config.faults import Fault, listed
from mpctrack.config.shapes import numbered
from mpctrack.model.arrays import Mask
from mpctrack.model.loop import Config
from mpctrack.model.structure import Reach, reach
from mpctrack.model.system import System, observed_pair, scale

_LARGEST_GAIN = 1e15  # in internal units; beside it, rounding hides every ordinary entry
_CULPRIT_SHARE = 1e-3


def check_structure(config: Config) -> list[str]:
    """Refuse a loop that cannot work. Returns warnings about one that can."""
    with _in_range("limits"):
        steered = _check_stabilisable(config, scale(replace(config, sensors=None)))
    if config.sensors is not None:
        with _in_range("estimator"):
            _check_detectable(config, scale(config))
    if steered.index > config.tuning.N:
        return [
            f"controller.N is {config.tuning.N}, below the plant's controllability index of "
            f"{steered.index}, so many states will have no solution; "
            f"raise the horizon N to at least {steered.index}"
        ]
    return []


@contextmanager
def _in_range(table: str) -> Iterator[None]:
    try:
        with np.errstate(all="raise", under="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError):
        raise Fault(
            table, "has numbers too large or too small to compute with; check their units"
        ) from None


def _check_stabilisable(config: Config, system: System) -> Reach:
    for key, gains in (("A", system.A), ("B", system.B)):
        if np.abs(gains).max() > _LARGEST_GAIN:
            raise Fault(
                f"plant.{key}",
                "has entries too large to compute with, measured by the weights Q and R; "
                "check the units of the model and of the weights",
            )
    steered = reach(system.A, system.B)
    if len(steered.stuck_modes):
        raise Fault(
            "plant.B",
            "leaves the plant not stabilisable: no input reaches "
            f"{_culprits(steered, config.plant.states)}, which does not decay by itself "
            f"({_poles(steered)}); check A and B, add an input, or take it out of the model",
        )
    return steered


def _check_detectable(config: Config, system: System) -> None:
    A, C = observed_pair(config, system)
    n, states = system.n, config.plant.states
    seen = reach(A[:n, :n].T, C[:, :n].T)
    if len(seen.stuck_modes):
        raise Fault(
            "estimator.C",
            f"leaves the plant not detectable: no measurement shows {_culprits(seen, states)}, "
            f"which does not decay by itself ({_poles(seen)}); add a row that measures it",
        )
    seen = reach(A.T, C.T)
    if len(seen.stuck_modes):
        names = [*states, *numbered("disturbance", len(A) - n).names]
        hidden = _involved(seen)
        biases = config.sensors is not None and config.sensors.Cd[:, hidden[n:]].any()
        raise Fault(
            "estimator.Cd" if biases or not system.Bd.any() else "estimator.Bd",
            f"has a disturbance that is not detectable: a lasting change in "
            f"{_culprits(seen, names)} shows in no measurement; "
            "remove that column from Bd and Cd, or add a sensor",
        )


def _involved(part: Reach) -> Mask:
    shares = np.abs(part.stuck_directions)
    return np.asarray((shares > _CULPRIT_SHARE * shares.max(axis=0)).any(axis=1))


def _culprits(part: Reach, names: Sequence[str]) -> str:
    found = [names[i] for i in np.flatnonzero(_involved(part)).tolist()]
    return found[0] if len(found) == 1 else f"a combination of {listed(found)}"


def _poles(part: Reach) -> str:
    return f"a pole of modulus {np.abs(part.stuck_modes).max():.4g}"

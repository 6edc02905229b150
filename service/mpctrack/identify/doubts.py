"""What the log cannot tell."""

from collections.abc import Iterator

import numpy as np

from mpctrack.faults import listed
from mpctrack.identify.margins import shared_variance
from mpctrack.identify.model import Link, Model, Output
from mpctrack.model.arrays import Array

_POOR_FIT = 70  # percent
_VAGUE = 0.5  # of a gain
_SETTLED = 0.05  # of a step response


def doubts(model: Model) -> list[str]:
    log = model.log
    found = [*log.doubts]
    found += [
        f"{signal.name} never moved, so its effect is unknown; the config holds it at {value:g}. "
        "Test again with a step in it"
        for signal, value, moved in zip(log.inputs, log.u[:, 0], log.moved, strict=True)
        if not moved
    ]
    # Steps at different times have like levels too, but their moves are not alike.
    levels, moves = shared_variance(log.u), shared_variance(np.diff(log.u))
    is_tied = (levels > 0.98) | ((levels > 0.9) & (moves > 0.5))
    if together := [log.inputs[j].name for j in np.flatnonzero(is_tied)]:
        found.append(
            f"{listed(together)} moved together, so their effects cannot be told apart. "
            "Test again, and step them one at a time"
        )
    for signal, output in zip(log.outputs, model.outputs, strict=True):
        found += _of_output(model, signal.name, output)
    for j in np.flatnonzero(log.moved).tolist():
        if not any(output.steps[j].any() for output in model.outputs):
            found.append(f"{log.inputs[j].name} has no effect that stands out from the noise")
    return found


def _of_output(model: Model, name: str, output: Output) -> Iterator[str]:
    log = model.log
    if not output.steps.any():
        yield f"{name} responds to no input by more than its noise, so it cannot be controlled"
        return
    if output.fit < _POOR_FIT:
        yield (
            f"the model fits only {output.fit:.0f}% of {name}: look in the plot for noise, "
            "a disturbance, or a plant that is not linear"
        )
    unsettled, vague = [], []
    for j, link in enumerate(output.links):
        if not output.steps[j].any():
            continue
        moves = np.flatnonzero(np.abs(log.u[j] - log.u[j, 0]) > 0.01 * np.ptp(log.limits[j]))
        first_move = 0 if output.start == "off" or not moves.size else moves[0]
        if _is_unsettled(link, output.steps[j, : log.count - first_move]):
            unsettled.append(log.inputs[j].name)
        elif link.margin > _VAGUE * abs(link.gain):
            vague.append(log.inputs[j].name)
    if unsettled:
        yield (
            f"the test is too short for {name} to settle after a move of {listed(unsettled)}, "
            "so that gain is extrapolated. Hold a step until the output is level"
        )
    if vague:
        yield (
            f"the gain from {listed(vague)} to {name} is poorly known. "
            "Larger steps, or more of them, would tell"
        )


def _is_unsettled(link: Link, step: Array) -> bool:
    """By the last tenth of the step response that the log had time for."""
    if link.integrators:
        return link.may_settle
    left = np.abs(step[int(0.9 * len(step)) :] - link.gain).mean()
    return bool(left > _SETTLED * max(abs(link.gain), np.abs(step).max()))

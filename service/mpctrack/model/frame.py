"""A running loop's signals in the user's units, and how they map to its point."""

import math
from typing import NamedTuple

from mpctrack.jit import inline
from mpctrack.model.arrays import Array
from mpctrack.model.sizes import FARTHEST


class Frame(NamedTuple):
    point: Array  # starts with the state and the previous move
    origin: Array
    unit: Array
    u_min: Array
    u_max: Array
    du_max: Array
    state: Array
    issued: Array  # the last delay + 1 moves, oldest first
    held: Array  # (m,): the value of each input that is not the controller's to move, or NaN


@inline
def load(frame: Frame) -> bool:
    """Put the state and the previous move in the point. Return whether the state is plausible."""
    n, plausible = len(frame.state), True
    for i in range(n):
        frame.point[i] = (frame.state[i] - frame.origin[i]) / frame.unit[i]
        plausible &= abs(frame.point[i]) < FARTHEST
    for i in range(len(frame.u_min)):
        previous = previous_move(frame, i)
        if frame.du_max[i] == math.inf:  # then only its rough size matters
            previous = min(max(previous, frame.u_min[i]), frame.u_max[i])
        previous = (previous - frame.origin[n + i]) / frame.unit[n + i]
        frame.point[n + i] = min(max(previous, -FARTHEST), FARTHEST)
    return plausible


@inline
def previous_move(frame: Frame, i: int) -> float:
    """The last move, brought within one step of the input limits: those win over the rate."""
    step = frame.du_max[i]
    return float(min(max(frame.issued[-1, i], frame.u_min[i] - step), frame.u_max[i] + step))

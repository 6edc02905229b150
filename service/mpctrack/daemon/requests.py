"""From a request's fields to a loop's arguments."""

from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.model.loop import Config
from mpctrack_client.wire import Request


def step(loop: Loop, request: Request) -> Move:
    return loop.step(request.x, request.y, request.k, request.applied, request.issued)


def check(loop: Loop, request: Request) -> None:
    """Raise InputError unless the request fits the loop."""
    loop.check(request.x, request.y, request.applied, request.issued)


def repeats(loop: Loop, request: Request) -> bool:
    return loop.repeats(request.x, request.y, request.k, request.applied, request.issued)


def unmeasured(config: Config) -> Request:
    """A sample with no measurement. A loop with no estimator is put at its operating point."""
    if config.sensors is None:
        return Request(x=config.plant.x_op.tolist())
    return Request(y=[None] * len(config.sensors.C))

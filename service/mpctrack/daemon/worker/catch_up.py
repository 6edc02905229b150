"""Takes a loop through the samples that it missed, from the `past` of a request."""

from typing import Any

from mpctrack.control.loop import Loop
from mpctrack.daemon.requests import check, unmeasured
from mpctrack.errors import InputError
from mpctrack_client.wire import PAST_SAMPLES, Request, Sample


def check_past(loop: Loop, request: Request) -> None:
    """Raise InputError unless the request fits the loop, with all of its past."""
    check(loop, request)
    for i, sample in enumerate(request.past or ()):
        try:
            loop.check(*_measurement(loop, sample), sample.applied, sample.issued)
        except InputError as error:
            raise InputError(f"past[{i}]: {error}", "past") from None


def caught_up(loop: Loop, request: Request, seen: int) -> dict[str, Any]:
    """The memory that `loop` would have just before the request, with nothing solved on the way.

    `seen` is the last sample that the loop keeps, or -1 to keep none.
    """
    assert request.k is not None
    scratch = Loop(loop.design, loop.target, solve=False)
    if seen >= 0:
        scratch.restore(loop.memory())
    # Older samples are left out, so that one request cannot hold up the worker for long.
    past = (request.past or [])[-max(PAST_SAMPLES, loop.design.config.tuning.delay + 1) :]
    for k, sample in enumerate(past, request.k - len(past)):
        if k > seen:
            scratch.step(*_measurement(loop, sample), k, sample.applied, sample.issued)
    return scratch.memory()


def _measurement(loop: Loop, sample: Sample) -> tuple[Any, Any]:
    """x and y. A loop with no estimator keeps nothing of a state, so any one will do."""
    if sample.x is not None or sample.y is not None:
        return sample.x, sample.y
    blank = unmeasured(loop.design.config)
    return blank.x, blank.y

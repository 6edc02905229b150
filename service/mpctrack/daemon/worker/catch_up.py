"""Takes a loop through the samples that it missed, from the `past` of a request."""

from collections.abc import Iterator
from typing import Any

from mpctrack.control.loop import Loop
from mpctrack.daemon.requests import check, sensor_names, step
from mpctrack.errors import InputError
from mpctrack.model.loop import Config
from mpctrack_client.wire import MAX_PAST, PAST_SAMPLES, Request


def samples_to_keep(config: Config) -> int:
    """For the reply: zero unless the plant has dead time, whose inputs have yet to show."""
    depth = int(config.plant.model.depths.max())
    return min(max(PAST_SAMPLES, config.tuning.delay + 1) + 2 * depth, MAX_PAST) if depth else 0


def check_past(loop: Loop, request: Request) -> None:
    """Raise InputError unless the request fits the loop, with all of its past."""
    check(loop, request)
    for i, sample in enumerate(_past(loop, request)):
        try:
            check(loop, sample)
        except InputError as error:
            raise InputError(f"past[{i}]: {error}", "past") from None


def caught_up(loop: Loop, request: Request, seen: int) -> dict[str, Any]:
    """The memory that `loop` would have just before the request, with nothing solved on the way.

    `seen` is the last sample that the loop keeps, or -1 to keep none.
    """
    config, scratch = loop.design.config, Loop(loop.design, loop.target, solve=False)
    if seen >= 0:
        scratch.restore(loop.memory())
    # Older samples are left out, so that one request cannot hold up the worker for long.
    used = max(PAST_SAMPLES, config.tuning.delay + 1, samples_to_keep(config))
    for sample in list(_past(loop, request))[-used:]:
        if sample.k is not None and sample.k > seen:
            step(scratch, sample)
    return scratch.memory()


def _past(loop: Loop, request: Request) -> Iterator[Request]:
    """As requests. Where there was no measurement, y is all gaps, or x is the nearest one."""
    assert request.k is not None
    past, sensors = request.past or [], sensor_names(loop.design.config)
    gaps: list[float | None] = [None] * len(sensors or ())
    state = next((sample.x for sample in past if sample.x is not None), request.x)
    for k, sample in enumerate(past, request.k - len(past)):
        x, y, state = sample.x, sample.y, sample.x or state
        if x is None and y is None:
            x, y = (state, None) if sensors is None else (None, gaps)
        v: Any = sample.v
        yield Request(None, k, x, y, sample.applied, sample.issued, v=v)

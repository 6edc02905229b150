"""Takes a loop through the samples that it missed, from the `past` of a request."""

from collections.abc import Iterator
from typing import Any

from mpctrack.control.loop import Loop
from mpctrack.daemon.requests import check, sensor_names, step
from mpctrack.errors import InputError
from mpctrack.model.config import Config
from mpctrack_client.wire import MAX_PAST, PAST_SAMPLES, Request


def samples_to_keep(config: Config) -> int:
    """A reply's `keep`: zero unless the plant has dead time, whose inputs have yet to show."""
    depth = _depth(config)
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
    config = loop.design.config
    # Older samples are left out, so that one request cannot hold up the worker for long.
    used = max(PAST_SAMPLES, config.tuning.delay + 1, samples_to_keep(config))
    samples = [s for s in list(_past(loop, request))[-used:] if s.k is not None and s.k > seen]
    if seen >= 0:
        return _after(loop, loop.memory(), samples)
    early = min(_depth(config), len(samples) // 2)
    if not (early and samples[0].k):
        return _after(loop, None, samples)
    # The first readings show inputs from before the past, which the filter would take for a load.
    # So those samples only fill the dead time, and the filter starts after them.
    filled = _after(loop, None, samples[: early + 1])
    start = _after(loop, None, [samples[early]]) | {key: filled[key] for key in ("history", "plan")}
    return _after(loop, start, samples[early + 1 :])


def _after(loop: Loop, memory: dict[str, Any] | None, samples: list[Request]) -> dict[str, Any]:
    scratch = Loop(loop.design, loop.target, solve=False)
    scratch.counts_fallbacks = False
    if memory is not None:
        scratch.restore(memory)
    for sample in samples:
        step(scratch, sample)
    return scratch.memory()


def _depth(config: Config) -> int:
    """The longest dead time, in samples."""
    return int(config.plant.model.depths.max())


def _past(loop: Loop, request: Request) -> Iterator[Request]:
    """The past samples as requests. With no measurement, y is all gaps, or x is the nearest one."""
    assert request.k is not None
    past, sensors = request.past or [], sensor_names(loop.design.config)
    gaps: list[float | None] = [None] * len(sensors or ())
    # One of a wrong size is not copied, so that the error names the sample that has it.
    state = next((s.x for s in past if s.x and len(s.x) == len(request.x or ())), request.x)
    for k, sample in enumerate(past, request.k - len(past)):
        x, y, state = sample.x, sample.y, sample.x or state
        if x is None and y is None:
            x, y = (state, None) if sensors is None else (None, gaps)
        v: Any = sample.v
        yield Request(None, k, x, y, sample.applied, sample.issued, v=v)

"""Starts a bridge, keeps its time, and logs what changes."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Callable, Coroutine
from time import monotonic

from mpctrack.bridge.loop import check_types
from mpctrack.bridge.plc import LinkError, Plc
from mpctrack.bridge.remote import Remote
from mpctrack.bridge.sample import Outcome, Sampler
from mpctrack.bridge.settings import Settings
from mpctrack.errors import Error
from mpctrack_client import Client

log = logging.getLogger("mpctrack")

_RETRY_SECONDS = 0.5

Step = Callable[[], Coroutine[None, None, None]]


async def run(settings: Settings) -> None:
    """Until it is cancelled. Only a mistake that shows at the start is raised."""
    async with connected(settings, _patiently) as (plc, remote):
        with contextlib.suppress(LinkError):
            remote.aim((await plc.read()).values(settings.signals["setpoint"]))
        await _patiently(remote.refresh)
        log.info("connected loop %s to %s", remote.loop.name, plc.url)
        if settings.login.user and not settings.login.certificates:
            log.warning("without certificates, the password may cross the network unencrypted")
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(plc.keep_open())
            tasks.create_task(remote.keep_fresh())
            while True:
                await _sample_steadily(plc, remote)


@contextlib.asynccontextmanager
async def connected(
    settings: Settings, attempt: Callable[[Step], Coroutine[None, None, None]]
) -> AsyncIterator[tuple[Plc, Remote]]:
    """Both sides, checked against the file and each other. Nothing has been written."""
    plc, remote = _plc(settings), Remote(settings)
    Client(settings.zmq, keys=settings.keys).close()
    try:
        # Together, so that a mistake on one side shows while the other is still away.
        async with asyncio.TaskGroup() as tasks:
            for step in remote.find, plc.open:
                tasks.create_task(attempt(step))
        check_types(remote.loop, plc.types)
        yield plc, remote
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        await plc.close()


def _plc(settings: Settings) -> Plc:
    for library in "asyncua", "pymodbus":  # they log each failure that the bridge also reports
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    try:
        if settings.server.scheme == "modbus":
            from mpctrack.bridge.modbus import ModbusPlc

            return ModbusPlc(settings)
        from mpctrack.bridge.opcua import OpcUaPlc

        return OpcUaPlc(settings)
    except ImportError as error:
        raise Error(f"the bridge needs {error.name}: pip install 'mpctrack[plc]'") from None


async def _patiently(step: Step) -> None:
    told = None
    while True:
        try:
            return await step()
        except LinkError as error:
            if told != (told := str(error)):
                log.warning("waiting: %s", told)
        await asyncio.sleep(_RETRY_SECONDS)


async def _sample_steadily(plc: Plc, remote: Remote) -> None:
    """Run samples for as long as the loop's sample time stays the same."""
    loop, settings, last = remote.loop, plc.settings, None
    with (
        Client(settings.zmq, loop.name, loop.deadline, settings.keys) as client,
        contextlib.closing(Sampler(plc, remote, client)) as sampler,
    ):
        async for count, began in ticks(loop.dt, loop.deadline):
            if remote.loop.dt != loop.dt:
                log.info("the sample time is now %g s", remote.loop.dt)
                return
            outcome = await sampler.run(loop.next_k + count, began)
            _log_changes(last, last := outcome)


async def ticks(dt: float, deadline: float) -> AsyncIterator[tuple[int, float]]:
    """Each sample's number and time, which is n dt after the first's, so that lateness never
    adds up. One whose deadline has passed is left out."""
    first, n = monotonic(), 0
    while True:
        yield n, first + n * dt
        n = max(n + 1, math.ceil((monotonic() - first - deadline) / dt))
        await asyncio.sleep(first + n * dt - monotonic())


def _log_changes(last: Outcome | None, now: Outcome) -> None:
    if last is None or now.stopped != last.stopped:
        if now.stopped:
            log.log(logging.WARNING if now.enabled else logging.INFO, "no moves: %s", now.stopped)
        else:
            log.info("writing moves")
    before = last.alarms if last else []
    for alarm in now.alarms:
        if alarm not in before:
            log.warning("%s", alarm)
    if before and not now.alarms and not now.stopped:
        log.info("the alarms have cleared")

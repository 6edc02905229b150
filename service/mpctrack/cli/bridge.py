"""mpctrack bridge"""

from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated

import typer

from mpctrack.cli.output import print_table
from mpctrack.errors import ConfigError, Error


def bridge(
    file: Annotated[Path, typer.Argument(help="The PLC's address, and a tag for each signal.")],
    check: Annotated[
        bool, typer.Option("--check", help="Read every tag once, print it, and write nothing.")
    ] = False,
) -> None:
    """Connect a loop to a PLC, over OPC UA or Modbus TCP.

    Each sample it reads the tags, asks the daemon and writes the moves, until Ctrl-C.
    """
    import asyncio

    import mpctrack_client
    from mpctrack.bridge import check as checking
    from mpctrack.bridge import running
    from mpctrack.bridge.plc import LinkError
    from mpctrack.bridge.settings import read_settings
    from mpctrack.daemon.logs import start_logging
    from mpctrack.faults import listed, reported_as

    start_logging("info")
    try:
        with reported_as(ConfigError, str(file)):
            settings = read_settings(file)
            if not check:
                asyncio.run(_until_stopped(running.run(settings)))
                return
            rows, missing = asyncio.run(checking.check(settings))
    except (LinkError, mpctrack_client.Error) as problem:
        raise Error(f"{file}: {problem}") from None
    print_table(rows)
    if missing:
        raise Error(f"there is no good value for {listed(missing)}")


async def _until_stopped(work: Coroutine[None, None, None]) -> None:
    import asyncio
    import contextlib
    import signal

    task, events = asyncio.create_task(work), asyncio.get_running_loop()
    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, lambda *_: events.call_soon_threadsafe(task.cancel))
    with contextlib.suppress(asyncio.CancelledError):
        await task

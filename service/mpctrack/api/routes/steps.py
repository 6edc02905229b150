"""A loop's steps, live and recorded."""

import asyncio
import math
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from mpctrack.api import schemas
from mpctrack.api.history import Window, read_history
from mpctrack.api.routes.common import LOOP, manager_of, streams_of
from mpctrack.api.streams import Streams
from mpctrack.daemon.limits import MAX_HISTORY_STEPS
from mpctrack.daemon.manager.manager import Manager

router = APIRouter(responses=schemas.FAILURES)


@router.get(
    f"{LOOP}/stream", response_class=Response, responses=schemas.gives(None, "text/event-stream")
)
async def stream(
    request: Request,
    name: schemas.Name,
    every: Annotated[int, Query(ge=1, description="only steps whose k is a multiple")] = 1,
) -> Response:
    """Server-sent events: steps with their prediction, and changes."""
    return _Stream(manager_of(request), streams_of(request), name, every)


@router.get(f"{LOOP}/history", responses=schemas.gives(schemas.History, "text/csv"))
async def history(
    request: Request,
    name: schemas.Name,
    format: Literal["json", "csv"] | None = None,
    limit: Annotated[int, Query(ge=1, le=MAX_HISTORY_STEPS)] = 10_000,
    before: Annotated[float | None, Query(allow_inf_nan=False, description="Unix time")] = None,
    after: Annotated[float | None, Query(allow_inf_nan=False, description="Unix time")] = None,
    spacing: Annotated[float, Query(ge=0, allow_inf_nan=False, description="seconds")] = 0,
) -> Response:
    """The latest recorded steps, oldest first."""
    manager, end = manager_of(request), math.inf if before is None else before
    window = Window(limit, end, -math.inf if after is None else after, spacing)
    revision = await manager.running.get_up_to_date(name)
    found = await manager.recorder.read(lambda db: read_history(db, name, revision, window))
    if format == "csv" or (format is None and "text/csv" in request.headers.get("accept", "")):
        return Response(await asyncio.to_thread(found.to_csv), media_type="text/csv")
    return Response(await asyncio.to_thread(found.to_json), media_type="application/json")


class _Stream(Response):
    """Holds its place among the readers for exactly as long as it is being sent."""

    def __init__(self, manager: Manager, streams: Streams, name: str, every: int) -> None:
        super().__init__()
        self._streams = streams
        self._manager, self._name, self._every = manager, name, every

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._manager.running.get(self._name)
        with self._streams.open(self._name, self._every) as reader:
            await self._manager.running.answers()  # so no step after the first byte is missed
            unbuffered = {"X-Accel-Buffering": "no"}
            events = StreamingResponse(reader.events(), 200, unbuffered, "text/event-stream")
            await events(scope, receive, send)

"""Whether the daemon is well, for probes and for Prometheus."""

import asyncio

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from mpctrack.api import schemas
from mpctrack.api.metrics import Metrics
from mpctrack.api.routes.common import json_response, manager_of, streams_of
from mpctrack.daemon.manager.refusals import RefusalError

router = APIRouter(responses=schemas.FAILURES)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses=schemas.gives(schemas.Health))
async def health(request: Request) -> Response:
    """200 only while the control worker answers. It needs no token."""
    if not await manager_of(request).running.answers():
        raise RefusalError("unavailable", "the control worker is not answering")
    return json_response({"status": "ok"})


@router.get("/metrics", response_class=Response, responses=schemas.gives(None, "text/plain"))
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    manager = manager_of(request)
    await manager.running.answers()
    held = {name: len(revision.manual) for name, revision in manager.running.revisions.items()}
    counts = Metrics(
        held | dict.fromkeys(manager.running.starting, 0),
        manager.monitor,
        manager.recorder,
        streams_of(request).dropped,
    )
    text = await asyncio.to_thread(generate_latest, counts)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

"""The routes. docs/http.md describes them for people, and `schemas` for programs."""

import asyncio
import math
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.types import Receive, Scope, Send

from mpctrack.api import schemas
from mpctrack.api.bodies import is_csv, parse_object, read_body
from mpctrack.api.cautions import collected
from mpctrack.api.history import read_history
from mpctrack.api.metrics import Metrics
from mpctrack.api.refusals import RefusalError
from mpctrack.api.service import Service
from mpctrack.api.views import loop_view, summary_view
from mpctrack.config import from_document, reference_from_csv
from mpctrack.daemon.limits import MAX_HISTORY_STEPS
from mpctrack.daemon.setups import Setup

router = APIRouter(responses=schemas.FAILURES)

_LOOP = "/v1/loops/{name}"


@router.get("/healthz", responses=schemas.gives(schemas.Health))
async def health(request: Request) -> Response:
    """200 only while the control worker answers. It needs no token."""
    if not await _service(request).control.answers():
        raise RefusalError("unavailable", "the control worker is not answering")
    return _json({"status": "ok"})


@router.get("/metrics", response_class=Response, responses=schemas.gives(None, "text/plain"))
async def metrics(request: Request) -> Response:
    """Prometheus metrics."""
    service = _service(request)
    await service.control.answers()
    counts = Metrics(list(service.control.setups), service.monitor, service.recorder)
    text = await asyncio.to_thread(generate_latest, counts)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@router.get("/v1/loops", responses=schemas.gives(schemas.Loops))
async def list_loops(request: Request) -> Response:
    """Every loop, in order of name."""
    service = _service(request)
    await service.control.answers()
    setups, tallies = service.control.setups, service.monitor.tallies
    return _json({"loops": [summary_view(n, setups[n], tallies[n]) for n in sorted(setups)]})


@router.get(_LOOP, responses=schemas.gives(schemas.Loop))
async def get_loop(request: Request, name: schemas.Name) -> Response:
    """A loop's config and live status."""
    service = _service(request)
    await service.control.answers()
    return _json(loop_view(name, service.registry.get(name), service.monitor.tallies[name]))


@router.put(
    _LOOP,
    responses=schemas.gives(schemas.ChangedLoop) | schemas.gives(schemas.ChangedLoop, status=201),
    openapi_extra=schemas.takes(schemas.ConfigDocument, schemas.CONFIG_EXAMPLE),
)
async def put_loop(request: Request, name: schemas.Name) -> Response:
    """Create a loop from a config, or replace its config."""
    service, body = _service(request), await read_body(request)
    warnings: list[str] = []

    def make(old: Setup | None) -> Setup:
        with collected(warnings):
            return service.registry.workshop.start(from_document(parse_object(body), name), old)

    setup, created = await service.registry.put(name, make)
    return _changed(service, name, setup, warnings, 201 if created else 200)


@router.delete(_LOOP, status_code=204)
async def delete_loop(request: Request, name: schemas.Name) -> Response:
    """Remove a loop."""
    await _service(request).registry.remove(name)
    return Response(status_code=204)


@router.get(f"{_LOOP}/reference", responses=schemas.gives(schemas.Target))
async def get_reference(request: Request, name: schemas.Name) -> Response:
    """The reference, and where the loop will really settle."""
    return _json(_service(request).registry.get(name).target.to_json())


@router.put(
    f"{_LOOP}/reference",
    responses=schemas.gives(schemas.Target),
    openapi_extra=schemas.takes(schemas.Reference, {"x": {"p1": 0.2, "p2": -0.1}}, "text/csv"),
)
async def put_reference(request: Request, name: schemas.Name) -> Response:
    """Set the reference. It is in force when this returns."""
    registry, body = _service(request).registry, await read_body(request)

    def make(old: Setup) -> Setup:
        csv = is_csv(request)
        reference = reference_from_csv(body, old.config.plant) if csv else parse_object(body)
        return registry.workshop.aim(old, reference)

    return _json((await registry.change(name, make)).target.to_json())


@router.patch(
    f"{_LOOP}/controller",
    responses=schemas.gives(schemas.ChangedLoop),
    openapi_extra=schemas.takes(schemas.ControllerTable, {"kind": "mpct", "N": 15}),
)
async def patch_controller(request: Request, name: schemas.Name) -> Response:
    """Change `[controller]` keys while the loop runs. Null restores a key's default."""
    service, body = _service(request), await read_body(request)
    warnings: list[str] = []

    def make(old: Setup) -> Setup:
        with collected(warnings):
            return service.registry.workshop.retune(old, parse_object(body))

    return _changed(service, name, await service.registry.change(name, make), warnings, 200)


@router.get(
    f"{_LOOP}/stream", response_class=Response, responses=schemas.gives(None, "text/event-stream")
)
async def stream(
    request: Request,
    name: schemas.Name,
    every: Annotated[int, Query(ge=1, description="only steps whose k is a multiple")] = 1,
) -> Response:
    """Server-sent events: steps with their prediction, and changes."""
    return _Stream(_service(request), name, every)


@router.get(f"{_LOOP}/history", responses=schemas.gives(schemas.History, "text/csv"))
async def history(
    request: Request,
    name: schemas.Name,
    format: Literal["json", "csv"] | None = None,
    limit: Annotated[int, Query(ge=1, le=MAX_HISTORY_STEPS)] = 10_000,
    before: Annotated[float | None, Query(allow_inf_nan=False, description="Unix time")] = None,
) -> Response:
    """The latest recorded steps, oldest first."""
    service, end = _service(request), math.inf if before is None else before
    await service.control.answers()
    setup = service.registry.get(name)
    found = await service.recorder.read(lambda db: read_history(db, name, setup, limit, end))
    if format == "csv" or (format is None and "text/csv" in request.headers.get("accept", "")):
        return Response(await asyncio.to_thread(found.to_csv), media_type="text/csv")
    return Response(await asyncio.to_thread(found.to_json), media_type="application/json")


class _Stream(Response):
    """Holds its place among the readers for exactly as long as it is being sent."""

    def __init__(self, service: Service, name: str, every: int) -> None:
        super().__init__()
        self._service, self._name, self._every = service, name, every

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._service.registry.get(self._name)
        with self._service.monitor.streams.open(self._name, self._every) as reader:
            await self._service.control.answers()  # so no step after the first byte is missed
            unbuffered = {"X-Accel-Buffering": "no"}
            events = StreamingResponse(reader.events(), 200, unbuffered, "text/event-stream")
            await events(scope, receive, send)


def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def _changed(service: Service, name: str, setup: Setup, warnings: list[str], code: int) -> Response:
    view = loop_view(name, setup, service.monitor.tallies[name])
    return _json(view | {"warnings": warnings}, code)


def _json(body: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body) + b"\n", status, media_type="application/json")

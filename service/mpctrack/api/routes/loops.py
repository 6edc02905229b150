"""The loops and their configs."""

from fastapi import APIRouter, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import parse_object, read_body
from mpctrack.api.routes.common import LOOP, json_response, manager_of
from mpctrack.api.views import loop_view, summary_view
from mpctrack.config import from_document
from mpctrack.daemon.manager.cautions import collected
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.revisions import Revision

router = APIRouter(responses=schemas.FAILURES)


@router.get("/v1/loops", responses=schemas.gives(schemas.Loops))
async def list_loops(request: Request) -> Response:
    """Every loop, in order of name."""
    manager = manager_of(request)
    await manager.running.answers()
    revisions, counts = manager.running.revisions, manager.monitor.counts
    return json_response(
        {"loops": [summary_view(n, revisions[n], counts[n]) for n in sorted(revisions)]}
    )


@router.get(LOOP, responses=schemas.gives(schemas.Loop))
async def get_loop(request: Request, name: schemas.Name) -> Response:
    """A loop's config and live status."""
    manager = manager_of(request)
    await manager.running.answers()
    return json_response(loop_view(name, manager.changes.get(name), manager.monitor.counts[name]))


@router.put(
    LOOP,
    responses=schemas.gives(schemas.ChangedLoop) | schemas.gives(schemas.ChangedLoop, status=201),
    openapi_extra=schemas.takes(schemas.ConfigDocument, schemas.CONFIG_EXAMPLE),
)
async def put_loop(request: Request, name: schemas.Name) -> Response:
    """Create a loop from a config, or replace its config."""
    manager, body = manager_of(request), await read_body(request)
    warnings: list[str] = []

    def make(old: Revision | None) -> Revision:
        with collected(warnings):
            return manager.changes.pool.start(from_document(parse_object(body), name), old)

    revision, created = await manager.changes.put(name, make)
    return _changed(manager, name, revision, warnings, 201 if created else 200)


@router.delete(LOOP, status_code=204)
async def delete_loop(request: Request, name: schemas.Name) -> Response:
    """Remove a loop."""
    await manager_of(request).changes.remove(name)
    return Response(status_code=204)


@router.patch(
    f"{LOOP}/controller",
    responses=schemas.gives(schemas.ChangedLoop),
    openapi_extra=schemas.takes(schemas.ControllerTable, {"kind": "mpct", "N": 15}),
)
async def patch_controller(request: Request, name: schemas.Name) -> Response:
    """Change `[controller]` keys while the loop runs. Null restores a key's default."""
    manager, body = manager_of(request), await read_body(request)
    warnings: list[str] = []

    def make(old: Revision) -> Revision:
        with collected(warnings):
            return manager.changes.pool.retune(old, parse_object(body))

    return _changed(manager, name, await manager.changes.change(name, make), warnings, 200)


def _changed(
    manager: Manager, name: str, revision: Revision, warnings: list[str], code: int
) -> Response:
    view = loop_view(name, revision, manager.monitor.counts[name])
    return json_response(view | {"warnings": warnings}, code)

"""The loops, each as a whole."""

from fastapi import APIRouter, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import parse_object, read_body
from mpctrack.api.options import ChangeOptions, Sender
from mpctrack.api.routes.common import LOOP, change_config, json_response, manager_of
from mpctrack.api.views import loop_view, summary_view
from mpctrack.daemon.manager.proposal import Proposal
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision

router = APIRouter(responses=schemas.FAILURES)


@router.get("/v1/loops", responses=schemas.gives(schemas.Loops))
async def list_loops(request: Request) -> Response:
    """Every loop, in order of name."""
    manager = manager_of(request)
    await manager.running.started()
    await manager.running.answers()
    revisions, counts = manager.running.revisions, manager.monitor.counts
    loops = [summary_view(name, revisions[name], counts[name]) for name in sorted(revisions)]
    return json_response({"loops": loops})


@router.get(LOOP, responses=schemas.gives(schemas.Loop))
async def get_loop(request: Request, name: schemas.Name) -> Response:
    """A loop's config and live status."""
    manager = manager_of(request)
    revision = await manager.running.get_up_to_date(name)
    return json_response(await loop_view(manager, name, revision), tag=revision.key)


@router.put(
    LOOP,
    responses=schemas.gives(schemas.ChangedLoop) | schemas.gives(schemas.ChangedLoop, status=201),
    openapi_extra=schemas.takes(schemas.ConfigDocument, schemas.CONFIG_EXAMPLE),
)
async def put_loop(request: Request, name: schemas.Name, options: ChangeOptions) -> Response:
    """Create a loop from a config, or replace its config."""
    manager, body = manager_of(request), await read_body(request)

    def make(old: Revision | None) -> Revision:
        return manager.pool.put(parse_object(body), name, old)

    return await change_config(manager, name, Proposal("whole config", make, options))


@router.delete(LOOP, status_code=204)
async def delete_loop(request: Request, name: schemas.Name, options: ChangeOptions) -> Response:
    """Remove a loop."""
    await manager_of(request).changes.remove(name, options)
    return Response(status_code=204)


@router.get(f"{LOOP}/pending", responses=schemas.gives(schemas.PendingChanges))
async def get_pending(request: Request, name: schemas.Name) -> Response:
    """The changes that are being set up, also for a loop that does not exist yet."""
    return json_response({"pending": manager_of(request).changes.pending.of(name)})


@router.delete(f"{LOOP}/pending", status_code=204)
async def cancel_pending(request: Request, name: schemas.Name, sender: Sender) -> Response:
    """Cancel the changes that are being set up."""
    if not manager_of(request).changes.pending.cancel(name, sender.author.by):
        raise RefusalError("not_found", f"no change to loop {name[:100]!r} is being set up")
    return Response(status_code=204)

"""A loop's reference."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import TABLE_TYPES, is_table, parse_object, read_body
from mpctrack.api.options import ChangeOptions
from mpctrack.api.routes.common import LOOP, json_response, manager_of
from mpctrack.api.views import target_view
from mpctrack.config import reference_from_csv
from mpctrack.daemon.manager.proposal import Proposal
from mpctrack.daemon.manager.revisions import Revision, is_set_point

router = APIRouter(responses=schemas.FAILURES)


@router.get(f"{LOOP}/reference", responses=schemas.gives(schemas.Target))
async def get_reference(request: Request, name: schemas.Name) -> Response:
    """The reference, and where the loop will really settle."""
    manager = manager_of(request)
    revision = await manager.running.get_up_to_date(name)
    return json_response(await target_view(manager, name, revision), tag=revision.id)


@router.put(
    f"{LOOP}/reference",
    responses=schemas.gives(schemas.ChangedTarget),
    openapi_extra=schemas.takes(schemas.Reference, {"x": {"p1": 0.2, "p2": -0.1}}, *TABLE_TYPES),
)
async def put_reference(
    request: Request,
    name: schemas.Name,
    options: ChangeOptions,
    kind: Annotated[
        Literal["periodic", "path"] | None, Query(description="how to read a table")
    ] = None,
) -> Response:
    """Set the reference. It is in force when this returns."""
    manager, body, csv = manager_of(request), await read_body(request), is_table(request)

    def make(old: Revision) -> Revision:
        reference = reference_from_csv(body, old.config.plant, kind) if csv else parse_object(body)
        return manager.pool.aim(old, reference)

    is_quick = not csv and is_set_point(body)
    proposal = Proposal("set-point" if is_quick else "reference", make, options)
    outcome = await manager.changes.make(name, proposal)
    view = await target_view(manager, name, outcome.revision)
    if outcome.warnings:
        view["warnings"] = outcome.warnings
    if options.dry_run:
        return json_response(view | {"dry_run": True})
    return json_response(view, tag=outcome.revision.id)

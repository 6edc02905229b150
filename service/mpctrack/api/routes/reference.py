"""A loop's reference."""

from fastapi import APIRouter, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import is_csv, parse_object, read_body
from mpctrack.api.routes.common import LOOP, json_response, manager_of
from mpctrack.config import reference_from_csv
from mpctrack.daemon.manager.revisions import Revision

router = APIRouter(responses=schemas.FAILURES)


@router.get(f"{LOOP}/reference", responses=schemas.gives(schemas.Target))
async def get_reference(request: Request, name: schemas.Name) -> Response:
    """The reference, and where the loop will really settle."""
    return json_response(manager_of(request).changes.get(name).target.to_json())


@router.put(
    f"{LOOP}/reference",
    responses=schemas.gives(schemas.Target),
    openapi_extra=schemas.takes(schemas.Reference, {"x": {"p1": 0.2, "p2": -0.1}}, "text/csv"),
)
async def put_reference(request: Request, name: schemas.Name) -> Response:
    """Set the reference. It is in force when this returns."""
    registry, body = manager_of(request).changes, await read_body(request)

    def make(old: Revision) -> Revision:
        csv = is_csv(request)
        reference = reference_from_csv(body, old.config.plant) if csv else parse_object(body)
        return registry.pool.aim(old, reference)

    return json_response((await registry.change(name, make)).target.to_json())

"""The parts of a loop's config, and the configs that it had before."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import parse_object, read_body
from mpctrack.api.options import ChangeOptions
from mpctrack.api.routes.common import LOOP, change_config, json_response, manager_of
from mpctrack.api.views import earlier_config_view
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.proposal import Proposal
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.change_log import EarlierConfig

router = APIRouter(responses=schemas.FAILURES)


@router.patch(
    f"{LOOP}/controller",
    responses=schemas.gives(schemas.ChangedLoop),
    openapi_extra=schemas.takes(schemas.ControllerTable, {"kind": "mpct", "N": 15}),
)
async def patch_controller(
    request: Request, name: schemas.Name, options: ChangeOptions
) -> Response:
    """Change `[controller]` keys while the loop runs. Null restores a key's default."""
    manager, body = manager_of(request), await read_body(request)

    def make(old: Revision) -> Revision:
        return manager.pool.retune(old, parse_object(body))

    return await change_config(manager, name, Proposal("config", make, options))


@router.patch(
    f"{LOOP}/limits",
    responses=schemas.gives(schemas.ChangedLoop),
    openapi_extra=schemas.takes(schemas.LimitsTable, {"u_max": [0.05, 0.05]}),
)
async def patch_limits(request: Request, name: schemas.Name, options: ChangeOptions) -> Response:
    """Change `[limits]` keys while the loop runs. Null removes a key."""
    manager, body = manager_of(request), await read_body(request)

    def make(old: Revision) -> Revision:
        return manager.pool.change_limits(old, parse_object(body))

    return await change_config(manager, name, Proposal("config", make, options))


@router.get(f"{LOOP}/configs", responses=schemas.gives(schemas.EarlierConfigs))
async def list_configs(request: Request, name: schemas.Name) -> Response:
    """The latest configs of a loop, newest first."""
    configs = await _configs(manager_of(request), name)
    return json_response({"configs": list(map(earlier_config_view, configs))})


@router.post(f"{LOOP}/revert", responses=schemas.gives(schemas.ChangedLoop))
async def revert(
    request: Request,
    name: schemas.Name,
    options: ChangeOptions,
    to: Annotated[str | None, Query(description="a config's id; by default the last")] = None,
) -> Response:
    """Go back to an earlier config."""
    if (await read_body(request)).strip() not in (b"", b"{}"):
        raise RefusalError("bad_request", "this route takes no body; name the config as ?to=ID")
    manager = manager_of(request)
    configs = await _configs(manager, name)

    def make(old: Revision) -> Revision:
        for earlier in configs:
            if earlier.key == to or (to is None and earlier.key != old.key):
                return manager.pool.revert(old, earlier.config.decode())
        which = "earlier config" if to is None else f"config {to[:100]!r}"
        raise RefusalError("not_found", f"loop {name} has no {which}; see its /configs", "to")

    return await change_config(manager, name, Proposal("config", make, options))


async def _configs(manager: Manager, name: str) -> list[EarlierConfig]:
    await manager.running.get(name)
    return await manager.recorder.read(lambda recording: recording.changes.configs(name))

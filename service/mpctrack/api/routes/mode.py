"""Manual and auto."""

import contextlib
from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter, Request, Response

from mpctrack.api import schemas
from mpctrack.api.bodies import parse_object, read_body
from mpctrack.api.history import Window, read_history
from mpctrack.api.options import ChangeOptions
from mpctrack.api.routes.common import LOOP, json_response, manager_of
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.modes import Manual, asked_for
from mpctrack.daemon.manager.proposal import Proposal
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision

router = APIRouter(responses=schemas.FAILURES)


@router.get(f"{LOOP}/mode", responses=schemas.gives(schemas.Mode))
async def get_mode(request: Request, name: schemas.Name) -> Response:
    """Which inputs are in manual, and at what values."""
    revision = await manager_of(request).running.get(name)
    return json_response(_view(revision), tag=revision.id)


@router.put(
    f"{LOOP}/mode",
    responses=schemas.gives(schemas.ChangedMode),
    openapi_extra=schemas.takes(schemas.NewMode, {"mode": "auto"}),
)
async def put_mode(request: Request, name: schemas.Name, options: ChangeOptions) -> Response:
    """Put inputs in manual, or give them back. It is in force when this returns."""
    manager, body = manager_of(request), await read_body(request)

    async def manual(old: Revision) -> Manual:
        last = await _last_move(manager, name, old)
        return asked_for(parse_object(body), old.config, old.manual, last)

    outcome = await manager.changes.make(name, Proposal("mode", lambda old: old, options, manual))
    view = _view(outcome.revision) | ({"warnings": outcome.warnings} if outcome.warnings else {})
    if options.dry_run:
        return json_response(view | {"dry_run": True})
    return json_response(view, tag=outcome.revision.id)


def _view(revision: Revision) -> dict[str, Any]:
    return {"mode": revision.mode, "u": revision.manual}


async def _last_move(manager: Manager, name: str, revision: Revision) -> Sequence[float]:
    """After a restart it comes from the recording. Before any step it is the operating point's."""
    await manager.running.answers()
    if last := manager.monitor.counts[name].last:
        return last.u
    with contextlib.suppress(RefusalError):
        found = await manager.recorder.read(lambda db: read_history(db, name, revision, Window(1)))
        if found.steps:
            return found.steps[0].u
    return list(revision.config.plant.u_op)

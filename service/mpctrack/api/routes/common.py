"""What the routes share."""

from typing import Any

import msgspec
from fastapi import Request, Response

from mpctrack.api.streams import Streams
from mpctrack.api.views import loop_view, outcome_view
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.proposal import Proposal

LOOP = "/v1/loops/{name}"


def manager_of(request: Request) -> Manager:
    manager: Manager = request.app.state.manager
    return manager


def streams_of(request: Request) -> Streams:
    streams: Streams = request.app.state.streams
    return streams


def json_response(body: Any, status: int = 200, tag: str | None = None) -> Response:
    headers = None if tag is None else {"ETag": f'"{tag}"'}
    return Response(msgspec.json.encode(body) + b"\n", status, headers, "application/json")


async def change_config(manager: Manager, name: str, proposal: Proposal) -> Response:
    outcome = await manager.changes.make(name, proposal)
    view = await loop_view(manager, name, outcome.revision) | outcome_view(outcome)
    if proposal.options.dry_run:
        return json_response(view | {"dry_run": True})
    return json_response(view, 201 if outcome.created else 200, outcome.revision.key)

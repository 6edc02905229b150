"""What the routes share."""

from typing import Any

import msgspec
from fastapi import Request, Response

from mpctrack.api.streams import Streams
from mpctrack.daemon.manager.manager import Manager

LOOP = "/v1/loops/{name}"


def manager_of(request: Request) -> Manager:
    manager: Manager = request.app.state.manager
    return manager


def streams_of(request: Request) -> Streams:
    streams: Streams = request.app.state.streams
    return streams


def json_response(body: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(body) + b"\n", status, media_type="application/json")

"""The web application: the routes, the dashboard's files, and one form for every error."""

import contextlib
from functools import cache
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.staticfiles import StaticFiles

from mpctrack.api import schemas
from mpctrack.api.errors import error_response
from mpctrack.api.guard import Guard
from mpctrack.api.routes import ROUTERS
from mpctrack.api.streams import Streams
from mpctrack.daemon.addresses import Address
from mpctrack.daemon.manager.manager import Manager
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.settings import Settings
from mpctrack.errors import Error

_DASHBOARD = Path(__file__).parents[1] / "dashboard"
_ROUTES: list[Any] = [route for router in ROUTERS for route in router.routes]


def create_server(
    manager: Manager, streams: Streams, settings: Settings, address: Address
) -> uvicorn.Server:
    config = uvicorn.Config(
        Guard(_create_app(manager, streams), settings, address),
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=60,
    )
    server = uvicorn.Server(config)
    server.capture_signals = contextlib.nullcontext  # type: ignore[assignment, method-assign]
    return server


def _create_app(manager: Manager, streams: Streams) -> FastAPI:
    # The interactive docs are off, since their scripts come from the internet.
    app = FastAPI(docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.manager, app.state.streams = manager, streams
    for router in ROUTERS:
        app.include_router(router)
    app.openapi = _openapi  # type: ignore[method-assign]
    files = StaticFiles(directory=_DASHBOARD, check_dir=False)

    async def dashboard(request: Request) -> Response:
        path = request.path_params.get("path", "index.html")
        return await files.get_response(path, request.scope)

    for path in ("/", "/static/{path:path}"):
        app.add_route(path, dashboard, include_in_schema=False)
    for kind in (Error, HTTPException, RequestValidationError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _refuse)
    return app


@cache
def _openapi() -> dict[str, Any]:
    document = get_openapi(title="mpctrack", version="1", routes=_ROUTES)
    return document | {"components": schemas.components(), "security": [{}, {"bearer": []}]}


async def _refuse(request: Request, error: Exception) -> Response:
    match error:
        case RefusalError():
            return error_response(error)
        case Error():
            return error_response(RefusalError("invalid", str(error), error.field))
        case RequestValidationError():
            field, problem = error.errors()[0]["loc"][1], error.errors()[0]["msg"]
            return error_response(RefusalError("invalid", f"{field}: {problem.lower()}", field))
        case HTTPException(status_code=405):
            allowed = ", ".join(_methods(request))
            refusal = RefusalError("method_not_allowed", f"use {allowed}, not {request.method}")
            return error_response(refusal, {"Allow": allowed})
        case HTTPException():
            return error_response(RefusalError("not_found", "no such route; see /openapi.json"))
        case ClientDisconnect():
            return error_response(RefusalError("bad_request", "the body was cut short"))
    return error_response(RefusalError("internal", "the daemon failed; its log has the cause"))


def _methods(request: Request) -> list[str]:
    """Starlette names only the methods of the first route that has this path."""
    matching = [route for route in _ROUTES if route.path_regex.match(request.scope["path"])]
    return sorted({method for route in matching for method in route.methods}) or ["GET"]

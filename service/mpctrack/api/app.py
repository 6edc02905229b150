"""The web application: the routes, the dashboard's files, and one form for every error."""

from functools import cache
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.utils import get_openapi
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.staticfiles import StaticFiles

from mpctrack.api import schemas
from mpctrack.api.refusals import RefusalError
from mpctrack.api.routes import router
from mpctrack.api.service import Service
from mpctrack.errors import Error

_DASHBOARD = Path(__file__).parents[1] / "dashboard"


def create_app(service: Service) -> FastAPI:
    # The interactive docs are off, since their scripts come from the internet.
    app = FastAPI(docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.service = service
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
    document = get_openapi(title="mpctrack", version="1", routes=router.routes)
    return document | {"components": schemas.components(), "security": [{}, {"bearer": []}]}


async def _refuse(request: Request, error: Exception) -> Response:
    match error:
        case RefusalError():
            return error.response()
        case Error():
            return RefusalError("invalid", str(error), error.field).response()
        case RequestValidationError():
            field, problem = error.errors()[0]["loc"][1], error.errors()[0]["msg"]
            return RefusalError("invalid", f"{field}: {problem.lower()}", field).response()
        case HTTPException(status_code=405):
            allowed = ", ".join(_methods(request))
            refusal = RefusalError("method_not_allowed", f"use {allowed}, not {request.method}")
            return refusal.response({"Allow": allowed})
        case HTTPException():
            return RefusalError("not_found", "no such route; see /openapi.json").response()
        case ClientDisconnect():
            return RefusalError("bad_request", "the body was cut short").response()
    return RefusalError("internal", "the daemon failed; its log has the cause").response()


def _methods(request: Request) -> list[str]:
    """Starlette names only the methods of the first route that has this path."""
    routes: list[Any] = router.routes
    matching = [route for route in routes if route.path_regex.match(request.scope["path"])]
    return sorted({method for route in matching for method in route.methods}) or ["GET"]

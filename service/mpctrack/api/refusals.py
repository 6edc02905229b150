"""Requests that are turned down, and the one form in which they are."""

import json
from collections.abc import Mapping

from starlette.responses import Response

from mpctrack.errors import Error

STATUSES = {
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "unknown_loop": 404,
    "not_found": 404,
    "method_not_allowed": 405,
    "too_many": 409,
    "too_large": 413,
    "invalid": 422,
    "internal": 500,
    "unavailable": 503,
    "not_saved": 507,
}


class RefusalError(Error):
    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(message, field)
        self.code = code

    def response(self, headers: Mapping[str, str] | None = None) -> Response:
        # Escaped to ASCII, because the message may quote text that has no UTF-8 form.
        body = json.dumps({"error": {"code": self.code, "message": str(self), "field": self.field}})
        return Response(body + "\n", STATUSES[self.code], headers, "application/json")

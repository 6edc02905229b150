"""The one form in which a request is turned down."""

import json
from collections.abc import Mapping

from starlette.responses import Response

from mpctrack.daemon.manager.refusals import RefusalError

_STATUSES = {
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "unknown_loop": 404,
    "not_found": 404,
    "method_not_allowed": 405,
    "too_many": 409,
    "cancelled": 409,
    "changed_meanwhile": 412,
    "too_large": 413,
    "invalid": 422,
    "too_slow": 422,
    "internal": 500,
    "unavailable": 503,
    "not_saved": 507,
}


def error_response(refusal: RefusalError, headers: Mapping[str, str] | None = None) -> Response:
    # Escaped to ASCII, because the message may quote text that has no UTF-8 form.
    body = json.dumps(
        {"error": {"code": refusal.code, "message": str(refusal), "field": refusal.field}}
    )
    return Response(body + "\n", _STATUSES[refusal.code], headers, "application/json")

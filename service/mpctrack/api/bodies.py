"""Reads request bodies, within the limits."""

import json
from collections import Counter
from typing import Any

from starlette.requests import Request

from mpctrack.daemon.limits import MAX_BODY_BYTES
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.faults import Fault
from mpctrack.tables.text import decode

TABLE_TYPES = ("text/csv", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet")


async def read_body(request: Request) -> bytes:
    body, size = bytearray(), int(request.headers.get("content-length", 0))
    if size <= MAX_BODY_BYTES:
        async for piece in request.stream():
            body += piece
            if (size := len(body)) > MAX_BODY_BYTES:
                break
    if size > MAX_BODY_BYTES:
        raise RefusalError("too_large", f"the body is over the limit of {MAX_BODY_BYTES} bytes")
    return bytes(body)


def is_table(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith(TABLE_TYPES)


def parse_object(body: bytes) -> dict[str, Any]:
    """Whatever its content type, since `curl -d` calls everything a form.

    NaN and Infinity get through, so that validation can name the key that holds them.
    """
    try:
        document = json.loads(decode(body), object_pairs_hook=_table)
    except RecursionError:
        raise RefusalError("bad_request", "the body is nested too deep") from None
    except Fault as fault:
        raise RefusalError("bad_request", f"the body {fault}") from None
    except ValueError as error:
        problem = f"is not valid JSON: {error}" if body.strip() else "is empty; send a JSON object"
        raise RefusalError("bad_request", f"the body {problem}") from None
    if not isinstance(document, dict):
        raise RefusalError("bad_request", "the body must be a JSON object")
    return document


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0][:100]
        raise RefusalError("bad_request", f"the body has the key {key!r} twice; keep one", key)
    return table

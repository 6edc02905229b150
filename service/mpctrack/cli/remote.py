"""Talks to a running daemon over HTTP."""

import getpass
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

from mpctrack.cli.options import option
from mpctrack.errors import Error

Http = Annotated[str, option("--http", "ADDRESS", "The daemon: PORT, HOST:PORT or a URL.")]
Token = Annotated[str | None, option("--token", "TOKEN", "Its bearer token.")]
TokenFile = Annotated[Path | None, option("--token-file", "FILE", "The same, read from a file.")]
Authority = Annotated[
    Path | None, option("--tls-ca", "FILE", "Use HTTPS, and trust this PEM file.")
]
AsJson = Annotated[bool, option("--json", None, "Print the daemon's answer as it is.")]

_PATIENCE_SECONDS = {"GET": 15, "PUT": 600}
# What tells the answer about each part of a loop from any other.
_KEYS = {
    "": {"name", "states", "inputs", "config"},
    "/reference": {"reference", "reachable"},
    "/mode": {"mode", "u"},
}


class Remote:
    """No proxy is used and no redirect followed, so the token goes only to the daemon."""

    def __init__(
        self, address: str, token: str | None, token_file: Path | None, authority: Path | None
    ) -> None:
        from mpctrack.daemon.addresses import http_url
        from mpctrack.daemon.security import read_token

        self._url = http_url(address, "https" if authority else "http")
        self._authority = authority
        token = read_token(token, token_file)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        with suppress(KeyError, OSError):  # a container's user may have no name
            self._headers["X-User"] = getpass.getuser().encode(errors="replace").decode("latin-1")

    def check_health(self) -> None:
        self._checked(self._call("GET", "/healthz"), {"status"})

    def loops(self) -> Any:
        return self._checked(self._call("GET", "/v1/loops"), {"loops"})

    def get(self, loop: str, part: str = "") -> Any:
        return self._checked(self._call("GET", _path(loop, part)), _KEYS[part])

    def put(self, loop: str, part: str, body: bytes, kind: str = "application/json") -> Any:
        answer = self._call("PUT", _path(loop, part), body, {"Content-Type": kind})
        return self._checked(answer, _KEYS[part])

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around the use of an answer, which may be wrong at any depth."""
        try:
            yield
        except Error:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            raise self._unexpected() from None

    def _checked(self, answer: Any, keys: set[str]) -> Any:
        if not (isinstance(answer, dict) and keys <= answer.keys()):
            raise self._unexpected()
        return answer

    def _unexpected(self) -> Error:
        return Error(
            f"the answer from {self._url} is not what was asked for; check that --http names an "
            "mpctrack daemon of this version"
        )

    def _call(
        self, method: str, path: str, body: bytes | None = None, more: dict[str, str] | None = None
    ) -> Any:
        import http.client
        import ssl

        try:
            url, timeout = urlsplit(self._url), _PATIENCE_SECONDS[method]
            connection = http.client.HTTPConnection(url.netloc, timeout=timeout)
            if url.scheme == "https":
                trust = ssl.create_default_context(cafile=self._authority)
                connection = http.client.HTTPSConnection(url.netloc, timeout=timeout, context=trust)
            with closing(connection):
                connection.request(method, url.path + path, body, self._headers | (more or {}))
                response = connection.getresponse()
                text = response.read()
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "strerror", None) or error
            raise Error(f"no daemon answers at {self._url} ({reason}); see --http") from None
        return self._answer(response.status, text)

    def _answer(self, status: int, text: bytes) -> Any:
        if status == 401:
            raise Error("the daemon's token is missing or wrong; see --token-file")
        try:
            answer = json.loads(text)
            if status < 300:
                return answer
            problem = answer["error"]["message"]
        except (ValueError, LookupError, TypeError, RecursionError):
            problem = f"what answers at {self._url} is not an mpctrack daemon (status {status})"
        raise Error(str(problem))


def _path(loop: str, part: str) -> str:
    if not loop or "/" in loop:  # even a quoted slash leads to another route
        raise Error(f"there is no loop {loop!r}; a loop's name is not empty and has no slash")
    return f"/v1/loops/{quote(loop, safe='', errors='surrogateescape')}{part}"

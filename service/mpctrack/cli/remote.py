"""Talks to a running daemon over HTTP."""

import json
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

from mpctrack.cli.options import option
from mpctrack.errors import Error

Http = Annotated[str, option("--http", "ADDRESS", "The daemon: HOST:PORT or a URL.")]
Token = Annotated[str | None, option("--token", "TOKEN", "Its bearer token.")]
TokenFile = Annotated[Path | None, option("--token-file", "FILE", "The same, read from a file.")]
Authority = Annotated[
    Path | None, option("--tls-ca", "FILE", "Use HTTPS, and trust this PEM file.")
]
AsJson = Annotated[bool, option("--json", None, "Print the daemon's answer as it is.")]

_PATIENCE_SECONDS = {"GET": 15, "PUT": 600}


class Remote:
    """No proxy is used and no redirect followed, so the token goes only to the daemon."""

    def __init__(
        self, address: str, token: str | None, token_file: Path | None, authority: Path | None
    ) -> None:
        from mpctrack.daemon.security import read_token

        scheme = "https" if authority else "http"
        address = address if "://" in address else f"{scheme}://{address}"
        # The daemon's own MPCTRACK_HTTP may say "every interface".
        self._url = address.replace("//0.0.0.0:", "//127.0.0.1:").rstrip("/")
        self._authority = authority
        token = read_token(token, token_file)
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def check_health(self) -> None:
        self._call("GET", "/healthz")

    def loops(self) -> Any:
        return self._call("GET", "/v1/loops")

    def get(self, loop: str, part: str = "") -> Any:
        return self._call("GET", _path(loop, part))

    def put(self, loop: str, part: str, body: bytes, kind: str = "application/json") -> Any:
        return self._call("PUT", _path(loop, part), body, {"Content-Type": kind})

    def _call(
        self, method: str, path: str, body: bytes | None = None, more: dict[str, str] | None = None
    ) -> Any:
        import http.client
        import ssl
        from contextlib import closing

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
            problem = None if status < 300 else answer["error"]["message"]
        except (ValueError, LookupError, TypeError):
            problem = f"what answers at {self._url} is not an mpctrack daemon (status {status})"
        if problem:
            raise Error(problem)
        return answer


def _path(loop: str, part: str) -> str:
    return f"/v1/loops/{quote(loop, safe='', errors='surrogateescape')}{part}"

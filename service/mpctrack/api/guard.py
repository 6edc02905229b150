"""Turns away requests without the token, and those that a page from another site made."""

import hmac
import ipaddress
import re
import socket

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mpctrack.api.errors import error_response
from mpctrack.daemon.addresses import Address
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.settings import Settings

_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d*)?")
_EVERY_RESPONSE = [
    (b"x-content-type-options", b"nosniff"),
    # Framed by another site, the dashboard could be clicked unawares.
    (b"content-security-policy", b"frame-ancestors 'none'"),
    (b"cache-control", b"no-cache"),
]


class Guard:
    def __init__(self, app: ASGIApp, settings: Settings, address: Address) -> None:
        self._app = app
        self._token = settings.token and settings.token.encode()
        self._local = address.is_local
        self._allowed = {host.lower() for host in settings.hosts}
        self._names = {"localhost", *map(_host_of, (settings.http.lower(), *self._allowed))}
        if not self._local:
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_EVERY_RESPONSE]
            await send(message)

        app = self._app
        try:
            self._check(scope["path"], Headers(scope=scope))
        except RefusalError as refusal:
            asks = refusal.code == "unauthorized"
            app = error_response(refusal, {"WWW-Authenticate": "Bearer"} if asks else None)
        await app(scope, receive, send_with_headers)

    def _check(self, path: str, headers: Headers) -> None:
        if path == "/healthz":
            return
        authority = headers.get("host", "localhost").lower()
        if not self._is_ours(_host_of(authority)):
            message = f"this daemon does not answer to {authority[:100]!r}; see --allow-host"
            raise RefusalError("forbidden", message, "Host")
        if "origin" in headers:
            origin = headers["origin"].lower().partition("://")[2]
            if origin != authority and origin not in self._allowed:
                message = "pages from other origins may not use this daemon"
                raise RefusalError("forbidden", message, "Origin")
        if self._token and path != "/" and not path.startswith("/static/"):
            scheme, _, token = headers.get("authorization", "").partition(" ")
            right = hmac.compare_digest(token.strip().encode("latin-1"), self._token)
            if scheme.lower() != "bearer" or not right:
                problem = "the token is wrong" if scheme else "a token is needed"
                message = f"{problem}; send the header `Authorization: Bearer TOKEN`"
                raise RefusalError("unauthorized", message, "Authorization")

    def _is_ours(self, host: str | None) -> bool:
        """Another site can point its own name at this machine, so a name must be a known one."""
        if self._token and not self._local:
            return True  # such a site still lacks the token
        try:
            number = ipaddress.ip_address(host or "")
        except ValueError:
            return host is not None and host in self._names
        return number.is_loopback or not self._local or host in self._names


def _host_of(authority: str) -> str | None:
    match = _AUTHORITY.fullmatch(authority)
    return match and (match[1] or match[2])

"""Reads the addresses that a user gives, and listens on them."""

import errno
import ipaddress
import re
import socket
import stat
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

from mpctrack.errors import Error

_HTTP_EXAMPLE = "8000 or 127.0.0.1:8000"
_EVERY_INTERFACE = {"*": "127.0.0.1", "0": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "[::1]"}


class BusyError(Error):
    """Another process holds an address or a file."""


@dataclass(frozen=True)
class Address:
    """A numeric host and a port, or the path of a Unix socket and None."""

    option: str  # the flag that gave it
    host: str
    port: int | None

    @property
    def is_local(self) -> bool:
        return self.port is None or ipaddress.ip_address(self.host).is_loopback

    @property
    def endpoint(self) -> str:
        return f"ipc://{self}" if self.port is None else f"tcp://{self}"

    @property
    def dialable(self) -> "Address":
        """Where a client on this machine finds it."""
        return replace(self, host={"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host))

    def or_free_port(self) -> "Address":
        try:
            listen(self)[0].close()
        except BusyError:
            return replace(self, port=0)
        return self

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def http_address(text: str) -> Address:
    return _tcp("--http", text.removeprefix("http://").rstrip("/"), _HTTP_EXAMPLE)


def http_url(text: str, scheme: str) -> str:
    """Where a client finds the daemon. `scheme` applies unless the text has its own."""
    given, _, rest = text.strip().rpartition("://")
    place, slash, path = rest.partition("/")
    refusal = Error(f"--http {text!r} is not an address; write it like {_HTTP_EXAMPLE}, or a URL")
    try:
        url = urlsplit(f"{given or scheme}://{_with_host(place)}")
        host, port = url.hostname, url.port
    except ValueError:
        raise refusal from None
    if url.scheme not in ("http", "https") or not host or _is_number(host):
        raise refusal
    place = url.netloc
    if host in _EVERY_INTERFACE:  # as the daemon's own MPCTRACK_HTTP may say
        place = _EVERY_INTERFACE[host] + ("" if port is None else f":{port}")
    return f"{url.scheme}://{place}{slash}{path}".rstrip("/")


def zmq_address(text: str) -> Address:
    if text.startswith("ipc://") and text[6:7] not in ("", "@", "*"):
        return Address("--zmq", text[6:], None)
    return _tcp("--zmq", text.removeprefix("tcp://"), "tcp://127.0.0.1:5555 or ipc:///run/rig")


def listen(address: Address) -> tuple[socket.socket, Address]:
    """A listening socket, and its address with the port that 0 stood for."""
    try:
        if address.port is None:
            listener = _listen_on_path(Path(address.host))
        else:
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            where = (address.host, address.port)
            listener = socket.create_server(where, family=family, backlog=4096)
            address = replace(address, port=listener.getsockname()[1])
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BusyError(
                f"{address} is already in use; stop what listens there, or change {address.option}"
            ) from None
        reason = (error.strerror or str(error)).partition(" (while")[0]
        raise Error(f"cannot listen on {address} ({address.option}): {reason}") from None
    listener.setblocking(False)
    return listener, address


def _with_host(text: str) -> str:
    return f"127.0.0.1:{text}" if text.isdecimal() else text


def _is_number(host: str) -> bool:
    """A misplaced port, which the resolver would turn into an address: 8000 is 0.0.31.64."""
    return re.fullmatch(r"0*[1-9]\d*", host) is not None


def _tcp(option: str, text: str, example: str) -> Address:
    host, _, port = _with_host(text.strip()).rpartition(":")
    port = "0" if port == "*" else port
    is_port = port.isdecimal() and len(port) < 6 and int(port) < 2**16
    if not (host and is_port) or "/" in host or _is_number(host):
        raise Error(f"{option} {text!r} is not an address; write it like {example}")
    try:
        found = socket.getaddrinfo("0.0.0.0" if host == "*" else host.strip("[]"), None)
    except (OSError, UnicodeError):
        raise Error(f"{option} names the host {host!r}, which is not known") from None
    ipv4_first = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Address(option, str(ipv4_first[4][0]), int(port))


def _listen_on_path(path: Path) -> socket.socket:
    if path.exists() and stat.S_ISSOCK(path.stat().st_mode):
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
                path.unlink()  # left by a daemon that was killed
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(str(path))
    listener.listen(4096)
    return listener

"""Reads a bridge's file."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

from mpctrack.bridge.tags import Role, Tag
from mpctrack.faults import SURROGATE, Fault, dotted, shown, suggestion
from mpctrack.tables.documents import read_document
from mpctrack.tables.text import decode, read_bytes

_TABLES: tuple[Role, ...] = ("read", "write", "applied", "setpoint")
_SINGLES: tuple[Role, ...] = ("enable", "heartbeat", "status", "alarms")
_SECRETS = {
    "token": "MPCTRACK_TOKEN",
    "password": "MPCTRACK_PLC_PASSWORD",
    "key_password": "MPCTRACK_PLC_KEY_PASSWORD",
}
_CERTIFICATES = ("certificate", "private_key", "server_certificate")
_OWN_KEYS = {
    "modbus": ("unit",),
    "opc.tcp": ("user", "password_file", "policy", "key_password_file", *_CERTIFICATES),
}
_KEYS = (
    *("loop", "zmq", "http", "keys", "token_file", "tls_ca"),
    *("server", "timeout", "deadline", "coast"),
    *(_TABLES + _SINGLES + _OWN_KEYS["modbus"] + _OWN_KEYS["opc.tcp"]),
)
_PORTS = {"modbus": 502, "opc.tcp": 4840}


@dataclass(frozen=True)
class Login:
    """How the bridge proves itself to an OPC UA server, and the server to it."""

    user: str | None
    password: str | None = field(repr=False)
    policy: str
    certificates: tuple[Path, ...]  # none; or its own, its private key and the server's
    key_password: str | None = field(repr=False)


@dataclass(frozen=True)
class Settings:
    loop: str | None
    zmq: str
    http: SplitResult
    keys: Path | None
    token: str | None = field(repr=False)
    tls_ca: Path | None
    server: SplitResult  # with its port
    unit: int
    login: Login
    timeout: float  # seconds for one request to the PLC
    deadline: float | None  # seconds into a sample after which its move is late
    coast: int  # samples in a row that may go without feedback
    signals: Mapping[Role, Mapping[str, Tag]]
    singles: Mapping[Role, Tag]

    @property
    def tags(self) -> list[Tag]:
        by_signal = [tag for table in self.signals.values() for tag in table.values()]
        return [*by_signal, *self.singles.values()]


def read_settings(path: Path) -> Settings:
    document = read_document(path)
    if not isinstance(document, dict):
        raise Fault(None, "must be a table of keys and values")
    if secret := next((key for key in document if key in _SECRETS), None):
        raise Fault(secret, f"must not be in this file; set {_SECRETS[secret]} or {secret}_file")
    file = _Table(document, _KEYS, path.parent)
    server = _server(file)
    tls_ca = file.path("tls_ca")
    token = file.secret("token")
    if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
        raise Fault("token_file", "or MPCTRACK_TOKEN must hold one word of printable ASCII")
    settings = Settings(
        loop=file.text("loop"),
        zmq=_with_scheme(file.text("zmq") or "127.0.0.1:5555", "tcp"),
        http=_http(file.text("http") or "127.0.0.1:8000", "https" if tls_ca else "http"),
        keys=file.path("keys"),
        token=token,
        tls_ca=tls_ca,
        server=server,
        unit=file.count("unit", 1, 255),
        login=_login(file),
        timeout=file.seconds("timeout") or 2.0,
        deadline=file.seconds("deadline"),
        coast=file.count("coast", 10, 10**9),
        signals={role: _signals(role, document.get(role, {})) for role in _TABLES},
        singles={role: _tag(role, role, document[role]) for role in _SINGLES if role in document},
    )
    for role in "read", "write":
        if not document.get(role):
            raise Fault(role, f'is missing; add a [{role}] table of lines like SIGNAL = "TAG"')
    return settings


class _Table:
    def __init__(
        self, values: Mapping[str, Any], known: Iterable[str], folder: Path = Path(), at: str = ""
    ) -> None:
        self.values, self._folder, self._at = values, folder, at
        for key in values:
            if key not in known:
                raise Fault(at + dotted(key), f"is not a known key; {suggestion(key, [*known])}")

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is None:
            return None
        if not isinstance(value, str) or not value.strip():
            raise self._wrong(key, "text, in quotes")
        if SURROGATE.search(value):
            raise self._wrong(key, "it in a file that is saved as UTF-8")
        return value.strip()

    def number(self, key: str, default: float) -> float:
        value = self.values.get(key, default)
        if type(value) not in (int, float) or not abs(value) < 1e300:
            raise self._wrong(key, "a finite number, without quotes")
        return float(value)

    def seconds(self, key: str) -> float | None:
        if key in self.values and not 0 < self.number(key, math.nan) <= 1e6:
            raise self._wrong(key, "a positive number of seconds, up to 1e6")
        return self.values.get(key)

    def count(self, key: str, default: int, most: int) -> int:
        value = self.number(key, default)
        if not (value.is_integer() and 0 <= value <= most):
            raise self._wrong(key, f"a whole number from 0 to {most}")
        return int(value)

    def path(self, key: str) -> Path | None:
        if (text := self.text(key)) is None:
            return None
        path = self._folder / os.path.expanduser(text)  # noqa: PTH111 - it never raises
        if not os.access(path, os.R_OK):
            raise Fault(key, f"names {path}, which cannot be read; check the path")
        return path

    def secret(self, name: str) -> str | None:
        if (path := self.path(f"{name}_file")) is None:
            return os.environ.get(_SECRETS[name]) or None
        try:
            return decode(read_bytes(path)).strip("\n")
        except Fault as fault:
            raise Fault(f"{name}_file", str(fault)) from None

    def _wrong(self, key: str, wanted: str) -> Fault:
        return Fault(self._at + key, f"is {shown(self.values[key])}; give {wanted}")


def _with_scheme(address: str, scheme: str) -> str:
    return address if "://" in address else f"{scheme}://{address}"


def _split(key: str, address: str, schemes: Iterable[str], example: str) -> SplitResult:
    if "@" in address:  # not shown, since it may hold a password
        raise Fault(key, f"must not hold a user or a password; write it like {example}")
    try:
        url = urlsplit(address)
        if url.scheme in schemes and url.hostname and url.port != 0 and " " not in url.netloc:
            return url
    except ValueError:
        pass
    raise Fault(key, f"is {shown(address)}; write it like {example}")


def _http(address: str, scheme: str) -> SplitResult:
    return _split("http", _with_scheme(address, scheme), ("http", "https"), "127.0.0.1:8000")


def _server(file: _Table) -> SplitResult:
    example = "opc.tcp://127.0.0.1:4840 or modbus://127.0.0.1:502"
    if (address := file.text("server")) is None:
        raise Fault("server", f"is missing; give the PLC's address, like {example}")
    url = _split("server", address, _PORTS, example)
    if url.scheme == "modbus" and (url.path.strip("/") or url.query):
        raise Fault("server", "must end with the port; give the device's number as unit = 1")
    for scheme, keys in _OWN_KEYS.items():
        if scheme != url.scheme and (foreign := [key for key in keys if key in file.values]):
            raise Fault(foreign[0], f"is only for {scheme}:// servers; remove it")
    return (
        url if url.port else url._replace(netloc=f"{url.netloc.rstrip(':')}:{_PORTS[url.scheme]}")
    )


def _login(file: _Table) -> Login:
    paths = {key: path for key in _CERTIFICATES if (path := file.path(key))}
    secured = paths or "policy" in file.values or "key_password_file" in file.values
    if secured and (absent := [key for key in _CERTIFICATES if key not in paths]):
        raise Fault(absent[0], f"is missing; encryption needs all of {', '.join(_CERTIFICATES)}")
    user, password = file.text("user"), file.secret("password")
    if user and password is None:
        raise Fault("user", f"needs a password; set {_SECRETS['password']} or password_file")
    if not user and "password_file" in file.values:
        raise Fault("user", "is missing; give the name that goes with password_file")
    policy = file.text("policy") or "Basic256Sha256"
    return Login(user, password, policy, tuple(paths.values()), file.secret("key_password"))


def _signals(role: Role, table: object) -> dict[str, Tag]:
    if not isinstance(table, dict):
        raise Fault(role, f'must be a table: [{role}], then lines like SIGNAL = "TAG"')
    return {name: _tag(role, dotted(role, name), entry) for name, entry in table.items()}


def _tag(role: Role, where: str, entry: Any) -> Tag:
    known = ("tag", "scale", "offset") if role in _TABLES else ("tag",)
    given = dict(entry) if isinstance(entry, dict) else {"tag": entry}
    if type(given.get("tag")) is int:  # a Modbus reference number, such as 40001
        given["tag"] = str(given["tag"])
    table = _Table(given, known, at=f"{where}.")
    if (address := table.text("tag")) is None:
        raise Fault(f"{where}.tag", "is missing; give the tag's address")
    if (scale := table.number("scale", 1)) == 0:
        raise Fault(f"{where}.scale", "is 0; give the engineering units of one raw count")
    return Tag(role, where, address, scale, table.number("offset", 0))

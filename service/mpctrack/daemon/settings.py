"""What a daemon is started with."""

from dataclasses import dataclass, field
from pathlib import Path

DEFAULT_ZMQ = "tcp://127.0.0.1:5555"
DEFAULT_HTTP = "127.0.0.1:8000"
DEFAULT_RECORD_MB = 256


@dataclass(frozen=True)
class Curve:
    """The daemon's secret key and the public keys of the plants that may connect, in Z85."""

    secret: bytes = field(repr=False)
    clients: frozenset[bytes]


@dataclass(frozen=True)
class Settings:
    configs: tuple[str, ...]
    zmq: str = DEFAULT_ZMQ
    http: str = DEFAULT_HTTP
    state: Path | None = None
    record: Path | None = None
    record_bytes: int = DEFAULT_RECORD_MB * 2**20
    token: str | None = field(default=None, repr=False)
    curve: Curve | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    hosts: tuple[str, ...] = ()  # further names that HTTP requests may be addressed to
    insecure: bool = False
    log_level: str = "info"


def recording_beside(state: Path) -> Path:
    return Path(f"{state}.recording")

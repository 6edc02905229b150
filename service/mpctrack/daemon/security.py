"""Keys and tokens, and the rule that an address open to others needs them."""

import os
import re
import secrets
import tempfile
from pathlib import Path

from mpctrack.daemon.addresses import Address
from mpctrack.daemon.logs import log
from mpctrack.daemon.settings import Curve, Settings
from mpctrack.errors import Error

KEY_FILES = ("server.key", "server.key_secret", "client.key", "client.key_secret", "token")


def check_exposure(settings: Settings, zmq: Address, http: Address) -> None:
    open_doors = [
        (address, remedy)
        for address, lock, remedy in (
            (http, settings.token, "a token (--token-file)"),
            (zmq, settings.curve, "CURVE keys (--keys)"),
        )
        if lock is None and not address.is_local
    ]
    if open_doors and not settings.insecure:
        needs = " and ".join(f"{at.option} {at} needs {remedy}" for at, remedy in open_doors)
        raise Error(
            f"other machines could move the plant: {needs}; "
            "`mpctrack keys DIR` makes them, or pass --insecure"
        )
    for address, _ in open_doors:
        log.warning("anyone who can reach %s can move the plant (--insecure)", address)


def make_keys(folder: Path) -> None:
    """Write KEY_FILES, readable by their owner only."""
    from zmq.auth import create_certificates

    if taken := [name for name in KEY_FILES if os.path.lexists(folder / name)]:
        raise Error(f"{folder / taken[0]} exists, and keys are never overwritten")
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as private:
        for side in ("server", "client"):
            create_certificates(private, side)
        Path(private, "token").write_text(secrets.token_hex(32) + "\n")
        for name in KEY_FILES:
            Path(private, name).chmod(0o600)
            Path(private, name).rename(folder / name)


def read_curve(folder: Path) -> Curve:
    """Every public key in the folder, but for the server's own, admits a plant."""
    _, secret = _certificate(folder / "server.key_secret")
    if secret is None:
        raise Error(f"{folder / 'server.key_secret'} holds no secret key")
    clients = [path for path in folder.glob("*.key") if path.name != "server.key"]
    if not clients:
        raise Error(f"{folder} holds no client.key, so no plant could connect")
    return Curve(secret, frozenset(_certificate(path)[0] for path in clients))


def read_token(token: str | None, file: Path | None) -> str | None:
    if file is not None:
        if token is not None:
            raise Error("give either a token or a token file, not both")
        data = file.read_bytes()
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        token = data.decode(encoding, "replace").strip()
    if token is not None and not re.fullmatch(r"[!-~]+", token):
        raise Error(f"{file or '--token'}: a token is one word of printable ASCII")
    return token


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    if not path.is_file():
        raise Error(f"{path} is missing; `mpctrack keys DIR` makes a folder of keys")
    try:
        keys = load_certificate(path)
    except (ValueError, IndexError):
        keys = (b"", None)
    if not all(key is None or re.fullmatch(rb"[^\s\"',;\\_`|~]{40}", key) for key in keys):
        raise Error(f"{path} is not a ZeroMQ certificate")
    return keys

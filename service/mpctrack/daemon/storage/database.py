"""Opens the daemon's SQLite files, and leaves alone any file that it does not understand."""

import fcntl
import os
import sqlite3
import struct
from dataclasses import dataclass
from pathlib import Path

from mpctrack.daemon.addresses import BusyError
from mpctrack.errors import Error

_MAGIC = b"SQLite format 3\0"
_HEADER = struct.Struct(">16s44xi4xi")  # magic, user_version, application_id


@dataclass(frozen=True)
class Format:
    title: str
    application_id: int
    version: int
    schema: str

    def describes(self, path: Path) -> bool:
        return _header(path)[::2] == (_MAGIC, self.application_id)

    def check(self, path: Path) -> None:
        """Read the header as plain bytes, since even opening a database can write to it."""
        if not self.describes(path):
            raise Error(f"{path} is damaged, or is not an mpctrack {self.title}")
        if (version := _header(path)[1]) != self.version:
            raise Error(
                f"{path} is a {self.title} of format {version}, written by a newer mpctrack; "
                f"this one reads format {self.version}"
            )

    def open(self, path: Path | None) -> sqlite3.Connection:
        """Create the file if it is missing or empty. None is a nameless temporary file."""
        if path is not None and path.exists() and path.stat().st_size:
            self.check(path)
        name = "" if path is None else path.absolute()
        db = sqlite3.connect(name, timeout=2, check_same_thread=False)
        # Asked of SQLite, because it may just have undone a creation that a crash cut short.
        if db.execute("PRAGMA application_id").fetchone()[0] == 0:
            db.executescript(
                f"BEGIN; PRAGMA application_id = {self.application_id};"
                f"PRAGMA user_version = {self.version}; {self.schema}; COMMIT"
            )
        return db


def claim(path: Path) -> int:
    """A descriptor that keeps other daemons off the file for as long as any process holds it."""
    if path.is_dir():
        raise Error(f"{path} is a folder; give a file's name")
    try:
        lock = os.open(f"{path.resolve()}.lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        raise BusyError(f"{path} is in use by another daemon") from None
    return lock


def _header(path: Path) -> tuple[bytes, int, int]:
    with path.open("rb") as file:
        return _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))

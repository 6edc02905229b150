"""The state file: every loop as it was last accepted."""

import hashlib
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from mpctrack.daemon.database import Format
from mpctrack.errors import Error

STATE = Format(
    title="state file",
    application_id=0x6D706373,
    version=1,
    schema="""CREATE TABLE loops (
        name TEXT PRIMARY KEY, config TEXT, reference TEXT, origin TEXT, checksum TEXT NOT NULL
    )""",
)


class StoreError(Error):
    """A change could not be made durable."""


@dataclass(frozen=True)
class Record:
    """One loop. A removed loop has no config, and is remembered only if a file would revive it."""

    name: str
    config: str | None  # JSON, without the name
    reference: str | None  # JSON
    origin: str | None  # the digest of the config in the loop's file, when it was last read

    @property
    def is_void(self) -> bool:
        return self.config is None and self.origin is None

    @property
    def row(self) -> tuple[str | None, ...]:
        columns = (self.name, self.config, self.reference, self.origin)
        return (*columns, digest(*(column or "" for column in columns)))


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


class Store:
    """Use it from one thread at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._db = STATE.open(path)
            self.found = self._read()
            # With a rollback journal, the one file is the whole state and can be copied.
            self._db.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL")
            self._inode = path.stat().st_ino
        except (sqlite3.DatabaseError, OSError, ValueError, TypeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if isinstance(error, OSError) or code in _NOT_DAMAGE:
                raise Error(f"cannot use the state file {path}: {error}") from None
            raise Error(
                f"the state file {path} is damaged ({error}); restore a copy, or move it away"
            ) from None

    def save(self, records: list[Record]) -> None:
        """All of them are on the disk when this returns, or none is."""
        try:
            if self._path.stat().st_ino != self._inode:
                raise OSError("the file was replaced")
            with self._db:
                for record in records:
                    if record.is_void:
                        self._db.execute("DELETE FROM loops WHERE name = ?", (record.name,))
                    else:
                        self._db.execute("REPLACE INTO loops VALUES (?, ?, ?, ?, ?)", record.row)
        except (sqlite3.Error, OSError) as error:
            raise StoreError(f"cannot save to {self._path} ({error}); nothing changed") from None

    def _read(self) -> list[Record]:
        if self._db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
            raise ValueError("it fails SQLite's integrity check")
        rows = self._db.execute("SELECT * FROM loops ORDER BY name").fetchall()
        records = [Record(*row[:-1]) for row in rows]
        if [record.row for record in records] != rows:
            raise ValueError("a loop does not match its checksum")
        return records


_NOT_DAMAGE = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
)

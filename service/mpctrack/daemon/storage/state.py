"""The state file: every loop as it was last accepted."""

import hashlib
import os
import shutil
import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path

from mpctrack.daemon.logs import log
from mpctrack.daemon.storage.database import Format
from mpctrack.daemon.storage.reserve import Reserve
from mpctrack.errors import Error

STATE = Format(
    title="state file",
    application_id=0x6D706373,
    version=1,
    schema="""CREATE TABLE loops (
        name TEXT PRIMARY KEY, config TEXT, reference TEXT, origin TEXT, checksum TEXT NOT NULL
    )""",
)
# Made when a loop is first put in manual. A loop's checksum covers its row here.
_MODES = "CREATE TABLE IF NOT EXISTS modes (name TEXT PRIMARY KEY, manual TEXT NOT NULL)"


class SaveError(Error):
    """A change could not be made durable."""


@dataclass(frozen=True)
class SavedLoop:
    """One loop. A removed loop has no config, and is remembered only if a file would revive it."""

    name: str
    config: str | None  # JSON, without the name
    reference: str | None  # JSON
    origin: str | None  # the digest of the config in the loop's file, when it was last read
    manual: str | None = None  # JSON: the inputs that are in manual, if any, with their values

    @property
    def is_void(self) -> bool:
        return self.config is None and self.origin is None

    @property
    def row(self) -> tuple[str | None, ...]:
        columns = (self.name, self.config, self.reference, self.origin)
        checked = (*columns, self.manual) if self.manual else columns
        return (*columns, digest(*(column or "" for column in checked)))


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:32]


class _DamageError(Error):
    """The file can be read, but not as a state file of this version."""


class StateFile:
    """Use it from one thread at a time.

    The file is believed only when the daemon starts. From then on the running loops are the
    truth, and a file that no longer holds them is written again.
    """

    def __init__(self, path: Path, running: list[SavedLoop] | None = None) -> None:
        """With `running` it never fails, since control must go on without the file."""
        self._path, self._reserve = path, Reserve(path)
        self._db: sqlite3.Connection | None = None
        self._stamp: tuple[int, ...] | None = None  # of the file when it last held the records
        self.found = self._first_read() if running is None else running
        self._records = {record.name: record for record in self.found}
        if running is not None:
            try:
                self._mend()
            except (sqlite3.Error, OSError) as error:
                log.error(
                    "cannot use the state file %s (%s); the loops run on, but changes are "
                    "refused until it can be written",
                    *(path, error),
                )
        self._reserve.fill()

    def save(self, records: list[SavedLoop]) -> None:
        """All of them are on the disk when this returns, or none is."""
        try:
            try:
                self._save(records)
            except (sqlite3.Error, OSError):
                with self._reserve.released():
                    self._save(records)
        except (sqlite3.Error, OSError) as error:
            raise SaveError(f"cannot save to {self._path} ({error}); nothing changed") from None
        for record in records:
            self._records[record.name] = record
            if record.is_void:
                del self._records[record.name]

    def try_writing(self) -> None:
        """Raises SaveError unless a change could be saved now."""
        self.save(list(self._records.values())[:1])

    def _save(self, records: list[SavedLoop]) -> None:
        if self._stamp is None or self._stamp != _stamp(self._path):
            self._mend()
        self._write(records)

    def _first_read(self) -> list[SavedLoop]:
        try:
            if self._path.is_file() and not self._path.stat().st_size:
                log.warning("the state file %s is empty, so no loop is restored", self._path)
            found = self._open()
            self._stamp = _stamp(self._path)
        except (sqlite3.Error, OSError) as error:
            raise Error(f"cannot use the state file {self._path}: {error}") from None
        return found

    def _mend(self) -> None:
        """Make the file hold the running loops. Whatever else it held is kept in a copy."""
        path, self._stamp = self._path, None
        loss = "is missing" if not path.exists() else "" if path.stat().st_size else "is empty"
        try:
            found = self._open()
        except _DamageError:
            loss, found = f"is damaged or of another format (kept as {_keep_copy(path)})", []
            os.truncate(path, 0)  # in place, which keeps its permissions and any link to it
            self._open()
        if not loss and set(found) != set(self._records.values()):
            loss = f"differs from the running loops (kept as {_keep_copy(path)})"
        if loss:
            voids = [SavedLoop(record.name, None, None, None) for record in found]
            self._write([*voids, *self._records.values()])
            log.warning("the state file %s %s; the running loops were saved to it", path, loss)
        self._stamp = _stamp(path)

    def _open(self) -> list[SavedLoop]:
        if self._db is not None:
            self._db.close()
        try:
            self._db = STATE.open(self._path)
            found = _read(self._db)
            # With a rollback journal, the one file is the whole state and can be copied.
            self._db.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL")
        except Error as error:
            raise _DamageError(str(error)) from None
        except (sqlite3.DatabaseError, ValueError, TypeError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in _NOT_DAMAGE:
                raise
            raise _DamageError(
                f"the state file {self._path} is damaged ({error}); restore a copy, or move it away"
            ) from None
        return found

    def _write(self, records: list[SavedLoop]) -> None:
        assert self._db is not None
        inode = self._path.stat().st_ino
        with self._db:
            for record in records:
                if record.is_void:
                    self._db.execute("DELETE FROM loops WHERE name = ?", (record.name,))
                else:
                    self._db.execute("REPLACE INTO loops VALUES (?, ?, ?, ?, ?)", record.row)
                if record.manual:
                    self._db.execute(_MODES)
                    self._db.execute(
                        "REPLACE INTO modes VALUES (?, ?)", (record.name, record.manual)
                    )
                elif _has_modes(self._db):
                    self._db.execute("DELETE FROM modes WHERE name = ?", (record.name,))
        if (stamp := _stamp(self._path)) is None or stamp[0] != inode:
            raise OSError("the file was replaced meanwhile")
        self._stamp = stamp


def _read(db: sqlite3.Connection) -> list[SavedLoop]:
    if db.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
        raise ValueError("it fails SQLite's integrity check")
    rows = db.execute("SELECT * FROM loops ORDER BY name").fetchall()
    modes = dict(db.execute("SELECT name, manual FROM modes")) if _has_modes(db) else {}
    records = [replace(SavedLoop(*row[:-1]), manual=modes.get(row[0])) for row in rows]
    if [record.row for record in records] != rows:
        raise ValueError("a loop does not match its checksum")
    return records


def _has_modes(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM sqlite_master WHERE name = 'modes'").fetchone() is not None


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Changes when the file is replaced or written, even by a copy that keeps its date."""
    try:
        status = path.stat()
        with path.open("rb") as file:
            commits = int.from_bytes(file.read(28)[24:])  # SQLite's count; file times are coarse
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns, commits


def _keep_copy(path: Path) -> Path:
    """Named by its contents, so that it replaces no other copy and a retry adds none."""
    with path.open("rb") as file:
        copy = Path(f"{path}.found-{hashlib.file_digest(file, 'sha256').hexdigest()[:8]}")
    shutil.copy(path, copy)
    with copy.open("rb") as file:
        os.fsync(file.fileno())
    return copy


_NOT_DAMAGE = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_READONLY,
)

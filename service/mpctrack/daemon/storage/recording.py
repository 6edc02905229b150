"""The recording: chunks of steps in SQLite, of which the oldest make room for the newest."""

import contextlib
import math
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import msgspec

from mpctrack.daemon.storage.alarm_log import AlarmEvent, AlarmLog
from mpctrack.daemon.storage.change_log import ChangeLog, EarlierConfig
from mpctrack.daemon.storage.database import Format
from mpctrack.daemon.storage.steps import Chunk

RECORDING = Format(
    title="recording",
    application_id=0x6D706372,
    version=1,
    schema="""
    CREATE TABLE configs (key TEXT PRIMARY KEY, signals TEXT NOT NULL, config TEXT NOT NULL);
    CREATE TABLE revisions (
        revision TEXT PRIMARY KEY, last_checkpoint INTEGER NOT NULL,
        key TEXT NOT NULL, reference TEXT NOT NULL
    );
    CREATE TABLE chunks (
        id INTEGER PRIMARY KEY, loop TEXT NOT NULL, revision TEXT NOT NULL, time REAL NOT NULL,
        serial INTEGER NOT NULL, change TEXT, memory BLOB, count INTEGER NOT NULL,
        steps BLOB NOT NULL
    );
    CREATE INDEX chunks_by_loop ON chunks (loop)""",
)

_PAGE_BYTES = 4096
_LEFT_FREE_BYTES = 2**19  # of the disk, for the state file
_NEARLY_FULL_PAGES = 64
_PAGE_OF_CHUNKS = 200
_COLUMNS = "loop, revision, time, serial, change, memory, count, steps"


class Texts(NamedTuple):
    """A revision as JSON."""

    signals: str
    config: str
    reference: str


class Described(Protocol):
    """What the recording needs to know of a revision."""

    @property
    def id(self) -> str: ...
    @property
    def key(self) -> str: ...
    @property
    def texts(self) -> Texts: ...


class Reader:
    """Reads in short queries, so that it never holds up a daemon that is writing."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    @staticmethod
    def open(path: Path) -> "Reader":
        RECORDING.check(path)
        return Reader(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))

    def loops(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT DISTINCT loop FROM chunks")]

    def chunks(self, loop: str, *, newest_first: bool = False) -> Iterator[Chunk]:
        low, high = 0, self._one("SELECT max(id) FROM chunks") or 0
        query = (
            f"SELECT id, {_COLUMNS} FROM chunks WHERE loop = ? AND id BETWEEN ? AND ? "
            f"ORDER BY id {'DESC' if newest_first else 'ASC'} LIMIT {_PAGE_OF_CHUNKS}"
        )
        while rows := self._db.execute(query, (loop, low, high)).fetchall():
            yield from (Chunk(*row[1:]) for row in rows)
            low, high = (low, rows[-1][0] - 1) if newest_first else (rows[-1][0] + 1, high)

    def revision(self, revision: str) -> Texts | None:
        """None if it was trimmed away."""
        query = "SELECT signals, config, reference FROM revisions JOIN configs USING (key)"
        row = self._db.execute(f"{query} WHERE revision = ?", (revision,)).fetchone()
        return None if row is None else Texts(*row)

    def close(self) -> None:
        self._db.close()

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]


class Writer(Reader):
    """Use it from one thread at a time."""

    def __init__(self, path: Path | None, max_bytes: int) -> None:
        super().__init__(RECORDING.open(path))
        self._path = path and path.resolve()
        pages = max_bytes // _PAGE_BYTES
        self._log_pages = min(1000, pages // 8)
        self._max_pages = pages - 2 * self._log_pages  # the rest is for the write-ahead log
        self._db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
            "PRAGMA busy_timeout = 100"
        )
        self._one("SELECT count(*) FROM configs")  # fails now if the file is damaged
        self.changes, self.alarms = ChangeLog(self._db), AlarmLog(self._db)
        self.disk_is_full = False  # at the last write

    def shrink(self) -> None:
        """Give back the space above the cap, of a file that was written under a higher one."""
        if self._one("PRAGMA page_count") > self._max_pages:
            self._make_room(self._max_pages)
            self._db.execute("VACUUM")
            self._bound_log(0)

    def append(
        self,
        batch: Sequence[tuple[Chunk, Described | None]],
        alarms: Sequence[tuple[str, AlarmEvent]] = (),
    ) -> None:
        """Write all of them or none. A revision is None if the API process does not know it."""
        pages, log_pages = self._room()
        self._bound_log(log_pages)
        self._make_room(pages - sum(chunk.size for chunk, _ in batch) // _PAGE_BYTES)
        self._bound_log(log_pages)
        rows = [msgspec.structs.astuple(chunk)[:8] for chunk, _ in batch]
        with self._db:
            first = (self._one("SELECT max(id) FROM chunks") or 0) + 1
            self._db.executemany(f"INSERT INTO chunks ({_COLUMNS}) VALUES (?,?,?,?,?,?,?,?)", rows)
            self.alarms.add(alarms)
            checkpoints = {
                revision: number
                for number, (chunk, revision) in enumerate(batch, first)
                if revision is not None and chunk.memory is not None
            }
            for revision, number in checkpoints.items():
                self._describe(revision, number)
            for chunk, described in batch:
                if chunk.details is not None:
                    self._note_change(chunk, chunk.details, described)

    def close(self) -> None:
        """Leave one self-contained file."""
        with contextlib.suppress(sqlite3.Error):
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        super().close()

    def _describe(self, revision: Described, checkpoint: int) -> None:
        signals, config, reference = revision.texts
        self._db.execute(
            "INSERT OR IGNORE INTO configs VALUES (?, ?, ?)", (revision.key, signals, config)
        )
        self._db.execute(
            "REPLACE INTO revisions VALUES (?, ?, ?, ?)",
            (revision.id, checkpoint, revision.key, reference),
        )

    def _note_change(self, chunk: Chunk, details: bytes, revision: Described | None) -> None:
        self.changes.add(chunk.loop, chunk.time, details)
        if revision is not None and chunk.change in ("started", "config"):
            config = revision.texts.config.encode()
            self.changes.add_config(
                chunk.loop, EarlierConfig(revision.key, chunk.time, details, config)
            )

    def _room(self) -> tuple[int, int]:
        """Pages for the file and for its log. On a disk that is nearly full, it stops growing."""
        if self._path is None:
            return self._max_pages, self._log_pages
        free = (shutil.disk_usage(self._path.parent).free - _LEFT_FREE_BYTES) // _PAGE_BYTES
        self.disk_is_full = free < _NEARLY_FULL_PAGES
        log_pages = max(min(self._log_pages, free // 4), 0)
        most = self._one("PRAGMA page_count") + max(free - 2 * log_pages, 0)
        return min(self._max_pages, most), log_pages

    def _bound_log(self, pages: int) -> None:
        """While a reader needs what is in the log, the log cannot be emptied, and only grows."""
        log = Path(f"{self._path}-wal")
        is_full = (
            self._path is not None and log.exists() and log.stat().st_size > pages * _PAGE_BYTES
        )
        if is_full and self._one("PRAGMA wal_checkpoint(TRUNCATE)"):
            raise sqlite3.OperationalError("another program keeps a read of the recording open")

    def _make_room(self, pages: int) -> None:
        while (used := self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")) > pages:
            first, last = (self._one(f"SELECT {end}(id) FROM chunks") for end in ("min", "max"))
            if first is None:
                return
            kept = first + int((last - first) * max(0.02, 0.5 * (1 - max(pages, 0) / used))) + 1
            with self._db:
                self._db.execute("DELETE FROM chunks WHERE id < ?", (kept,))
                self._db.execute("DELETE FROM revisions WHERE last_checkpoint < ?", (kept,))
                self._db.execute("DELETE FROM configs WHERE key NOT IN (SELECT key FROM revisions)")
                # Loops' chunks are written a little out of order.
                oldest = self._one(
                    "SELECT min(time) FROM (SELECT time FROM chunks ORDER BY id LIMIT 1000)"
                )
                self.alarms.trim(oldest or math.inf)
                self.changes.trim(oldest or math.inf, self._max_pages * _PAGE_BYTES // 8)

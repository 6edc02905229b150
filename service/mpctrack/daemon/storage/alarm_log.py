"""When alarms came on and went off, in a table of the recording that a replay does not need."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

_SCHEMA = """
CREATE TABLE IF NOT EXISTS alarms (
    loop TEXT, time REAL, code TEXT, signal TEXT, message TEXT, is_on INTEGER
);
CREATE INDEX IF NOT EXISTS alarms_by_loop ON alarms (loop, time)"""

_MOST_READ = 10_000


class AlarmEvent(NamedTuple):
    time: float
    code: str
    signal: str | None
    message: str
    on: bool


class AlarmLog:
    """The caller commits."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        db.executescript(_SCHEMA)

    def between(self, loop: str, start: float, end: float) -> list[AlarmEvent]:
        """The latest ones, oldest first."""
        rows = self._db.execute(
            "SELECT time, code, signal, message, is_on FROM alarms "
            "WHERE loop = ? AND time >= ? AND time < ? ORDER BY time DESC, rowid DESC LIMIT ?",
            (loop, start, end, _MOST_READ),
        ).fetchall()
        return [AlarmEvent(*row)._replace(on=bool(row[-1])) for row in reversed(rows)]

    def add(self, events: Iterable[tuple[str, AlarmEvent]]) -> None:
        rows = ((loop, *event) for loop, event in events)
        self._db.executemany("INSERT INTO alarms VALUES (?, ?, ?, ?, ?, ?)", rows)

    def trim(self, before: float) -> None:
        self._db.execute("DELETE FROM alarms WHERE time < ?", [before])

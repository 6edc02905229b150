"""Who changed what, and each loop's latest configs, in two tables of the recording.

A recording needs neither to be replayed, so one that lacks them is of the same format.
"""

import sqlite3
from typing import NamedTuple

_SCHEMA = """
CREATE TABLE IF NOT EXISTS changes (time REAL, loop TEXT, details BLOB, PRIMARY KEY (time, loop));
CREATE TABLE IF NOT EXISTS earlier_configs (
    id INTEGER PRIMARY KEY, loop TEXT, key TEXT, time REAL, details BLOB, config BLOB
);
CREATE INDEX IF NOT EXISTS earlier_configs_by_loop ON earlier_configs (loop)"""

_CONFIGS_PER_LOOP = 20


class EarlierConfig(NamedTuple):
    key: str
    time: float  # from when it ran
    details: bytes  # JSON
    config: bytes  # JSON


class ChangeLog:
    """The caller commits."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        db.executescript(_SCHEMA)

    def details(self, loop: str, time: float) -> bytes | None:
        query = "SELECT details FROM changes WHERE time = ? AND loop = ?"
        return next((details for (details,) in self._db.execute(query, (time, loop))), None)

    def configs(self, loop: str) -> list[EarlierConfig]:
        """Newest first."""
        query = "SELECT key, time, details, config FROM earlier_configs WHERE loop = ?"
        return [
            EarlierConfig(*row) for row in self._db.execute(f"{query} ORDER BY id DESC", [loop])
        ]

    def add(self, loop: str, time: float, details: bytes) -> None:
        self._db.execute("REPLACE INTO changes VALUES (?, ?, ?)", (time, loop, details))

    def add_config(self, loop: str, earlier: EarlierConfig) -> None:
        newest_first = "FROM earlier_configs WHERE loop = ? ORDER BY id DESC"
        if self._db.execute(f"SELECT key {newest_first}", [loop]).fetchone() != (earlier.key,):
            self._db.execute(
                "INSERT INTO earlier_configs VALUES (NULL,?,?,?,?,?)", (loop, *earlier)
            )
            surplus = f"SELECT id {newest_first} LIMIT -1 OFFSET {_CONFIGS_PER_LOOP}"
            self._db.execute(f"DELETE FROM earlier_configs WHERE id IN ({surplus})", [loop])

    def trim(self, before: float, config_bytes: int) -> None:
        """Changes go with their steps. Configs stay longer, as far as `config_bytes` hold them."""
        self._db.execute("DELETE FROM changes WHERE time < ?", [before])
        self._db.execute(
            """DELETE FROM earlier_configs WHERE id IN (SELECT id FROM (
                SELECT id, sum(length(config) + length(details)) OVER (ORDER BY id DESC) AS bytes
                FROM earlier_configs
            ) WHERE bytes > ?)""",
            [config_bytes],
        )

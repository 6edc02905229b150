"""A loop's recorded steps and changes, as JSON or CSV."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import msgspec

from mpctrack.api.table import steps_as_csv
from mpctrack.api.views import names_view, step_view
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.alarm_log import AlarmEvent
from mpctrack.daemon.storage.recording import Writer
from mpctrack.daemon.storage.steps import Chunk, Step

_MAX_BYTES = 32 * 2**20  # of steps as they are stored, and again of changes
_MAX_CHANGES = 10_000
_NO_DETAILS = b'{"by": null, "address": null, "values": [], "reason": null}'


@dataclass(frozen=True)
class Window:
    """Which steps are wanted. Times are in seconds."""

    limit: int
    before: float = math.inf
    after: float = -math.inf
    spacing: float = 0.0


@dataclass
class History:
    revision: Revision
    steps: list[Step] = field(default_factory=list)
    changes: list[dict[str, Any]] = field(default_factory=list)
    alarms: list[AlarmEvent] = field(default_factory=list)
    reference: str = "null"  # JSON: at the oldest step

    def to_json(self) -> bytes:
        body = {
            "reference": msgspec.Raw(self.reference),
            "steps": list(map(step_view, self.steps)),
            "changes": self.changes,
            "alarms": [event._asdict() for event in self.alarms],
        }
        return msgspec.json.encode(names_view(self.revision.config) | body)

    def to_csv(self) -> bytes:
        return steps_as_csv(self.revision.config, self.steps)


def read_history(recording: Writer, name: str, revision: Revision, window: Window) -> History:
    """The newest steps, back to where the loop had other signals."""
    found, start = History(revision), window.before
    steps, changes = found.steps, found.changes
    texts, controller = cache(recording.revision), cache(_controller)
    present = revision.texts
    room = change_room = _MAX_BYTES
    for chunk in recording.chunks(name, newest_first=True):
        if chunk.time >= window.before:
            continue
        stored = present if chunk.revision == revision.id else texts(chunk.revision)
        if stored is None:
            continue
        if stored.signals != present.signals:
            break
        count = len(steps)
        _take(chunk, window, steps)
        if count < min(len(steps), window.limit):
            found.reference = stored.reference
            room -= len(chunk.steps) * (len(steps) - count) // chunk.count
        if len(steps) > window.limit or room < 0:
            start = steps[: window.limit][-1].time
            break
        start = max(chunk.time, window.after)
        if chunk.time <= window.after:
            break
        if chunk.change and change_room > 0 and len(changes) < _MAX_CHANGES:
            tuning, reference = controller(stored.config), msgspec.Raw(stored.reference)
            details = recording.changes.details(name, chunk.time) or _NO_DETAILS
            change_room -= len(tuning) + len(reference) + len(details)
            when = msgspec.json.decode(details) | {"time": chunk.time, "change": chunk.change}
            now = {"reference": reference, "controller": tuning, "manual": _manual(chunk)}
            changes.append(when | now)
    found.steps, found.changes = steps[: window.limit][::-1], changes[::-1]
    found.alarms = recording.alarms.between(name, start, window.before)
    return found


def _take(chunk: Chunk, window: Window, steps: list[Step]) -> None:
    """Add to the steps, which are newest first."""

    def is_too_near(time: float) -> bool:
        return bool(window.spacing and steps) and time > steps[-1].time - window.spacing

    if not is_too_near(chunk.time):
        for step in reversed(chunk.unpack()):
            if window.after < step.time < window.before and not is_too_near(step.time):
                steps.append(step)


def _manual(chunk: Chunk) -> msgspec.Raw:
    memory = msgspec.json.decode(chunk.memory or b"null", type=dict[str, msgspec.Raw] | None)
    return msgspec.Raw(bytes((memory or {}).get("manual", b"{}")))


def _controller(config: str) -> msgspec.Raw:
    tables = msgspec.json.decode(config, type=dict[str, msgspec.Raw])
    return tables.get("controller", msgspec.Raw(b"{}"))

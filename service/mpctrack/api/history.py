"""A loop's recorded steps and changes, as JSON or CSV."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import msgspec

from mpctrack.api.table import steps_as_csv
from mpctrack.api.views import names_view, step_view
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.recording import Writer
from mpctrack.daemon.storage.steps import Step

_MAX_BYTES = 32 * 2**20  # of steps as they are stored, and again of changes
_MAX_CHANGES = 10_000
_NO_DETAILS = b'{"by": null, "address": null, "values": [], "reason": null}'


@dataclass(frozen=True)
class History:
    revision: Revision
    steps: list[Step]
    changes: list[dict[str, Any]]

    def to_json(self) -> bytes:
        body = {"steps": list(map(step_view, self.steps)), "changes": self.changes}
        return msgspec.json.encode(names_view(self.revision.config) | body)

    def to_csv(self) -> bytes:
        return steps_as_csv(self.revision.config, self.steps)


def read_history(
    recording: Writer, name: str, revision: Revision, limit: int, before: float
) -> History:
    """The newest steps, back to where the loop had other signals."""
    steps: list[Step] = []
    changes: list[dict[str, Any]] = []
    texts, controller = cache(recording.revision), cache(_controller)
    present = revision.texts
    room = change_room = _MAX_BYTES
    for chunk in recording.chunks(name, newest_first=True):
        if chunk.time >= before:
            continue
        stored = present if chunk.revision == revision.id else texts(chunk.revision)
        if stored is None:
            continue
        if stored.signals != present.signals:
            break
        steps += reversed([step for step in chunk.unpack() if step.time < before])
        room -= len(chunk.steps)
        if len(steps) > limit or room < 0:
            break
        if chunk.change and change_room > 0 and len(changes) < _MAX_CHANGES:
            tuning, reference = controller(stored.config), msgspec.Raw(stored.reference)
            details = recording.changes.details(name, chunk.time) or _NO_DETAILS
            change_room -= len(tuning) + len(reference) + len(details)
            when = msgspec.json.decode(details) | {"time": chunk.time, "change": chunk.change}
            changes.append(when | {"reference": reference, "controller": tuning})
    return History(revision, steps[:limit][::-1], changes[::-1])


def _controller(config: str) -> msgspec.Raw:
    tables = msgspec.json.decode(config, type=dict[str, msgspec.Raw])
    return tables.get("controller", msgspec.Raw(b"{}"))

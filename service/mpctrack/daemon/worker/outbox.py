"""What the worker has noted for the API process, and has yet to send."""

import time
from collections import Counter

import msgspec

from mpctrack.daemon.ipc.messages import Report
from mpctrack.daemon.storage.steps import Chunk, Step

_CHECKPOINT_STEPS = 250
_CHECKPOINT_SECONDS = 60.0
_REPORT_STEPS = 256
_REPORT_SECONDS = 0.04
_MAX_HELD_BYTES = 8 * 2**20
_MAX_FAULTS = 10


_encode_into = msgspec.msgpack.Encoder().encode_into


class Outbox:
    """Everything that waits for the next Report. What does not fit is dropped and counted."""

    def __init__(self) -> None:
        self.watched: frozenset[str] = frozenset()
        self.open: dict[str, Chunk] = {}  # the chunk that each loop is adding to
        self.steps = 0
        self._held: list[Chunk] = []
        self._held_bytes = 0
        self._done: list[tuple[int, object]] = []
        self._refused: Counter[tuple[str, str]] = Counter()
        self._dropped = 0
        self._faults: list[str] = []
        self._due = 0.0

    def seconds_until_due(self) -> float | None:
        """None while there is nothing to report."""
        if self._done or self.steps >= _REPORT_STEPS:
            return 0.0
        if self.open or self._held or self._refused or self._faults:
            return self._due - time.monotonic()
        return None

    def acknowledge(self, ticket: int, outcome: object) -> None:
        self._done.append((ticket, outcome))

    def refuse(self, loop: str, code: str) -> None:
        self._refused[loop, code] += 1

    def fault(self, text: str) -> None:
        if len(self._faults) < _MAX_FAULTS:
            self._faults.append(text)

    def seal(self, name: str) -> None:
        chunk = self.open.pop(name, None)
        if chunk is None:
            return
        if self._held_bytes < _MAX_HELD_BYTES:
            self._held.append(chunk)
            self._held_bytes += chunk.size
        else:
            self._dropped += chunk.count

    def hold(self) -> None:
        """Nobody can take a report now."""
        for name in list(self.open):
            self.seal(name)
        self.steps, self._due = 0, time.monotonic() + _REPORT_SECONDS

    def forget_listener(self) -> None:
        self.watched, self._done = frozenset(), []

    def take(self) -> Report:
        self.hold()
        # After an outage the backlog goes in pieces, so that no one report delays a step.
        chunks, self._held = self._held[: 2 * _REPORT_STEPS], self._held[2 * _REPORT_STEPS :]
        if self._held:
            self._held_bytes -= sum(chunk.size for chunk in chunks)
            self._due = 0.0
            return Report(chunks, [], {}, 0, [])
        report = Report(chunks, self._done, dict(self._refused), self._dropped, self._faults)
        self._done, self._faults, self._dropped, self._held_bytes = [], [], 0, 0
        self._refused.clear()
        return report


class StepLog:
    """One loop's way into the outbox."""

    def __init__(self, name: str, outbox: Outbox) -> None:
        self._name, self._outbox = name, outbox
        self.revision = ""
        self._serial = time.time_ns()  # never continues the count of an earlier worker
        self._steps_to_checkpoint = 0
        self._checkpoint_time = 0.0

    @property
    def watched(self) -> bool:
        return self._name in self._outbox.watched

    def add(self, step: Step, point: bytes | None) -> bool:
        """Returns whether it is time for a checkpoint."""
        chunk = self._outbox.open.get(self._name) or self._begin(None, None)
        _encode_into(step, chunk.steps, -1)
        chunk.count += 1
        if step.alarms:
            chunk.has_alarms = True
        if point is not None:
            chunk.points.append(point)
        self._serial += 1
        self._outbox.steps += 1
        self._steps_to_checkpoint -= 1
        return self._steps_to_checkpoint <= 0 or step.time >= self._checkpoint_time

    def checkpoint(
        self, memory: object, change: str | None = None, details: bytes | None = None
    ) -> None:
        self._outbox.seal(self._name)
        chunk = self._begin(change, msgspec.json.encode(memory))
        chunk.details = details
        self._checkpoint_time = chunk.time + _CHECKPOINT_SECONDS
        self._steps_to_checkpoint = _CHECKPOINT_STEPS

    def _begin(self, change: str | None, memory: bytes | None) -> Chunk:
        head = (self._name, self.revision, time.time(), self._serial)
        chunk = self._outbox.open[self._name] = Chunk(*head, change, memory, 0, bytearray())
        return chunk

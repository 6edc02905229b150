"""One sample: read the tags, ask the daemon, and write what can be trusted."""

import asyncio
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from time import monotonic
from typing import Any

from mpctrack.bridge.loop import Loop, Sensor, check_types
from mpctrack.bridge.plc import LinkError, Plc, Reading
from mpctrack.bridge.remote import Remote
from mpctrack.bridge.tags import Raw, Tag, stored
from mpctrack.faults import Fault
from mpctrack_client import Client, NoPlanError, RefusedError, Reply

_STATUSES = ("optimal", "relaxed", "fallback", "stopped")  # a numeric tag gets the index
_LONGEST_TEXT = 80  # the length of a PLC's string unless it is declared otherwise
_FLOAT_COUNT = 2**24 - 1  # float32 counts exactly up to here

_Inputs = dict[str, list[float] | None]  # `applied` and `issued`, as a request has them


class _NoMoveError(Exception):
    """Why this sample's move is not written."""


@dataclass
class Outcome:
    stopped: str | None = None  # why the moves or the heartbeat were not written
    enabled: bool = True
    alarms: list[str] = field(default_factory=list)


def _believed(loop: Loop, measurement: list[float | None], reply: Reply) -> list[Sensor]:
    """The sensors whose readings were there, and were not judged bad."""
    codes = "sensor_frozen", "sensor_implausible"
    bad = {alarm.signal for alarm in reply.alarms or () if alarm.code in codes}
    pairs = zip(loop.sensors, measurement, strict=True)
    believed = [sensor for sensor, entry in pairs if entry is not None and sensor.name not in bad]
    # An alarm under a name that is not known here may be about any of them.
    return believed[len(bad - {sensor.name for sensor in loop.sensors}) :]


class Sampler:
    """The heartbeat counts the samples whose moves rest on fresh feedback, and which the PLC has
    all accepted in time."""

    def __init__(self, plc: Plc, remote: Remote, client: Client) -> None:
        self._plc, self._remote, self._client = plc, remote, client
        self._settings = plc.settings
        self._thread = ThreadPoolExecutor(1)  # a step blocks, and the connections need tending
        self._known: dict[Tag, float] = {}  # the last good value of each tag
        self._blind = math.inf  # samples since feedback was last fresh
        self._in_control = False  # the last sample's moves were written
        self._beat: int | None = None
        self._first_k = 0  # the sample that the daemon knows as 0

    def close(self) -> None:
        self._thread.shutdown()

    async def run(self, k: int, began: float) -> Outcome:
        """`began` is the sample's time, on the monotonic clock."""
        loop, outcome = self._remote.loop, Outcome()
        late, over = began + loop.deadline, began + loop.dt
        reading = await self._read(late, outcome)
        enable = self._settings.singles.get("enable")
        may_write = not outcome.stopped and (enable is None or bool(reading.value(enable)))
        outcome.enabled = enable is None or reading.value(enable) != 0
        status = "stopped"
        try:
            doubt = self._remote.doubt
            inputs = self._inputs(loop, reading)
            reply = await self._ask(loop, k, reading, inputs, outcome)
            if not may_write:
                raise _NoMoveError(f"{enable} {'is missing' if outcome.enabled else 'is off'}")
            self._check_trust(loop, doubt)
            last = inputs.get("issued") or inputs["applied"] or reply.u
            await self._write_moves(self._raw_moves(loop, reply.u, last), late, over)
            status = reply.status
        except (_NoMoveError, LinkError) as reason:
            outcome.stopped = outcome.stopped or str(reason)
        self._in_control = not outcome.stopped
        if may_write:
            await self._report(status, reading, outcome, over)
        return outcome

    async def _read(self, late: float, outcome: Outcome) -> Reading:
        try:
            reading = await self._plc.read()
            if monotonic() >= late:  # the values are not those of this sample's time
                raise LinkError("the tags were not read by the deadline")
        except LinkError as error:
            outcome.stopped = str(error)
            return Reading()
        for tag in self._plc.tags:
            if (value := reading.value(tag)) is not None:
                self._known[tag] = value
            elif tag.is_needed:
                outcome.alarms.append(f"{tag} is missing: {reading.faults[tag]}")
        self._remote.aim(reading.values(self._settings.signals["setpoint"]))
        if self._remote.refusal:
            outcome.alarms.append(self._remote.refusal)
        return reading

    async def _ask(
        self, loop: Loop, k: int, reading: Reading, inputs: _Inputs, outcome: Outcome
    ) -> Reply:
        measurement = [reading.value(sensor.tag) for sensor in loop.sensors]
        self._blind += 1
        if loop.takes == "x" and None in measurement:
            raise _NoMoveError("a state is missing, and the loop has no estimator")
        told: dict[str, Any] = {loop.takes: measurement, **inputs}
        if v := self._last_known(list(loop.measured.values())):
            told["v"] = v
        step = partial(self._client.step, k=k - self._first_k, **told)
        try:
            reply = await asyncio.get_running_loop().run_in_executor(self._thread, step)
        except RefusedError as refusal:
            if refusal.code == "stale":  # the run has gone further than the daemon said
                self._first_k = k + 1
            self._remote.note_silence()
            raise _NoMoveError(f"the daemon refuses the sample: {refusal.message}") from None
        except NoPlanError:
            reply = None
        if reply is None or reply.status == "playout":
            self._remote.note_silence()
            raise _NoMoveError(f"no answer from the daemon at {self._settings.zmq}")
        if reply.status == "fallback":  # its move takes no notice of any reading
            self._blind = max(self._blind, 1)
        else:
            believed = _believed(loop, measurement, reply)
            self._blind = min([self._blind, *(-sensor.period for sensor in believed)])
        outcome.alarms += [alarm.message for alarm in reply.alarms or ()]
        return reply

    def _inputs(self, loop: Loop, reading: Reading) -> _Inputs:
        """What the PLC says of the inputs, since a move may have been rounded or overridden.

        An old value of an `applied` tag is never used: the rate limit would pin the move to it.
        """
        inputs, own = loop.inputs.values(), reading.values(self._settings.signals["applied"])
        read_back = self._last_known(list(loop.inputs))
        held = read_back and [each.snapped(u) for each, u in zip(inputs, read_back, strict=True)]
        acted = [each.snapped(own[each.name]) for each in inputs if each.name in own]
        is_complete = len(acted) == len(inputs)
        real = acted if is_complete else held
        if held and own and not is_complete:
            real = [
                each.snapped(own.get(each.name, u)) for each, u in zip(inputs, held, strict=True)
            ]
        if not loop.delay:
            return {"applied": real}
        return {
            "applied": acted if is_complete else None,
            "issued": held if self._in_control else real,
        }

    def _last_known(self, tags: list[Tag]) -> list[float] | None:
        return [self._known[tag] for tag in tags] if self._known.keys() >= set(tags) else None

    def _check_trust(self, loop: Loop, earlier_doubt: str | None) -> None:
        if doubt := earlier_doubt or self._remote.doubt:
            raise _NoMoveError(doubt)
        if list(self._remote.loop.inputs) != list(loop.inputs):
            raise _NoMoveError("the loop's inputs have changed")
        try:  # the PLC may have come back with other types, and the limits may have changed
            check_types(self._remote.loop, self._plc.types)
        except Fault as fault:
            raise _NoMoveError(str(fault)) from None
        if self._blind > self._settings.coast:
            raise _NoMoveError("there is no feedback: no measurement is good, or no solution")

    def _raw_moves(self, loop: Loop, u: list[float], last: list[float]) -> dict[Tag, float]:
        """All of them or none, since each was chosen to go with the others."""
        if len(u) != len(loop.inputs):
            raise _NoMoveError(f"the daemon gave {len(u)} moves for {len(loop.inputs)} inputs")
        moves = {}
        for (tag, limits), move, before in zip(loop.inputs.items(), u, last, strict=True):
            kind, near = self._plc.types[tag], (before - limits.rate, before + limits.rate)
            bounds = [] if limits.levels else [(limits.low, limits.high), near]
            if (raw := stored(move, tag, kind, *bounds)) is None:
                raise _NoMoveError(f"the move does not fit {tag}, which is {kind.name}")
            moves[tag] = raw
        return moves

    async def _write_moves(self, moves: dict[Tag, float], late: float, over: float) -> None:
        if monotonic() >= late:
            raise _NoMoveError("the move came after the deadline")
        refused = await self._plc.write(moves, over)
        self._known |= {tag: tag.value(raw) for tag, raw in moves.items() if tag not in refused}
        for tag, reason in refused.items():
            raise _NoMoveError(f"{tag} was not written: {reason}")

    async def _report(self, status: str, reading: Reading, outcome: Outcome, over: float) -> None:
        """Write the bridge's own tags. They follow the moves, so a heartbeat vouches for those."""
        singles, values = self._settings.singles, {}
        if tag := singles.get("status"):
            code = _STATUSES.index(status) if status in _STATUSES else _STATUSES.index("fallback")
            values[tag] = self._summary(tag, code, status)
        if tag := singles.get("alarms"):
            values[tag] = self._summary(tag, len(outcome.alarms), "; ".join(outcome.alarms))
        if (tag := singles.get("heartbeat")) and self._in_control:
            values[tag] = self._next_beat(tag, reading)
        if not values or monotonic() >= over:
            return
        try:
            refused = await self._plc.write(values, over)
        except LinkError as error:
            outcome.stopped = outcome.stopped or str(error)
        else:
            outcome.alarms += [f"{tag} was not written: {why}" for tag, why in refused.items()]

    def _summary(self, tag: Tag, number: int, text: str) -> Raw:
        kind = self._plc.types[tag]
        if kind.name == "text":
            return text.encode()[:_LONGEST_TEXT].decode(errors="ignore")
        return min(number, kind.high)

    def _next_beat(self, tag: Tag, reading: Reading) -> int:
        """It goes on from what the PLC held, and after the type's largest number comes 0."""
        kind = self._plc.types[tag]
        last = int(reading.raw.get(tag, 0)) if self._beat is None else self._beat
        self._beat = last + 1 if 0 <= last < (kind.high if kind.whole else _FLOAT_COUNT) else 0
        return self._beat

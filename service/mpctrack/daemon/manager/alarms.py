"""Every loop's alarms: those in the worker's replies, and those that only this process can see."""

import asyncio
import time
from collections.abc import Iterator
from typing import NoReturn

from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.monitor import Counts, Listener, Monitor, Raised
from mpctrack.daemon.manager.pace import longest_silence
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.saved import Saved
from mpctrack.daemon.storage.alarm_log import AlarmEvent
from mpctrack.daemon.storage.steps import Chunk
from mpctrack_client.wire import Alarm

_IN_REPLIES = ("sample_rate", "disk")  # a plant that gets a reply is not silent
_OWN_CODES = ("plant_silent", *_IN_REPLIES)
_LOOK_SECONDS = 0.25


class Alarms:
    def __init__(
        self,
        monitor: Monitor,
        running: Running,
        recorder: Recorder,
        saved: Saved,
        listener: Listener,
    ) -> None:
        self._counts, self._running, self._listener = monitor.counts, running, listener
        self._recorder, self._saved = recorder, saved

    def hear(self, chunk: Chunk) -> None:
        if chunk.has_alarms or self._counts[chunk.loop].alarms:
            before: object = False
            for step in chunk.unpack():
                if step.alarms != before:
                    before = step.alarms
                    self._set(chunk.loop, step.alarms or [], step.time, own=False)

    async def watch(self) -> NoReturn:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            loops = self._running.revisions
            if any(_has_fallen_silent(self._counts[name], loops[name]) for name in loops):
                now = time.time()
                await self._running.answers()  # unless it is this process that has fallen behind
                for name, revision in loops.items():
                    counts = self._counts[name]
                    counts.pace.is_silent |= _has_fallen_silent(counts, revision, now)
            self._look()

    def _look(self) -> None:
        disk, notices = self._saved.trouble.message or self._recorder.trouble, {}
        for name, revision in self._running.revisions.items():
            counts = self._counts[name]
            causes = disk, counts.pace.is_silent, counts.pace.wrong_period, revision.key
            if causes != counts.causes:
                counts.causes, ignored = causes, revision.config.alarms.ignore
                found = [a for a in _found(counts, revision.dt, disk) if a.code not in ignored]
                self._set(name, found, time.time(), own=True)
            if disk or counts.pace.wrong_period:
                on = [alarm for alarm in counts.alarms.values() if alarm.code in _IN_REPLIES]
                notices[name] = [Alarm(alarm.code, None, alarm.message) for alarm in on]
        self._running.notify(notices)

    def _set(self, name: str, alarms: list[Alarm], when: float, own: bool) -> None:
        """Replace the alarms that this process finds itself (`own`), or else all the others."""
        counts = self._counts[name]
        old = {key: a for key, a in counts.alarms.items() if (a.code in _OWN_CODES) == own}
        new = {(a.code, a.signal): a for a in alarms if (a.code in _OWN_CODES) == own}
        for key, alarm in new.items():
            counts.alarms[key] = Raised(*key, alarm.message, old[key].since if key in old else when)
        if old.keys() == new.keys():
            return
        for key in [key for key in old if key not in new]:
            log.info("loop %s: alarm %s is off", name, " of ".join(filter(None, key)))
            message = counts.alarms.pop(key).message
            self._recorder.add_alarm(name, AlarmEvent(when, *key, message, on=False))
        for key in [key for key in new if key not in old]:
            log.warning("loop %s: alarm %s: %s", name, key[0], new[key].message)
            self._recorder.add_alarm(name, AlarmEvent(when, *key, new[key].message, on=True))
            counts.raised += 1
        self._listener.alarmed(name, list(counts.alarms.values()))


def _has_fallen_silent(counts: Counts, revision: Revision, now: float | None = None) -> bool:
    if counts.head is None or counts.pace.is_silent:
        return False
    return (now or time.time()) - counts.head.time > longest_silence(revision.dt)


def _found(counts: Counts, dt: float, disk: str | None) -> Iterator[Alarm]:
    if counts.pace.is_silent:
        problem = f"there has been no step for over {longest_silence(dt):g} s"
        yield Alarm("plant_silent", None, f"{problem}, so the plant is not under control")
    if period := counts.pace.wrong_period:
        problem = f"samples come every {period:.3g} s, but the model's dt is {dt:g} s"
        yield Alarm("sample_rate", None, f"{problem}; mend the plant's rate or plant.dt")
    if disk:
        yield Alarm("disk", None, disk)

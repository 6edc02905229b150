"""One loop in the worker: answers its requests, and notes what it did."""

import traceback
from time import perf_counter
from typing import Any

from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.daemon.ipc.heartbeat import LONGEST_SILENCE_SECONDS
from mpctrack.daemon.ipc.messages import Commit, Snapshot, Stage
from mpctrack.daemon.requests import check, held_values, repeats, step
from mpctrack.daemon.worker.backlog import Asked, newest_first
from mpctrack.daemon.worker.catch_up import caught_up, check_past, samples_to_keep
from mpctrack.daemon.worker.notes import Notes
from mpctrack.daemon.worker.outbox import Outbox, StepLog
from mpctrack.daemon.worker.router import Envelope, Router
from mpctrack.daemon.worker.senders import TWO_SENDERS, Senders
from mpctrack.errors import Error, InputError, StaleError
from mpctrack_client.wire import Alarm, Reply, Request, encode, encode_failure

_SILENT_SAMPLES = 5


class Outlets:
    """Where replies and notes go."""

    router: Router  # there is none until the API process has said which loops to expect

    def __init__(self) -> None:
        self.outbox = Outbox()
        self.notices: dict[str, list[Alarm]] = {}  # alarms that the API process has found

    def refuse(
        self, envelope: Envelope, loop: str, code: str, message: str, field: str | None = None
    ) -> None:
        self.router.send(envelope, encode_failure(code, message, field))
        self.outbox.refuse(loop, code)

    def refuse_outdated(self, loop: str, requests: list[Asked]) -> None:
        for envelope, _ in requests:
            self.refuse(envelope, loop, "stale", "newer requests arrived before this was solved")


class ServedLoop:
    def __init__(self, stage: Stage, design: Design, outlets: Outlets, solve: bool = True) -> None:
        self.name, self.key, self.outlets = stage.name, stage.key, outlets
        self.loop = Loop(design, stage.target, solve=solve)
        self.log = StepLog(self.name, outlets.outbox)
        # In seconds: how long a step may keep the worker, and how long the loop can do without it.
        self.longest_step = min(self.loop.deadline, LONGEST_SILENCE_SECONDS) if solve else 0.0
        self.patience = max(_SILENT_SAMPLES * design.config.plant.dt, 2 * self.loop.deadline)
        self._signals, self._notes = stage.signals, Notes(self.loop)
        self._delay, self._keep = design.config.tuning.delay, samples_to_keep(design.config)
        self._senders, self._manual, self._mode = Senders(), dict[str, float](), "auto"
        self._k = -1  # of the last step
        self._gap = False  # whether that step had to guess at the samples before it
        self._request: Request | None = None
        self._reply: bytes | None = None  # None once a repeat may no longer get it

    @property
    def busy(self) -> bool:
        """Whether it is in the middle of a sample."""
        return False

    def snapshot(self) -> Snapshot | None:
        return None if self._request is None else Snapshot(self.loop.memory(), self._request)

    def take_over(self, old: "ServedLoop") -> None:
        """Carry on from the loop that this one replaces."""
        self.loop.take_over(old.loop)
        self.log, self._k, self._gap, self._senders = old.log, old._k, old._gap, old._senders
        if old._signals == self._signals:
            self._request, self._reply = old._request, old._reply

    def retarget(self, commit: Commit, change: str) -> None:
        self.loop.retarget(commit.target, carry_on=not commit.begins)
        self.loop.hold(held_values(self.loop.design.config, commit.manual))
        self._manual, self._mode = commit.manual, "manual" if commit.manual else "auto"
        if self._k == 0:
            self._reply = None  # a run that starts from now on is a new one
        self.log.revision = commit.revision
        self.log.checkpoint(self._memory(), commit.change or change, commit.details)

    def serve(self, backlog: list[Asked]) -> None:
        """Solve the newest good request first, and none of those that it outdates."""
        if len(backlog) == 1:
            self._answer(*backlog[0])
            return
        good: list[Asked] = []
        wrong: list[Asked] = []
        for asked in backlog:
            (good if self._fits(asked[1]) else wrong).append(asked)
        newest: tuple[int, int] | None = None
        for run, k, (envelope, request) in newest_first(good, self._k):
            if newest is not None and newest != (run, k):
                message = (
                    f"a newer measurement (k = {newest[1]}) arrived before this one was solved"
                )
                self.outlets.refuse(envelope, self.name, "stale", message)
                continue
            if newest is None and run and k:
                request.resume = True  # the request that started its run goes unsolved
            request.k = k
            if self._answer(envelope, request):
                newest = run, k
        for asked in wrong:
            self._answer(*asked)

    def _memory(self) -> dict[str, Any]:
        """The loop's memory and its mode, for a replay or a solver process."""
        return self.loop.memory() | ({"manual": self._manual} if self._manual else {})

    def _fits(self, request: Request) -> bool:
        """Only ranks requests. One that does not fit is refused later, with the reason."""
        try:
            check(self.loop, request)
        except InputError:
            return False
        return True

    def _answer(self, envelope: Envelope, request: Request) -> bool:
        """Returns whether the request was good."""
        if envelope[0] != self._senders.last:
            self._senders.switch(envelope[0], self.loop.design.config.plant.dt)
        try:
            if request.k == self._k and self._reply and self._repeats(request):
                self.outlets.router.send(envelope, self._reply)
            else:
                if request.past or request.resume:
                    self._catch_up(request)
                self._step(envelope, request)
        except Error as error:
            code = "stale" if isinstance(error, StaleError) else "bad_request"
            message = str(error).replace("this loop", f"loop {self.name}")
            self.outlets.refuse(envelope, self.name, code, message, error.field)
        except Exception as error:  # one loop's fault must not stop the others
            self.outlets.refuse(envelope, self.name, "internal", repr(error))
            self.outlets.outbox.fault(f"loop {self.name}: {traceback.format_exc()}")
        else:
            return True
        return False

    def _repeats(self, request: Request) -> bool:
        """Whether a request with the last step's k is a retry, which may have gained a `past`."""
        last = self._request
        if last is None or (request.resume and not last.resume):
            return False
        return repeats(self.loop, request)

    def _catch_up(self, request: Request) -> None:
        assert request.k is not None
        check_past(self.loop, request)
        # What the loop guessed over a gap is worth less than what the plant knows of it.
        afresh = request.resume or (self._gap and request.k > self._k)
        seen = -1 if afresh else self._k
        if afresh or request.k > seen + 1:
            memory = caught_up(self.loop, request, seen)
            self.loop.restore(memory)
            self._notes.forget()
            self._k, self._reply = memory["next"] - 1, None
            self.log.checkpoint(self._memory())  # so that a replay needs no `past`

    def _step(self, envelope: Envelope, request: Request) -> None:
        started = perf_counter()
        self._finish(envelope, request, step(self.loop, request), started)

    def _finish(self, envelope: Envelope, request: Request, move: Move, started: float) -> None:
        solve_us = int((perf_counter() - started) * 1e7) / 10
        k, status, plan = move.k, move.status, move.plan.tolist()
        gap = self._gap = k > self._k + 1
        alarms: list[Any] = [*move.alarms]
        if self._senders.is_suspect or self.outlets.notices:
            alarms += self._other_alarms()
        reply = encode(
            Reply(
                k, plan[0], status, plan, solve_us, self._delay, gap, alarms, self._mode, self._keep
            )
        )
        self.outlets.router.send(envelope, reply)

        # The plant has its move. What follows only keeps the books.
        loop, log = self.loop, self.log
        self._k, self._request, self._reply = k, request, reply
        note = self._notes.of(request, move, plan[0], solve_us)
        if alarms or self._manual:
            note.alarms, note.mode = alarms or None, self._mode if self._manual else None
        if log.add(note, loop.point.tobytes() if log.watched else None):
            log.checkpoint(self._memory())

    def _other_alarms(self) -> list[Alarm]:
        """The alarms that the daemon raises, and the controller does not."""
        is_ignored = TWO_SENDERS.code in self.loop.design.config.alarms.ignore
        senders = [] if is_ignored else self._senders.alarms()
        return senders + self.outlets.notices.get(self.name, [])

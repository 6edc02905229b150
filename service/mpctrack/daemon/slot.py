"""One loop in the worker: answers its requests, and notes what it did."""

import traceback
from time import perf_counter, time

from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.control.reference.target import Target
from mpctrack.daemon.blueprint import Blueprint
from mpctrack.daemon.catch_up import caught_up, check_past
from mpctrack.daemon.router import Envelope, Router
from mpctrack.daemon.tape import Outbox, Step, Tape
from mpctrack.errors import Error, InputError, StaleError
from mpctrack_client.wire import Reply, Request, encode, encode_failure

Asked = tuple[Envelope, Request]


class Desk:
    """Where replies and notes go."""

    router: Router  # there is none until the first loops are in place

    def __init__(self) -> None:
        self.outbox = Outbox()

    def refuse(
        self, envelope: Envelope, loop: str, code: str, message: str, field: str | None = None
    ) -> None:
        self.router.send(envelope, encode_failure(code, message, field))
        self.outbox.refuse(loop, code)


class Slot:
    ready = True  # to take over
    busy = False  # in the middle of a sample

    def __init__(self, name: str, blueprint: Blueprint, target: Target, desk: Desk) -> None:
        self.name, self.blueprint, self.desk = name, blueprint, desk
        self.loop = Loop(blueprint.design, target, solve=not blueprint.needs_side_process)
        self.tape = Tape(name, desk.outbox)
        self._config = blueprint.design.config
        self._delay = self._config.tuning.delay
        self._k = -1  # of the last step
        self._gap = False  # whether that step had to guess at the samples before it
        self._request: Request | None = None
        self._reply = b""

    def succeed(self, old: "Slot") -> None:
        """Carry on from the loop that this one replaces."""
        self.loop.restore(old.loop.memory())
        self.tape, self._k, self._gap = old.tape, old._k, old._gap
        if old.blueprint.signals == self.blueprint.signals:
            self._request, self._reply = old._request, old._reply

    def retarget(self, target: Target, revision: str, change: str) -> None:
        self.loop.retarget(target)
        if self._k == 0:
            self._request = None  # a run that starts from now on is a new one
        self.tape.revision = revision
        self.tape.checkpoint(self.loop.memory(), change)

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
        for run, k, (envelope, request) in self._ranked(good):
            if newest is not None and newest != (run, k):
                message = (
                    f"a newer measurement (k = {newest[1]}) arrived before this one was solved"
                )
                self.desk.refuse(envelope, self.name, "stale", message)
                continue
            if newest is None and run and k:
                request.resume = True  # the request that started its run goes unsolved
            request.k = k
            if self._answer(envelope, request):
                newest = run, k
        for asked in wrong:
            self._answer(*asked)

    def _ranked(self, backlog: list[Asked]) -> list[tuple[int, int, Asked]]:
        """Newest first. A request without k is the next sample.

        Each k = 0 or `resume` starts a run, but only for its own connection: ZeroMQ takes turns
        among connections, so what an earlier plant left waiting may come after a new one's start.
        """
        ranked: list[tuple[int, int, Asked]] = []
        runs, latest = 0, {0: self._k}  # the highest k of each run
        last: dict[bytes, tuple[int, Request]] = {}  # of each connection, with its run
        for asked in backlog:
            (peer, *_), request = asked
            run, before = last.get(peer, (0, None))
            k = latest[run] + 1 if request.k is None else request.k
            if (request.k == 0 or request.resume) and request != before:
                run = runs = runs + 1
            latest[run], last[peer] = max(latest.get(run, k), k), (run, request)
            ranked.append((run, k, asked))
        return sorted(ranked, key=lambda entry: (-entry[0], -entry[1]))

    def _fits(self, request: Request) -> bool:
        """Only ranks requests. One that does not fit is refused later, with the reason."""
        try:
            self.loop.check(request.x, request.y, request.applied, request.issued)
        except InputError:
            return False
        return True

    def _answer(self, envelope: Envelope, request: Request) -> bool:
        """Returns whether the request was good."""
        try:
            if request.k == self._k and self._repeats(request):
                self.desk.router.send(envelope, self._reply)
            else:
                if request.past or request.resume:
                    self._catch_up(request)
                self._step(envelope, request)
        except Error as error:
            code = "stale" if isinstance(error, StaleError) else "bad_request"
            message = str(error).replace("this loop", f"loop {self.name}")
            self.desk.refuse(envelope, self.name, code, message, error.field)
        except Exception as error:  # one loop's fault must not stop the others
            self.desk.refuse(envelope, self.name, "internal", repr(error))
            self.desk.outbox.fault(f"loop {self.name}: {traceback.format_exc()}")
        else:
            return True
        return False

    def _repeats(self, request: Request) -> bool:
        last = self._request
        return (
            last is not None
            and (request.x, request.y) == (last.x, last.y)
            and (request.applied, request.issued) == (last.applied, last.issued)
            and (last.resume or not request.resume)  # `past` may differ: a retry gains one
        )

    def _catch_up(self, request: Request) -> None:
        assert request.k is not None
        check_past(self.loop, request)
        # What the loop guessed over a gap is worth less than what the plant knows of it.
        afresh = request.resume or (self._gap and request.k > self._k)
        seen = -1 if afresh else self._k
        if afresh or request.k > seen + 1:
            memory = caught_up(self.loop, request, seen)
            self.loop.restore(memory)
            self._k, self._request = memory["next"] - 1, None
            self.tape.checkpoint(memory)  # so that a replay needs no `past`

    def _step(self, envelope: Envelope, request: Request) -> None:
        started = perf_counter()
        self._finish(envelope, request, step(self.loop, request), started)

    def _finish(self, envelope: Envelope, request: Request, move: Move, started: float) -> None:
        solve_us = int((perf_counter() - started) * 1e7) / 10
        k, status, plan = move.k, move.status, move.plan.tolist()
        gap = self._gap = k > self._k + 1
        reply = encode(Reply(k, plan[0], status, plan, solve_us, self._delay, gap))
        self.desk.router.send(envelope, reply)

        # The plant has its move. What follows only keeps the books.
        loop, tape = self.loop, self.tape
        self._k, self._request, self._reply = k, request, reply
        x, y = request.x, request.y
        if x is None or self._config.sensors is not None:
            x, y = loop.estimate.tolist(), y or x
        note = Step(time(), k, status, solve_us, plan[0], x, y, request.applied, request.issued)
        if tape.add(note, loop.point.tobytes() if tape.watched else None):
            tape.checkpoint(loop.memory())


def step(loop: Loop, request: Request) -> Move:
    return loop.step(request.x, request.y, request.k, request.applied, request.issued)

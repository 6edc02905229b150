"""A plant's connection to one control loop."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Self, SupportsIndex

import msgspec

from mpctrack_client import _values, wire
from mpctrack_client._errors import Error, NoPlanError, RefusedError
from mpctrack_client._forecast import Forecast
from mpctrack_client._journal import Journal
from mpctrack_client._link import Link
from mpctrack_client.wire import Failure, Problem, Reply, Request, Sample

_Disturbances = Iterable[float] | Iterable[Iterable[float]]


class _NoAnswerError(Exception):
    """Why the daemon gave no move for a request that was not at fault."""


class Client:
    """Call `step` once a sample, from one thread.

    endpoint  the daemon's ZeroMQ address
    loop      the loop's name; may be left out when the daemon has only one
    timeout   seconds that a step may take; keep it below the sample time
    keys      a folder with server.key and client.key_secret, to use CURVE
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5555",
        loop: str | None = None,
        timeout: float = 1.0,
        keys: str | PathLike[str] | None = None,
    ) -> None:
        if not (isinstance(timeout, (int, float)) and timeout > 0):
            raise Error(f"timeout is {timeout!r}; it must be a positive number of seconds")
        self._endpoint = endpoint
        self._loop = loop
        self._timeout = float(timeout)
        self._link = Link(endpoint, None if keys is None else Path(keys).expanduser())
        self._journal = Journal()
        self._answered = -1  # the last k of this run that had a reply
        self._delay = self._keep = 0
        # The last reply stays encoded, out of reach of a caller who edits the move.
        self._last_reply: bytes | None = None
        self._handed: list[float] | None = None
        self._no_plan = False  # the caller had to choose the last move
        self._forecast: Forecast | None = None

    def step(
        self,
        x: Iterable[float] | None = None,
        *,
        y: Iterable[float | None] | None = None,
        k: SupportsIndex | None = None,
        applied: Iterable[float] | None = None,
        issued: Iterable[float] | None = None,
        v: _Disturbances | None = None,
    ) -> Reply:
        """Send the state `x` or the measurement `y`, and return the move for this sample.

        `k` defaults to the next sample, and 0 starts a new run. `applied` is the input that really
        acted over the last sample, if it was not the one returned. `issued` is the move that the
        plant took in place of the last one; with a delay, it has yet to act. `v` is the measured
        disturbances now, or rows of a forecast from now on; without it, the last ones go on.

        When no answer comes in time, the move is taken from the last plan and its status is
        "playout". When there is no such move, NoPlanError is raised and the sample still counts.
        A wrong request raises RefusedError and does not count.
        """
        deadline = monotonic() + self._timeout
        k = self._journal.next_k if k is None else _values.sample_index(k)
        told = _sample(x, y, applied, issued)
        sample = self._with_last_move(k, told)
        earlier = self._forecast
        self._foresee(k, v, sample)
        try:
            frame, move = self._ask(k, sample, told, v is not None, deadline)
        except RefusedError:
            self._forecast = earlier
            raise
        except _NoAnswerError as silence:
            self._count(k, sample)
            move = self._play_out(k, str(silence))
        else:
            self._count(k, sample)
            self._last_reply, self._answered = frame, k
            if move.delay != self._delay or move.keep != self._keep:
                self._delay, self._keep = move.delay, move.keep
                self._journal.allow_for(move.delay, move.keep)
        self._handed, self._no_plan = move.u.copy(), False
        return move

    def skip(self, *, v: _Disturbances | None = None) -> Reply:
        """Count a sample that has no measurement, and return its move from the last plan."""
        k = self._journal.next_k
        sample = self._with_last_move(k, Sample())
        self._foresee(k, v, sample)
        self._count(k, sample)
        move = self._play_out(k, f"sample {k} was skipped")
        self._handed, self._no_plan = move.u.copy(), False
        return move

    def close(self) -> None:
        """Drop the connection at once."""
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._endpoint!r}, loop={self._loop!r}, timeout={self._timeout:g})"

    def _with_last_move(self, k: int, told: Sample) -> Sample:
        """Add what the caller left unsaid. A retry says the same as before, to be a repeat."""
        x, y, applied, issued = told.x, told.y, told.applied, told.issued
        if k == 0:
            return told
        if before := self._journal.repeated(k):
            return Sample(x, y, _either(applied, before.applied), _either(issued, before.issued))
        if not self._delay:
            return Sample(x, y, self._handed) if applied is None and issued is None else told
        own = applied if self._no_plan else None
        return Sample(x, y, applied, _either(issued, own or self._handed))

    def _foresee(self, k: int, v: object, sample: Sample) -> None:
        """Take up `v`, and note the value that holds at this sample, for a later `past`."""
        if v is not None:
            self._forecast = Forecast(k, _values.forecast(v))
        elif k == 0:
            self._forecast = None
        if self._forecast:
            sample.v = self._forecast.since(k).rows[0]

    def _ask(
        self, k: int, sample: Sample, told: Sample, told_v: bool, deadline: float
    ) -> tuple[bytes, Reply]:
        """Ask again for as long as the answer shows something that the client can put right."""
        journal = self._journal
        request = Request(self._loop, k, sample.x, sample.y, sample.applied, sample.issued)
        if k != self._answered + 1:
            request.past = journal.before(k) or None
        while True:
            if forecast := self._forecast:
                if request.resume or k > self._answered + 1:  # the daemon may not have it
                    forecast = self._forecast = forecast.since(k)
                request.v = forecast.as_sent() if forecast.k == k else None
            frame, reply = self._exchange(request, deadline)
            if isinstance(reply, Reply):
                if not reply.gap or request.resume or not (past := journal.before(k)):
                    return frame, reply
                request.past, request.resume = past, True
            elif reply.code == "stale" and self._is_due(k):
                if request.resume:
                    raise _NoAnswerError(f"another sender is using the loop ({reply.message})")
                request.past, request.resume = journal.before(k) or None, True
            elif reply.field == "past" and request.past:  # the loop has changed its sizes
                journal.forget()
                request.past = None
            elif reply.field in ("applied", "issued") and _take_back(sample, told, reply.field):
                request.applied, request.issued = sample.applied, sample.issued
            elif reply.field == "v" and request.v is not None and not told_v:
                self._forecast = request.v = sample.v = None
            else:
                raise RefusedError(reply.code, reply.message)

    def _is_due(self, k: int) -> bool:
        """Whether `k` goes on with this client's run, so that `stale` is no fault of the caller."""
        next_k = self._journal.next_k
        return k == 0 or 0 < next_k <= k or (k == next_k - 1 and self._last_reply is None)

    def _exchange(self, request: Request, deadline: float) -> tuple[bytes, Reply | Problem]:
        while len(sent := wire.encode(request)) > wire.MAX_FRAME_BYTES:
            if not request.past:
                message = f"the request exceeds {wire.MAX_FRAME_BYTES} bytes"
                raise RefusedError("too_large", message)
            request.past = request.past[len(request.past) // 4 + 1 :] or None
        frame = self._link.exchange(sent, deadline)
        if frame is None:
            raise _NoAnswerError(
                f"no answer from {self._endpoint} within {self._timeout:g} s "
                "(the daemon is down or slow, or the keys do not match)"
            )
        try:
            reply = wire.decode_reply(frame)
        except wire.WireError as error:
            raise _NoAnswerError(f"unreadable answer from {self._endpoint} ({error})") from None
        if isinstance(reply, Failure):
            if reply.error.code == "internal":
                raise _NoAnswerError(f"the daemon failed ({reply.error.message})")
            return frame, reply.error
        if reply.k != request.k:
            raise _NoAnswerError(f"{self._endpoint} answered sample {reply.k}, not {request.k}")
        return frame, reply

    def _count(self, k: int, sample: Sample) -> None:
        self._journal.add(k, sample)
        if k == 0:
            self._last_reply, self._handed, self._answered = None, None, -1
        elif self._no_plan:  # the caller's own move is taken to be held
            self._handed = sample.issued or sample.applied
        self._no_plan = True  # until a move is handed out

    def _play_out(self, k: int, reason: str) -> Reply:
        last = None if self._last_reply is None else wire.decode_reply(self._last_reply)
        if not isinstance(last, Reply) or k < last.k:
            raise NoPlanError(f"{reason}, and there is no plan yet") from None
        plan = last.plan[k - last.k :]
        if not plan:
            raise NoPlanError(f"{reason}, and the plan from sample {last.k} has run out") from None
        played = {"k": k, "u": plan[0].copy(), "status": "playout", "plan": plan}
        return msgspec.structs.replace(last, **played, solve_us=0.0, gap=False)


def _sample(x: object, y: object, applied: object, issued: object) -> Sample:
    if (x is None) == (y is None):
        raise RefusedError("bad_request", "give exactly one of x and y")
    return Sample(
        None if x is None else _values.vector("x", x),
        None if y is None else _values.measurement(y),
        None if applied is None else _values.vector("applied", applied),
        None if issued is None else _values.vector("issued", issued),
    )


def _either(given: list[float] | None, default: list[float] | None) -> list[float] | None:
    return default if given is None else given


def _take_back(sample: Sample, told: Sample, field: str) -> bool:
    """Drop a move that the client added, and that a loop with other inputs now refuses."""
    move = getattr(sample, field)
    if move is None or move is told.applied or move is told.issued:
        return False
    setattr(sample, field, None)
    return True

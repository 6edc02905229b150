"""A plant's connection to one control loop."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Self, SupportsIndex

from mpctrack_client import _values, wire
from mpctrack_client._errors import Error, NoPlanError, RefusedError
from mpctrack_client._link import Link
from mpctrack_client.wire import Failure, Reply, Request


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
        self._next_k = 0
        self._unannounced = False  # the run began, but its k = 0 was never answered
        self._delayed = False
        # The last reply stays encoded, out of reach of a caller who edits the move.
        self._last_reply: bytes | None = None
        self._handed: list[float] | None = None
        self._handed_before: list[float] | None = None

    def step(
        self,
        x: Iterable[float] | None = None,
        *,
        y: Iterable[float | None] | None = None,
        k: SupportsIndex | None = None,
        applied: Iterable[float] | None = None,
    ) -> Reply:
        """Send the state `x` or the measurement `y`, and return the move for this sample.

        `k` defaults to the next sample, and 0 starts a new run. `applied` is the input that really
        acted over the last sample, if it was not the one returned.

        When no answer comes in time, the move is taken from the last plan and its status is
        "playout". When there is no such move, NoPlanError is raised and the sample still counts.
        A wrong request raises RefusedError and does not count.
        """
        deadline = monotonic() + self._timeout
        k = self._next_k if k is None else _values.sample_index(k)
        handed = self._handed_before if k == self._next_k - 1 else self._handed
        request = self._request(k, x, y, applied, handed if k else None)
        try:
            frame, move = self._ask(request, deadline)
        except _NoAnswerError as silence:
            self._count(k, handed)
            move = self._play_out(k, str(silence))
        else:
            self._count(k, handed)
            self._last_reply, self._delayed, self._unannounced = frame, move.delay > 0, False
        self._handed = move.u.copy()
        return move

    def skip(self) -> Reply:
        """Count a sample that has no measurement, and return its move from the last plan."""
        k = self._next_k
        self._count(k, self._handed)
        move = self._play_out(k, f"sample {k} was skipped")
        self._handed = move.u.copy()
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

    def _request(
        self, k: int, x: object, y: object, applied: object, handed: list[float] | None
    ) -> Request:
        if (x is None) == (y is None):
            raise RefusedError("bad_request", "give exactly one of x and y")
        request = Request(self._loop, k)
        if y is None:
            request.x = _values.vector("x", x)
        else:
            request.y = _values.measurement(y)
        if self._delayed:
            request.issued = handed
        else:
            request.applied = handed
        if applied is not None:
            request.applied = _values.vector("applied", applied)
        return request

    def _ask(self, request: Request, deadline: float) -> tuple[bytes, Reply]:
        try:
            return self._exchange(request, deadline)
        except RefusedError as refusal:
            if refusal.code != "stale" or not self._unannounced:
                raise
        # The daemon is still in an earlier run, which only k = 0 ends. Nothing is known of that
        # sample any more, so an estimator is given no measurement for it.
        blank: list[float | None] | None = None if request.y is None else [None] * len(request.y)
        self._exchange(Request(self._loop, 0, request.x, blank), deadline)
        return self._exchange(request, deadline)

    def _exchange(self, request: Request, deadline: float) -> tuple[bytes, Reply]:
        sent = wire.encode(request)
        if len(sent) > wire.MAX_FRAME_BYTES:
            raise RefusedError("too_large", f"the request exceeds {wire.MAX_FRAME_BYTES} bytes")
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
            raise RefusedError(reply.error.code, reply.error.message)
        if reply.k != request.k:
            raise _NoAnswerError(f"{self._endpoint} answered sample {reply.k}, not {request.k}")
        return frame, reply

    def _count(self, k: int, handed: list[float] | None) -> None:
        self._next_k, self._handed_before = k + 1, handed
        if k == 0:
            self._last_reply, self._handed, self._unannounced = None, None, True

    def _play_out(self, k: int, reason: str) -> Reply:
        last = None if self._last_reply is None else wire.decode_reply(self._last_reply)
        if not isinstance(last, Reply) or k < last.k:
            raise NoPlanError(f"{reason}, and there is no plan yet") from None
        plan = last.plan[k - last.k :]
        if not plan:
            raise NoPlanError(f"{reason}, and the plan from sample {last.k} has run out") from None
        return Reply(k, plan[0].copy(), "playout", plan, 0.0, last.delay)

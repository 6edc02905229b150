"""The messages between a plant and the daemon: one JSON frame each way."""

import re
from typing import Annotated

import msgspec

MAX_FRAME_BYTES = 256 * 1024
"""The largest request. A reply, which holds a whole plan, may be larger."""

MAX_K = 2**53 - 1
"""The last sample index that every JSON library reads exactly."""

PAST_SAMPLES = 32
"""How many samples of `past` a loop uses, unless its delay + 1 or its `keep` is more."""

MAX_PAST = 1024
"""The most samples in `past`. It covers the longest delay."""

_MAX_MESSAGE_CHARS = 200
_NOT_FINITE = re.compile(rb'"(\w{1,20})"\s*:[^:"]*?(?<![a-z])([-+]?(?:nan|inf(?:inity)?))\b', re.I)

_Index = Annotated[int, msgspec.Meta(ge=0, le=MAX_K)]


class Sample(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """What the request for an earlier sample said. One that was skipped has no `x` or `y`."""

    x: list[float] | None = None
    y: list[float | None] | None = None
    applied: list[float] | None = None
    issued: list[float] | None = None
    v: list[float] | None = None  # the measured disturbances at that sample


class Request(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """One sample: the state `x`, or the measurement `y` with None for a missing entry."""

    loop: str | None = None
    k: _Index | None = None
    x: list[float] | None = None
    y: list[float | None] | None = None
    applied: list[float] | None = None  # the input that acted over the last sample
    issued: list[float] | None = None  # the move that was taken as the answer to sample k - 1
    past: Annotated[list[Sample], msgspec.Meta(max_length=MAX_PAST)] | None = None  # up to k - 1
    resume: bool = False  # the loop is to drop its run, and take up this one at k
    # The measured disturbances: numbers for now, or rows of which row j is for sample k + j.
    v: list[float | list[float]] | None = None


class Alarm(msgspec.Struct, frozen=True, gc=False):
    """Something that is wrong with the loop, or with one `signal` of it."""

    code: str
    signal: str | None = None
    message: str = ""


class Reply(msgspec.Struct, omit_defaults=True, gc=False):
    """The move for sample `k`. Row j of `plan` is the move for sample k + j."""

    k: _Index
    u: list[float]
    status: str
    plan: list[list[float]]
    solve_us: float
    delay: int = 0  # samples until `u` takes effect
    gap: bool = False  # the loop knew nothing of sample k - 1
    alarms: list[Alarm] = []
    mode: str = "auto"  # or "manual", if any input is
    keep: int = 0  # samples of `past` that a plant with dead time needs


class Problem(msgspec.Struct, omit_defaults=True, gc=False):
    """`code` is bad_request, stale, unknown_loop, too_large or internal."""

    code: str
    message: str
    field: str | None = None  # of the request, if one does not fit the loop


class Failure(msgspec.Struct, gc=False):
    """The answer to a request that was refused."""

    error: Problem


class WireError(ValueError):
    """A frame that is not a message. `code` and `message` are ready for a `Failure`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


encode = msgspec.json.Encoder().encode
"""Turn a message into a frame. It writes NaN and infinity as null, so check numbers first."""

_read_request = msgspec.json.Decoder(Request).decode
_read_reply = msgspec.json.Decoder(Reply).decode
_read_failure = msgspec.json.Decoder(Failure).decode
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


def encode_failure(code: str, message: str, field: str | None = None) -> bytes:
    """The frame that refuses a request."""
    return encode(Failure(Problem(code, message, field)))


def decode_request(frame: bytes) -> Request:
    """Read a request with finite numbers and exactly one of x and y, or raise WireError."""
    if len(frame) > MAX_FRAME_BYTES:
        raise WireError(
            "too_large", f"the request has {len(frame)} bytes; the limit is {MAX_FRAME_BYTES}"
        )
    try:
        request = _read_request(frame)
    except _UNREADABLE as error:
        raise WireError("bad_request", _cause(frame, error)) from None
    if (request.x is None) == (request.y is None):
        raise WireError("bad_request", "give exactly one of x (the state) and y (the measurement)")
    if request.past or request.resume:
        if request.k is None:
            raise WireError("bad_request", "past and resume need k")
        if len(request.past or ()) > request.k:
            raise WireError("bad_request", "past has more than k samples, so it starts before 0")
    if request.v and len({len(row) if isinstance(row, list) else None for row in request.v}) > 1:
        raise WireError("bad_request", "v must be a list of numbers, or rows of one length")
    return request


def decode_reply(frame: bytes) -> Reply | Failure:
    """Read the daemon's answer, or raise WireError."""
    try:
        return _read_reply(frame)
    except _UNREADABLE as error:
        try:
            return _read_failure(frame)
        except _UNREADABLE:
            raise WireError("bad_reply", _cause(frame, error)) from None


def _cause(frame: bytes, error: Exception) -> str:
    """Say why a frame could not be read, in words that point at the sender's mistake."""
    if not frame:
        return "the frame is empty; expected a JSON object"
    if isinstance(error, RecursionError):
        return "the JSON is nested too deeply"
    if isinstance(error, msgspec.ValidationError):
        return _mismatch(str(error))
    try:
        frame.decode()
    except UnicodeDecodeError as bad:
        return f"the frame is not UTF-8 (byte {bad.start})"
    if frame.startswith(b"\xef\xbb\xbf"):
        return "broken JSON: the frame starts with a byte-order mark"
    if b"\0" in frame:
        return "broken JSON: the frame holds a zero byte; send UTF-8 with no terminator"
    if found := _NOT_FINITE.search(frame):
        return f"{found[1].decode()} holds {found[2].decode()}; every number must be finite"
    return f"broken JSON: {str(error).removeprefix('JSON is malformed: ')}"


def _mismatch(text: str) -> str:
    """Reword msgspec's "Expected `float`, got `null` - at `$.x[0]`" to lead with the field."""
    what, _, where = text.partition(" - at `$.")
    what = (what[0].lower() + what[1:]).replace("`", "")
    if what.startswith("object contains unknown field"):
        fields = ", ".join((Sample if where else Request).__struct_fields__)
        return f"{what.removeprefix('object contains ')[:_MAX_MESSAGE_CHARS]}; use {fields}"
    if what == "number out of range":
        what += "; every number must be finite"
    elif what.startswith("expected float") and what.endswith("got null"):
        what += "; null (which some encoders write for NaN) is allowed only inside y"
    return f"{where.rstrip('`') or 'the message'}: {what}"[:_MAX_MESSAGE_CHARS]

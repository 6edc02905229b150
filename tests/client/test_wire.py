import json
import math
import random

import pytest

from mpctrack_client import wire

GOOD = b'{"loop":"ball","k":17,"y":[0.1,null,-2e-3],"applied":[1,2],"issued":[3,4]}'


def test_a_request_is_read_whole():
    assert wire.decode_request(GOOD) == wire.Request(
        loop="ball", k=17, y=[0.1, None, -0.002], applied=[1, 2], issued=[3, 4]
    )


def test_a_reply_carries_delay_only_when_there_is_one():
    plain = {"k": 0, "u": [1.0], "status": "optimal", "plan": [[1.0]], "solve_us": 0.0}
    assert json.loads(wire.encode(wire.Reply(**plain))) == plain
    assert json.loads(wire.encode(wire.Reply(**plain, delay=2))) == plain | {"delay": 2}


def test_a_reply_carries_alarms_and_a_mode_only_when_there_are_any():
    plain = {"k": 0, "u": [1.0], "status": "optimal", "plan": [[1.0]], "solve_us": 0.0}
    assert json.loads(wire.encode(wire.Reply(**plain, alarms=[], mode="auto"))) == plain
    alarm = {"code": "silent", "signal": None, "message": "no request for 9 s"}
    reply = wire.Reply(**plain, alarms=[wire.Alarm(**alarm)], mode="manual")
    assert json.loads(wire.encode(reply)) == plain | {"alarms": [alarm], "mode": "manual"}


@pytest.mark.parametrize("v", [[1, 2], [[1, 2], [3, 4]]])
def test_measured_disturbances_are_read_for_now_or_as_a_forecast(v):
    frame = json.dumps({"k": 1, "x": [0], "v": v, "past": [{"v": [5, 6]}]}).encode()
    request = wire.decode_request(frame)
    assert (request.v, request.past[0].v) == (v, [5, 6])


def test_a_failure_has_the_documented_shape():
    assert wire.encode_failure("stale", "old") == b'{"error":{"code":"stale","message":"old"}}'


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"", "empty"),
        (b'{"x":[1', "broken JSON"),
        (b'{"x":[1]}\0', "zero byte"),
        (b'\xef\xbb\xbf{"x":[1]}', "byte-order mark"),
        (b'{"loop":"\xff","x":[1]}', "not UTF-8"),
        (b'{"k":1,"x":[1,NaN]}', "x holds NaN"),
        (b'{"x":[1],"applied":[-Infinity]}', "applied holds -Infinity"),
        (b'{"x":[0,1e999]}', r"x\[1\].*finite"),
        (b'{"x":[null]}', r"x\[0\].*only inside y"),
        (b'{"y":[1],"issued":[null]}', r"issued\[0\]"),
        (b'{"x":[true]}', r"x\[0\].*bool"),
        (b'{"x":["1"]}', r"x\[0\].*str"),
        (b'{"x":[1],"k":-1}', "k: .*>= 0"),
        (b'{"x":[1],"k":0.5}', "k: .*float"),
        (b'{"x":[1],"k":9007199254740992}', "k: .*<= 9007199254740991"),
        (b'{"x":[1],"aplied":[1]}', "unknown field aplied.*applied"),
        (b'{"x":[1],"v":[null]}', r"v\[0\].*only inside y"),
        (b'{"x":[1],"v":[[1],[1e999]]}', r"v\[1\]\[0\].*finite"),
        (b'{"x":[1],"v":[1,[2]]}', "v must be a list of numbers, or rows"),
        (b'{"x":[1],"v":[[1],[2,3]]}', "rows of one length"),
        (b'{"k":1,"x":[1],"past":[{"v":[[1]]}]}', r"past\[0\].v\[0\].*array"),
        (b'{"k":1}', "exactly one of x"),
        (b'{"x":[1],"y":[1]}', "exactly one of x"),
        pytest.param(b'{"x":' + b"[" * 100_000, r"x\[0\].*array", id="deep"),
        pytest.param(b'{"' + b"z" * 100_000 + b'":1}', "unknown field z{1,200};", id="long"),
    ],
)
def test_a_bad_frame_is_refused_with_its_cause(frame, cause):
    with pytest.raises(wire.WireError, match=cause) as refusal:
        wire.decode_request(frame)
    assert refusal.value.code == "bad_request"


def test_the_size_limit_is_exact():
    assert wire.decode_request(GOOD.ljust(wire.MAX_FRAME_BYTES)).k == 17
    with pytest.raises(wire.WireError) as refusal:
        wire.decode_request(GOOD.ljust(wire.MAX_FRAME_BYTES + 1))
    assert refusal.value.code == "too_large"


def test_a_mangled_frame_gives_finite_numbers_or_a_sendable_refusal():
    rng, accepted = random.Random(0), 0
    pieces = [bytes([byte]) for byte in range(256)] + [b"", b"NaN", b"e999", b"\\ud800", b"7"] * 30
    for _ in range(5000):
        frame = bytearray(GOOD)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(frame))
            frame[at : at + rng.randint(0, 2)] = rng.choice(pieces)
        try:
            request = wire.decode_request(bytes(frame))
        except wire.WireError as error:
            reply = json.loads(wire.encode_failure(error.code, error.message))
            assert reply["error"]["message"]
        else:
            accepted += 1
            numbers = [*(request.x or request.y), *(request.applied or ()), *(request.issued or ())]
            assert all(number is None or math.isfinite(number) for number in numbers)
    assert accepted > 50

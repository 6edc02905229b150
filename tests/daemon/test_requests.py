"""The ZeroMQ side, one request at a time."""

import json

import numpy as np
import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mpctrack
from mpctrack_client.wire import MAX_FRAME_BYTES
from tests.support.daemon import AT_REST, ball_config

OFF_CENTRE = [0.1, 0.02, 0, 0, -0.05, 0, 0, 0]
AT_9 = b'"k": 9, "x": [0, 0, 0, 0, 0, 0, 0, 0], '


@pytest.mark.parametrize(
    ("kind", "options"),
    [(zmq.REQ, {}), (zmq.REQ, {"req_correlate": 1, "req_relaxed": 1}), (zmq.DEALER, {})],
    ids=["REQ", "correlated REQ", "DEALER"],
)
def test_every_kind_of_socket_gets_the_controllers_move(daemon, loop, kind, options):
    expected = mpctrack.Controller(mpctrack.load(ball_config())).step(OFF_CENTRE)
    with daemon.socket(kind, **options) as socket:
        socket.send(loop.frame(x=OFF_CENTRE))
        reply = socket.recv_json()
    assert list(reply) == ["k", "u", "status", "plan", "solve_us"]
    assert (reply["k"], reply["status"], reply["u"]) == (0, "optimal", reply["plan"][0])
    np.testing.assert_allclose(reply["plan"], expected.plan, atol=1e-12)


@pytest.mark.parametrize(
    ("rest", "code", "cause"),
    [
        (b'"x": [0, 0, 0, 0, 0, 0, 0]}', "bad_request", "x has 7 entries; loop {} has 8 states"),
        (b'"x": [NaN, 0, 0, 0, 0, 0, 0, 0]}', "bad_request", "NaN"),
        (b'"x": [0, 0', "bad_request", "broken JSON"),
        (b'"y": [0, 0]}', "bad_request", "estimator"),
        (b'"x": [0, 0, 0, 0, 0, 0, 0, 0], "applied": [0]}', "bad_request", "applied"),
        (b'"x": [0, 0, 0, 0, 0, 0, 0, 0], "k": 1}', "stale", "k = 1"),
        (AT_9 + b'"past": [{}, {"x": [0]}, {}]}', "bad_request", "past[1]: x has 1 entry"),
        (AT_9 + b'"resume": true, "past": [{"issued": [0]}]}', "bad_request", "past[0]: issued"),
        (AT_9 + b'"resume": true, "past": [{}], "applied": [0]}', "bad_request", "applied"),
        (AT_9 + b'"past": [{"u": [0, 0]}]}', "bad_request", "unknown field u"),
        (AT_9 + b'"past": [' + b"{}," * 9 + b"{}]}", "bad_request", "before 0"),
        (b'"x": [0, 0, 0, 0, 0, 0, 0, 0], "resume": true}', "bad_request", "need k"),
        (b'"x": [' + b"0," * MAX_FRAME_BYTES + b"0]}", "too_large", str(MAX_FRAME_BYTES)),
    ],
    ids=[
        *["size", "NaN", "JSON", "y", "applied", "stale"],
        *["past x", "past move", "resume", "past field", "long past", "no k", "large"],
    ],
)
def test_a_wrong_request_is_named_and_leaves_no_trace(daemon, make_loop, rest, code, cause):
    loop, twin = make_loop(), make_loop()
    for each in (loop, twin):
        each.ask(k=5, x=OFF_CENTRE)
    error = daemon.ask(b'{"loop": "%s", %s' % (loop.name.encode(), rest))["error"]
    assert error["code"] == code
    assert cause.format(loop.name) in error["message"]
    after, undisturbed = loop.ask(x=OFF_CENTRE), twin.ask(x=OFF_CENTRE)
    assert (after["k"], after["plan"]) == (6, undisturbed["plan"])


def test_the_loop_must_be_known_and_among_several_it_must_be_named(daemon, loop):
    for request in ({"x": AT_REST}, {"loop": "nobody", "x": AT_REST}):
        error = daemon.ask(request)["error"]
        assert error["code"] == "unknown_loop"
        assert "ball" in error["message"]


@pytest.mark.parametrize("k", [0, 7])
def test_a_repeat_gets_the_same_reply_and_advances_nothing(loop, k):
    first = loop.ask(k=k, x=OFF_CENTRE)
    assert loop.ask(k=k, x=OFF_CENTRE) == first
    assert loop.ask(x=OFF_CENTRE)["k"] == k + 1
    assert loop.get()["steps"] == 2


def test_another_last_move_makes_a_new_run_at_zero_and_no_repeat_later(make_loop):
    config = ball_config()
    loop = make_loop(config | {"limits": config["limits"] | {"du_max": [0.02, 0.02]}})
    for u in -0.1, 0.1:
        assert loop.ask(k=0, x=AT_REST, applied=[u, 0])["u"][0] == pytest.approx(u, abs=0.0201)
    first = loop.ask(k=1, x=AT_REST, applied=[0.1, 0])
    assert loop.ask(k=1, x=AT_REST, applied=[0.1, 0], past=[{"x": AT_REST}]) == first
    for other in {"applied": [-0.1, 0]}, {"applied": [0.1, 0], "issued": [-0.1, 0]}:
        assert loop.ask(k=1, x=AT_REST, **other)["error"]["code"] == "stale"


def test_a_past_replaces_what_the_loop_guessed_over_a_gap(make_loop):
    loop, twin = (make_loop(ball_config("ball-camera")) for _ in range(2))
    past = [{"y": [0.01 * k, 0, 0, 0], "applied": [0, 0]} for k in range(6)]
    assert loop.ask(k=44, **past[4])["gap"]
    replies = [each.ask(k=45, past=past[:5], **past[5]) for each in (loop, twin)]
    assert "gap" not in replies[0]
    np.testing.assert_allclose(replies[0]["plan"], replies[1]["plan"], atol=1e-9)


def test_a_repeat_gets_the_same_reply_across_a_change(loop):
    first = loop.ask(k=3, x=OFF_CENTRE)
    loop.aim({"x": {"p1": -0.2}})
    loop.tune(kind="mpct")
    assert loop.ask(k=3, x=OFF_CENTRE) == first
    assert loop.ask(k=3, x=AT_REST)["error"]["code"] == "stale"


def test_k_zero_starts_a_new_run_under_the_present_reference(loop):
    loop.ask(k=50, x=OFF_CENTRE)
    assert loop.ask(k=0, x=AT_REST)["u"] == [0, 0]
    loop.aim({"x": {"p1": 0.2}})
    assert loop.ask(k=0, x=AT_REST)["u"][0] > 0.05


@pytest.mark.parametrize("size", [1e30, 1e308])
def test_an_absurd_state_gets_a_legal_move_and_leaves_no_trace(make_loop, size):
    loop, fresh = make_loop(), make_loop()
    absurd = loop.ask(x=[size] * 8)
    assert absurd["status"] != "optimal"
    assert np.abs(absurd["plan"]).max() <= 0.1
    after = loop.ask(x=OFF_CENTRE)
    assert after["status"] == "optimal"
    np.testing.assert_allclose(after["plan"], fresh.ask(x=OFF_CENTRE)["plan"], atol=1e-9)


def test_a_missed_deadline_goes_on_with_the_last_plan(daemon, loop):
    solved = loop.ask(x=OFF_CENTRE)
    loop.tune(deadline=1e-9, force=True)
    late = loop.ask(x=OFF_CENTRE)
    assert (late["status"], late["u"]) == ("fallback", solved["plan"][1])
    assert daemon.metric("mpctrack_missed_deadlines_total", loop=loop.name) == 1


_numbers = st.floats() | st.floats(-0.3, 0.3) | st.integers()
_json = st.recursive(
    st.none() | st.booleans() | _numbers | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=9) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=10,
)
_finite = st.floats(allow_nan=False, allow_infinity=False)
_moves = st.lists(_finite, min_size=2, max_size=2)
_samples = st.fixed_dictionaries({}, optional={"applied": _moves, "issued": _moves})
_plausible = st.fixed_dictionaries(
    {"x": st.lists(_finite, min_size=8, max_size=8)},
    optional={"k": st.integers(0, 2**53), "applied": _moves, "issued": _moves}
    | {"past": st.lists(_samples, max_size=3), "resume": st.booleans()},
)
_wild = st.dictionaries(st.sampled_from(["k", "x", "y", "applied", "issued", "loop", "z"]), _json)


@pytest.mark.parametrize("estimates", [False, True])
@settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(request=_plausible | _wild, damage=st.none() | st.tuples(st.integers(0, 99), st.binary()))
def test_any_frame_gets_a_legal_move_or_a_clear_error(daemon, fuzzed, estimates, request, damage):
    if estimates and isinstance(request.get("x"), list):
        request["y"] = request.pop("x")[:4]
    frame = json.dumps({"loop": fuzzed[estimates]} | request).encode()
    if damage:
        frame = frame[: damage[0]] + damage[1] + frame[damage[0] + 1 :]
    reply = daemon.ask(frame)
    if "error" in reply:
        assert reply["error"]["code"] in ("bad_request", "stale", "unknown_loop")
    else:
        assert np.abs(np.array(reply["plan"], dtype=float)).max() <= 0.1


@pytest.fixture(scope="module")
def fuzzed(daemon):
    names = ["fuzzed", "fuzzed-camera"]
    for name, preset in zip(names, ["ball", "ball-camera"], strict=True):
        daemon.http.put(f"/v1/loops/{name}", json=ball_config(preset)).raise_for_status()
    yield names
    for name in names:
        daemon.http.get(f"/v1/loops/{name}/history?format=csv").raise_for_status()
        daemon.http.delete(f"/v1/loops/{name}")


@pytest.mark.parametrize(
    "envelope", [[bytes(10 * 2**20)] * 4, [b""] * 30_000], ids=["large frames", "many frames"]
)
def test_an_oversized_envelope_is_refused_and_not_echoed(daemon, loop, envelope):
    usual = [b"proxy", b"", bytes(1000)]
    with daemon.socket(zmq.DEALER) as socket:
        socket.send_multipart([*envelope, loop.frame(x=AT_REST)])
        (reply,) = socket.recv_multipart()
        assert json.loads(reply)["error"]["code"] == "too_large"
        socket.send_multipart([*usual, loop.frame(x=AT_REST)])
        *echoed, reply = socket.recv_multipart()
    assert (echoed, json.loads(reply)["k"]) == (usual, 0)

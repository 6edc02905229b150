"""Requests that pile up while the worker is paused."""

import json

import pytest
import zmq

from tests.daemon.test_recording import Bench
from tests.support.daemon import AT_REST, paused, wait_until


def pile_up(daemon, frames):
    """The replies in the order that they came, each with the number of its request."""
    with daemon.socket(zmq.DEALER) as socket:
        socket.send(b"")  # completes the handshake
        socket.recv()
        with paused(daemon.worker):
            for number, frame in enumerate(frames):
                socket.send_multipart([bytes([number]), frame])
            on_the_wire = sum(len(frame) + 5 for frame in frames)
            wait_until(lambda: daemon.unread_bytes() >= on_the_wire)
        replies = [socket.recv_multipart() for _ in frames]
    return [(number[0], json.loads(reply)) for number, reply in replies]


def outcomes(replies):
    return [r["error"]["code"] if "error" in r else r["k"] for _, r in sorted(replies)]


@pytest.mark.parametrize(
    ("ks", "expected"),
    [
        ([11, 12, 13], ["stale", "stale", 13]),
        ([13, 11, 12], [13, "stale", "stale"]),
        ([None, None, None], ["stale", "stale", 13]),
        ([11, 12, 12], ["stale", 12, 12]),
        ([11, 0, 1, 2], ["stale", "stale", "stale", 2]),
        ([11, 0, 0], ["stale", 0, 0]),
        ([9, 10], ["stale", 10]),
    ],
    ids=["in order", "shuffled", "no k", "copy", "new run", "copy of a start", "all past"],
)
def test_only_the_newest_measurement_is_solved(daemon, loop, ks, expected):
    loop.ask(k=10, x=AT_REST)
    replies = pile_up(daemon, [loop.frame(k=k, x=AT_REST) for k in ks])
    assert outcomes(replies) == expected
    assert "u" in replies[0][1]
    assert [step["k"] for step in loop.get("/history")["steps"]] == list(
        dict.fromkeys([10, *(k for k in expected if k != "stale")])
    )


@pytest.mark.parametrize(
    "wrong", [{"k": 12, "x": [0]}, {"k": 0, "x": [0]}, {"k": 12, "x": "0"}, {"y": AT_REST}]
)
def test_a_malformed_request_does_not_shadow_a_good_one(daemon, loop, wrong):
    loop.ask(k=10, x=AT_REST)
    frames = [loop.frame(**wrong), loop.frame(k=11, x=AT_REST), loop.frame(**wrong)]
    assert outcomes(pile_up(daemon, frames)) == ["bad_request", 11, "bad_request"]


def test_what_an_earlier_plant_left_waiting_does_not_outdate_a_new_run():
    bench, replies = Bench("ball"), {}
    bench.send = lambda envelope, body: replies.update({tuple(envelope): json.loads(body)})
    for backlog in [(b"old", 300)], [(b"old", 301), (b"new", 0), (b"old", 302)]:
        frames = [([peer, k], json.dumps({"k": k, "x": AT_REST}).encode()) for peer, k in backlog]
        bench.loops.serve(frames)
    assert replies[b"new", 0]["k"] == 0
    assert replies[b"old", 302]["error"]["code"] == "stale"


def test_one_loops_backlog_does_not_outdate_another_loop(daemon, make_loop):
    one, other = make_loop(), make_loop()
    frames = [one.frame(k=1, x=AT_REST), other.frame(k=8, x=AT_REST), other.frame(k=9, x=AT_REST)]
    assert outcomes(pile_up(daemon, frames)) == [1, "stale", 9]


def test_a_library_loop_treats_a_backlog_alike(daemon, make_loop):
    loop = make_loop(solver="clarabel")
    frames = [loop.frame(k=k, x=AT_REST) for k in (1, 2, 2)] + [loop.frame(k=3, x=[0])]
    assert outcomes(pile_up(daemon, frames)) == ["stale", 2, 2, "bad_request"]
    assert loop.get()["steps"] == 1

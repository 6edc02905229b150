"""What both clients send, and what they make of each answer."""

import math

import pytest

from mpctrack_client import NoPlanError, RefusedError
from tests.support.mock_daemon import PLAN_ROWS, failure, move

X = [0.1 + 0.2, -1e-300]


def broken(request):
    """Gives no move, as silence does, but with no timeout to wait for."""
    return failure("internal", "out of cheese")


def test_requests_count_samples_and_report_the_last_move_exactly(connect, mock):
    loop = 'a "b" \N{GREEK SMALL LETTER ALPHA}'
    client = connect(mock.endpoint, loop=loop)
    assert client.step(X).u == [0, 0]
    assert client.step(y=[1.5, None]).u == [1, 0]
    assert client.step(X, applied=[7, 8]).u == [2, 0]
    assert mock.requests == [
        {"loop": loop, "k": 0, "x": X},
        {"loop": loop, "k": 1, "y": [1.5, None], "applied": [0, 0]},
        {"loop": loop, "k": 2, "x": X, "applied": [7, 8]},
    ]


def test_a_loop_with_delay_is_told_what_was_issued(connect, mock):
    mock.answer = lambda request: move(request, delay=2)
    client = connect(mock.endpoint)
    client.step(X)
    client.skip()
    client.step(X)
    client.step(X, applied=[7, 8])
    assert mock.requests[1:] == [
        {"k": 2, "x": X, "issued": [0, 1]},
        {"k": 3, "x": X, "issued": [2, 0], "applied": [7, 8]},
    ]


@pytest.mark.parametrize("status", ["optimal", "relaxed", "fallback"])
def test_the_status_comes_through_and_new_fields_are_ignored(connect, mock, status):
    mock.answer = lambda request: move(request, status=status, novelty={"a": [1]})
    assert connect(mock.endpoint).step(X).status == status


def test_the_plan_is_played_out_to_its_end_and_the_client_recovers(connect, mock):
    client = connect(mock.endpoint)
    client.step(X)
    mock.answer = broken
    for row in range(1, PLAN_ROWS):
        played = client.step(X)
        assert (played.status, played.u) == ("playout", [0, row])
    with pytest.raises(NoPlanError, match=r"out of cheese.*run out"):
        client.step(X)
    mock.answer = move
    assert client.step(X).u == [PLAN_ROWS + 1, 0]
    assert mock.requests[-1]["applied"] == [0, PLAN_ROWS - 1]


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"[]",
        b"\xff{",
        b'{"deep":' + b"[" * 100_000,
        b'{"k":1,"u":[1e999,0],"status":"optimal","plan":[[0,0]],"solve_us":1}',
        move({"k": 1}, u=[9, None]),
        move({"k": 7}),
    ],
    ids=["empty", "array", "not-utf8", "nested", "infinite", "null", "another-sample"],
)
def test_a_nonsensical_answer_is_never_applied(connect, mock, answer):
    client = connect(mock.endpoint)
    client.step(X)
    mock.answer = lambda request: answer
    played = client.step(X)
    assert (played.status, played.u) == ("playout", [0, 1])


@pytest.mark.parametrize("code", ["bad_request", "unknown_loop", "stale"])
def test_a_refusal_raises_and_changes_nothing(connect, mock, code):
    client = connect(mock.endpoint)
    client.step(X)
    mock.answer = lambda request: failure(code, "because")
    with pytest.raises(RefusedError) as refusal:
        client.step(X)
    assert (refusal.value.code, refusal.value.message) == (code, "because")
    mock.answer = move
    client.step(X)
    assert mock.requests[1:] == [{"k": 1, "x": X, "applied": [0, 0]}] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x": [0, math.nan]}, r"bad_request: x\[1\]"),
        ({"y": [None, -math.inf]}, r"bad_request: y\[1\]"),
        ({"x": X, "applied": [math.nan, 0]}, r"bad_request: applied\[0\]"),
        ({"x": X * 20_000}, "too_large"),
    ],
)
def test_a_request_that_cannot_be_right_is_not_sent(connect, mock, arguments, cause):
    client = connect(mock.endpoint)
    with pytest.raises(RefusedError, match=cause):
        client.step(**arguments)
    client.step(X)
    assert mock.requests == [{"k": 0, "x": X}]


@pytest.mark.parametrize(("name", "opening"), [("x", X), ("y", [None, None])])
def test_a_lost_first_sample_still_ends_the_daemons_earlier_run(connect, mock, name, opening):
    client = connect(mock.endpoint)
    mock.answer = broken
    with pytest.raises(NoPlanError, match="no plan yet"):
        client.step(**{name: X})

    def in_an_earlier_run(request):
        restarted = any(seen["k"] == 0 for seen in mock.requests[1:])
        return move(request) if restarted else failure("stale")

    mock.answer = in_an_earlier_run
    assert client.step(**{name: X}).u == [1, 0]
    assert mock.requests[2:] == [{"k": 0, name: opening}, {"k": 1, name: X}]


def test_duplicates_of_old_answers_are_dropped(connect, mock):
    mock.echo_old = True
    client = connect(mock.endpoint)
    mock.answer = lambda request: failure("bad_request")
    with pytest.raises(RefusedError):
        client.step(X)
    mock.answer = move
    assert [client.step(X).u for _ in range(5)] == [[k, 0] for k in range(5)]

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
        {"k": 2, "x": X, "issued": [0, 1], "past": [{"x": X}, {"issued": [0, 0]}]},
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


@pytest.mark.parametrize("code", ["bad_request", "unknown_loop"])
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


def test_a_lost_first_sample_still_ends_the_daemons_earlier_run(connect, mock):
    client = connect(mock.endpoint)
    mock.answer = broken
    with pytest.raises(NoPlanError, match="no plan yet"):
        client.step(y=[1, None])
    mock.answer = lambda request: move(request) if "resume" in request else failure("stale")
    assert client.step(y=X).u == [1, 0]
    assert mock.requests[2:] == [{"k": 1, "y": X, "past": [{"y": [1, None]}], "resume": True}]


def test_a_sample_that_stays_stale_is_played_out_and_counts(connect, mock):
    client = connect(mock.endpoint)
    client.step(X)
    mock.answer = lambda request: failure("stale")
    played = client.step(X)
    assert (played.status, played.u) == ("playout", [0, 1])
    mock.answer = move
    assert client.step(X).u == [2, 0]


@pytest.mark.parametrize(("told", "depth"), [({}, 32), ({"delay": 40}, 41), ({"keep": 45}, 45)])
def test_the_past_goes_with_the_request_after_an_unanswered_one(connect, mock, told, depth):
    client = connect(mock.endpoint)
    for k in range(52):
        mock.answer = broken if k == 49 else lambda request: move(request, **told)
        client.step([k])
    assert [request["k"] for request in mock.requests if "past" in request] == [50]
    said = [{key: r[key] for key in r.keys() - {"k"}} for r in mock.requests[50 - depth : 50]]
    assert mock.requests[50]["past"] == said


def test_the_oldest_past_gives_way_to_the_size_limit(connect, mock):
    client = connect(mock.endpoint)
    for k in range(10):
        client.step([k, *X * 2000])
    client.skip()
    assert client.step(X).status == "optimal"
    firsts = [sample["x"][0] for sample in mock.requests[-1]["past"][:-1]]
    assert 2 <= len(firsts) < 10
    assert firsts == list(range(10))[-len(firsts) :]


def test_the_callers_own_move_after_the_plan_is_taken_as_issued_and_held(connect, mock):
    mock.answer = lambda request: move(request, delay=2)
    client = connect(mock.endpoint)
    client.step(X)
    mock.answer = broken
    for _ in range(1, PLAN_ROWS):
        client.step(X)
    for applied in None, [7, 8], None:
        with pytest.raises(NoPlanError):
            client.step(X, applied=applied)
    assert [r["issued"] for r in mock.requests[-3:]] == [[0, PLAN_ROWS - 1], [7, 8], [7, 8]]


def test_duplicates_of_old_answers_are_dropped(connect, mock):
    mock.echo_old = True
    client = connect(mock.endpoint)
    mock.answer = lambda request: failure("bad_request")
    with pytest.raises(RefusedError):
        client.step(X)
    mock.answer = move
    assert [client.step(X).u for _ in range(5)] == [[k, 0] for k in range(5)]

"""What only the Python client offers."""

import subprocess
import sys

import numpy as np
import pytest

from mpctrack_client import Client, Error, NoPlanError, RefusedError
from tests.support.mock_daemon import failure, free_endpoint, move


@pytest.fixture
def client(mock):
    with Client(mock.endpoint, timeout=30) as client:
        yield client


@pytest.mark.parametrize(
    "x",
    [(1, 2), np.array([1, 2]), np.array([1, 9, 2], "f4")[::2], [np.float64(1), np.int8(2)]],
)
def test_any_row_of_numbers_is_accepted(client, mock, x):
    reply = client.step(x, k=np.int64(3), applied=x)
    client.step(y=x)
    assert (reply.k, reply.u, reply.plan[1], reply.solve_us) == (3, [3, 0], [3, 1], 1.5)
    assert mock.requests[0] == {"k": 3, "x": [1, 2], "applied": [1, 2]}
    assert mock.requests[1] == {"k": 4, "y": [1, 2], "applied": [3, 0]}


def test_finite_numbers_whose_sum_overflows_are_sent(client, mock):
    client.step([1e308, 1e308])
    assert mock.requests[0]["x"] == [1e308, 1e308]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "exactly one of x and y"),
        ({"x": [1], "y": [1]}, "exactly one of x and y"),
        ({"x": "12"}, "x must be a list"),
        ({"x": 1.0}, "x must be a list"),
        ({"x": ["1"]}, r"x\[0\]"),
        ({"x": [1, None]}, r"x\[1\]"),
        ({"x": [10**400]}, r"x\[0\]"),
        ({"x": np.ones((2, 1))}, r"x\[0\]"),
        ({"y": np.array([0, np.nan])}, r"y\[1\] is NaN.*None if it is missing"),
        ({"x": [1], "k": -1}, "k is -1"),
        ({"x": [1], "k": 1.5}, "k is 1.5"),
        ({"x": [1], "k": 2**53}, "k is 9007199254740992"),
    ],
)
def test_a_wrong_argument_is_named(client, arguments, cause):
    with pytest.raises(RefusedError, match=cause):
        client.step(**arguments)
    assert client.step([1]).k == 0


def test_editing_a_move_does_not_edit_the_clients_memory(client, mock):
    for reply in client.step([1]), client.skip():
        reply.u[0] = reply.plan[1][0] = reply.plan[2][0] = 99
    assert client.skip().u == [0, 2]
    client.step([1]).u[0] = 99
    client.step([1])
    assert mock.requests[-1]["applied"] == [3, 0]


def test_a_repeated_sample_is_the_same_request(client, mock):
    for k in 0, 1, 1, 1:
        client.step([1], k=k)
    for request in mock.requests[1:]:
        request.pop("past", None)
    assert mock.requests[1:] == [{"k": 1, "x": [1], "applied": [0, 0]}] * 3


def test_a_retry_says_the_same_though_the_loop_has_gained_a_delay(client, mock):
    client.step([1])
    mock.answer = lambda request: move(request, delay=2)
    for _ in range(2):
        client.step([1], k=1)
    assert [(r["applied"], r.get("issued")) for r in mock.requests[1:]] == [([0, 0], None)] * 2


def test_samples_that_the_callers_k_leaves_out_are_empty_in_the_past(client, mock):
    client.step([1], k=10)
    client.step([2], k=13)
    assert mock.requests[1]["past"] == [{"x": [1]}, {}, {}]


def test_play_out_follows_the_callers_k(client, mock):
    client.step([1], k=10)
    mock.answer = lambda request: failure("internal")
    played = client.step([1], k=13)
    assert (played.k, played.u, played.plan) == (13, [10, 3], [[10, 3], [10, 4]])


def test_a_new_run_uses_nothing_of_the_old_one(client, mock):
    client.step([1])
    mock.answer = lambda request: failure("internal")
    with pytest.raises(NoPlanError):
        client.step([1], k=0)
    mock.answer = move
    client.step([1])
    assert mock.requests[1:] == [{"k": 0, "x": [1]}, {"k": 1, "x": [1], "past": [{"x": [1]}]}]


def test_a_closed_client_says_so(client):
    client.close()
    with pytest.raises(Error, match="closed"):
        client.step([1])


def test_a_plant_exits_with_no_daemon_and_imports_nothing_heavy():
    script = f"""
import contextlib, sys, mpctrack_client
client = mpctrack_client.Client("{free_endpoint()}", timeout=0.01)
with contextlib.suppress(mpctrack_client.NoPlanError):
    client.step([1.0])
print(sorted({{"numpy", "mpctrack"}} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"[]", b"")

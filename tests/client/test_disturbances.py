"""Measured disturbances on the way out, and alarms and the mode on the way back."""

import math

import numpy as np
import pytest

from mpctrack_client import Alarm, Client, RefusedError
from tests.support.mock_daemon import failure, move

X = [0.5]
FORECAST = [[1, 10], [2, 20], [3, 30], [4, 40]]


def refusing_v(request):
    error = {"code": "bad_request", "message": "v has 2 entries", "field": "v"}
    return {"error": error} if "v" in request else move(request)


@pytest.mark.parametrize("v", [[0.1, 1 / 3], FORECAST, np.array(FORECAST), np.array([0.1, 2])])
def test_v_is_sent_once_and_as_given(connect, mock, v):
    client = connect(mock.endpoint)
    client.step(X, v=v)
    client.step(X)
    assert mock.requests == [
        {"k": 0, "x": X, "v": np.array(v).tolist()},
        {"k": 1, "x": X, "applied": [0, 0]},
    ]


def test_a_restarted_daemon_gets_each_past_value_and_the_rest_of_the_forecast(connect, mock):
    client = connect(mock.endpoint)
    client.step(X)
    client.step(X, v=FORECAST)
    client.step(X)
    mock.answer = lambda request: move(request, gap="resume" not in request)
    client.step(X)
    assert mock.requests[-1]["v"] == FORECAST[2:]
    assert [sample.get("v") for sample in mock.requests[-1]["past"]] == [None, *FORECAST[:2]]
    for _ in range(2):
        client.step(X)
        assert mock.requests[-1]["v"] == FORECAST[-1]


@pytest.mark.parametrize("skipped", [False, True])
def test_a_forecast_that_the_daemon_missed_goes_with_the_next_sample(connect, mock, skipped):
    client = connect(mock.endpoint)
    client.step(X, v=[0, 0])
    mock.answer = lambda request: failure("internal")
    assert (client.skip(v=FORECAST) if skipped else client.step(X, v=FORECAST)).status == "playout"
    mock.answer = move
    client.step(X)
    assert mock.requests[-1]["v"] == FORECAST[1:]
    assert [sample["v"] for sample in mock.requests[-1]["past"]] == [[0, 0], FORECAST[0]]


def test_a_refused_v_leaves_the_earlier_one(connect, mock):
    client = connect(mock.endpoint)
    client.step(X, v=[7])
    mock.answer = refusing_v
    with pytest.raises(RefusedError, match="v has 2 entries"):
        client.step(X, v=[1, 2])
    for bad in [math.nan], [[1], [math.inf]]:
        with pytest.raises(RefusedError, match=r"v\[.*finite"):
            client.step(X, v=bad)
    mock.answer = move
    client.skip()
    client.step(X)
    assert (mock.requests[-1]["k"], mock.requests[-1]["v"]) == (2, [7])


def test_an_old_v_that_no_longer_fits_the_loop_is_dropped(connect, mock):
    client = connect(mock.endpoint)
    client.step(X, v=[1, 2])
    client.skip()
    mock.answer = refusing_v
    assert client.step(X).status == "optimal"


@pytest.mark.parametrize(
    ("v", "words"),
    [([[1], [2, 3]], r"v\[1\] has 2 entries"), ([1, [2]], r"v\[0\] must be a list"), (3, "a list")],
)
def test_a_misshapen_v_is_refused_unsent(mock, v, words):
    with Client(mock.endpoint) as client, pytest.raises(RefusedError, match=words):
        client.step(X, v=v)
    assert not mock.requests


def test_a_retry_repeats_v_and_a_new_run_forgets_it(mock):
    with Client(mock.endpoint, timeout=30) as client:
        client.step(X, v=FORECAST)
        client.skip()
        client.step(X)
        client.step(X, k=2)
        client.step(X, k=0)
    assert [request.get("v") for request in mock.requests[1:]] == [FORECAST[2:], FORECAST[2:], None]


def test_alarms_and_the_mode_last_through_a_playout_and_until_an_answer_has_none(connect, mock):
    alarms = [
        {"code": "sensor_frozen", "signal": "débit", "message": "it has not moved", "new": 1},
        {"code": "fallbacks", "signal": None, "message": "5 in a row"},
    ]
    expected = [Alarm(alarm["code"], alarm["signal"], alarm["message"]) for alarm in alarms]
    client = connect(mock.endpoint)
    mock.answer = lambda request: move(request, alarms=alarms, mode="manual")
    for troubled in client.step(X), client.skip():
        assert (troubled.alarms, troubled.mode) == (expected, "manual")
    mock.answer = move
    healthy = client.step(X)
    assert (healthy.alarms, healthy.mode) == ([], "auto")

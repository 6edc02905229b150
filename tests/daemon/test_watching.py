"""The stream, the history, the metrics and the log."""

import contextlib
import csv
import io
import socket

import numpy as np
import pytest

from mpctrack.daemon.limits import MAX_STREAMS
from tests.support.daemon import AT_REST, ball_config, listening, wait_until

KICKED = [0, 0.25, *AT_REST[2:]]


def raw_stream(loop):
    url = loop.daemon.http.base_url
    reader = socket.socket()
    reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    reader.connect((url.host, url.port))
    reader.sendall(f"GET {loop.path}/stream HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return reader


def test_a_streamed_step_holds_the_prediction_and_both_references(loop):
    loop.aim({"x": {"p1": 0.5}})
    with listening(loop) as events:
        loop.ball.run(3)
        steps = [next(events)[1] for _ in range(3)]
    step, move = steps[2], loop.ball.moves[2]
    assert [each["k"] for each in steps] == [0, 1, 2]
    assert (step["u"], step["status"], step["solve_us"]) == (move.u, move.status, move.solve_us)
    np.testing.assert_allclose(step["prediction"]["x"][0], step["x"], atol=1e-9)
    np.testing.assert_allclose(step["prediction"]["u"], move.plan[:8], atol=1e-9)
    np.testing.assert_allclose(step["artificial"]["x"][8], step["prediction"]["x"][8], atol=1e-7)
    assert (step["asked"]["x"][0], step["reachable"]["x"][0]) == (0.5, pytest.approx(0.2999))


def test_a_stream_shows_changes_in_order_and_ends_with_its_loop(daemon, loop):
    with listening(loop, every=2) as events:
        loop.aim({"x": {"p1": 0.1}})
        loop.ball.run(2)
        loop.tune(kind="mpct", N=10, deadline=1e-9, force=True)
        loop.ball.run(1)
        daemon.http.delete(loop.path)
        seen = list(events)
    assert [data.get("change", data.get("k")) for _, data in seen] == [
        *("reference", 0, "config", 2, "removed")
    ]
    assert seen[0][1]["reference"] == {"x": {"p1": 0.1}}
    assert len(seen[1][1]["prediction"]["u"]) == 8
    assert (seen[3][1]["status"], seen[3][1]["prediction"]) == ("fallback", None)


def test_a_reader_that_reads_nothing_loses_steps_and_they_are_counted(daemon, loop):
    before = daemon.metric("mpctrack_dropped_steps_total", by="stream")
    loop.aim({"x": {"p1": 0.1}})

    def drops():
        for _ in range(500):
            assert loop.client.step([0.05, *AT_REST[1:]]).status == "optimal"
        return daemon.metric("mpctrack_dropped_steps_total", by="stream") > before

    with raw_stream(loop) as reader:
        assert reader.recv(12) == b"HTTP/1.1 200"
        wait_until(drops)
    shown = loop.get()
    assert len(loop.get("/history", limit=100_000)["steps"]) == shown["steps"] == shown["k"] + 1


def test_streams_are_limited_and_a_closed_one_makes_room(loop):
    def status():
        with raw_stream(loop) as reader:
            return reader.recv(12)[-3:]

    with contextlib.ExitStack() as stack:
        for _ in range(MAX_STREAMS):
            stack.enter_context(raw_stream(loop)).recv(12)
        assert status() == b"409"
    wait_until(lambda: status() == b"200")


def test_history_holds_every_step_and_change_at_once(loop):
    loop.ball.run(2)
    loop.aim({"x": {"p1": 0.1}})
    loop.tune(N=9)
    loop.ball.run(300)
    history = loop.get("/history")
    moves = [(move.k, move.u, move.status, move.solve_us) for move in loop.ball.moves]
    assert [(s["k"], s["u"], s["status"], s["solve_us"]) for s in history["steps"]] == moves
    assert [(c["change"], c["controller"]["N"]) for c in history["changes"]] == [
        *(("started", 8), ("reference", 8), ("config", 9))
    ]
    latest = loop.get("/history", limit=7)["steps"]
    earlier = loop.get("/history", limit=7, before=latest[0]["time"])["steps"]
    assert earlier + latest == history["steps"][-14:]


def test_history_with_an_estimator_holds_both_measurement_and_estimate(daemon, make_loop):
    loop = make_loop(ball_config("ball-camera"))
    loop.ask(y=[0.1, None, 0, 0])
    (step,) = loop.get("/history")["steps"]
    assert (step["y"], step["x"][0]) == ([0.1, None, 0, 0], pytest.approx(0.1, abs=1e-3))
    (row,) = csv.DictReader(io.StringIO(daemon.http.get(f"{loop.path}/history?format=csv").text))
    assert (row["y1"], row["y2"], float(row["p1"])) == ("0.1", "", step["x"][0])


def test_signal_names_stay_text_in_a_spreadsheet(daemon, make_loop):
    config = ball_config()
    names = ["=1+1", "@A1", "-v", 'a,"b"', "k", "\u03b8", "x;=2", "+1"]
    loop = make_loop(config | {"plant": config["plant"] | {"states": names}})
    reply = loop.ask(x=[-0.1, *AT_REST[1:]])
    table = daemon.http.get(f"{loop.path}/history", headers={"Accept": "text/csv"})
    assert table.headers["content-type"].startswith("text/csv")
    header, row = csv.reader(io.StringIO(table.content.decode("utf-8-sig")))
    assert header[:10] == ["k_", "time", "'=1+1", "'@A1", "'-v", *names[3:6], "x;'=2", "'+1"]
    assert (row[2], float(row[10])) == ("-0.1", reply["u"][0])


def test_metrics_count_each_loops_steps_and_refusals(daemon, loop):
    replies = [loop.ask(x=x) for x in (AT_REST, AT_REST, KICKED)]
    loop.ask(x=[0])

    def metric(name, **labels):
        return daemon.metric(f"mpctrack_{name}", loop=loop.name, **labels)

    assert [metric("steps_total", status=s) for s in ("optimal", "relaxed", "fallback")] == [
        2,
        1,
        0,
    ]
    assert metric("solve_seconds_count") == metric("solve_seconds_bucket", le="+Inf") == 3
    assert metric("solve_seconds_sum") == pytest.approx(sum(r["solve_us"] for r in replies) / 1e6)
    assert metric("refused_requests_total", code="bad_request") == 1
    assert 0 < metric("last_request_age_seconds") < metric("last_request_age_seconds")


def test_the_log_tells_of_changes_of_status_and_not_of_steps(daemon, loop):
    def lines():
        own = [line for line in daemon.log.splitlines() if f"loop {loop.name}: " in line]
        return [line for line in own if ": alarm " not in line]

    for x in (AT_REST, KICKED):
        for _ in range(100):
            loop.client.step(x)
        loop.get()
    wait_until(lambda: len(lines()) == 3)
    assert lines()[2].endswith("relaxed at k = 100")
    for x in (AT_REST, KICKED) * 100 + (AT_REST,):
        loop.client.step(x)
    wait_until(lambda: "optimal at k = 400" in lines()[-1])
    assert len(lines()) < 15


def test_every_series_that_an_alert_needs_is_there_before_its_first_event(daemon, loop):
    text = daemon.http.get("/metrics").text
    for code in ("bad_request", "stale", "internal"):
        assert f'refused_requests_total{{code="{code}",loop="{loop.name}"}} 0.0' in text
    for code in ("bad_request", "too_large", "unknown_loop", "unknown_key", "too_many_connections"):
        assert f'refused_requests_total{{code="{code}",loop=""}}' in text
    assert f'rollbacks_total{{loop="{loop.name}"}} 0.0' in text
    assert daemon.metric("mpctrack_last_request_age_seconds", loop=loop.name) > 0


def test_a_probe_may_use_head(daemon):
    assert daemon.http.head("/healthz").status_code == 200


def test_history_can_be_thinned_and_bounded(loop):
    loop.aim({"x": {"p1": 0.1}})
    loop.ball.run(10)
    loop.aim({"x": {"p1": 0.2}})
    loop.ball.run(10)
    times = [step["time"] for step in loop.get("/history")["steps"]]
    later = loop.get("/history", after=times[4])
    assert ([s["k"] for s in later["steps"]], len(later["changes"])) == ([*range(5, 20)], 1)
    assert later["reference"] == {"x": {"p1": 0.1}}
    spacing = (times[-1] - times[0]) / 4
    kept = [times[-1]]
    for when in reversed(times):
        kept += [when] * (when <= kept[-1] - spacing)
    assert [s["time"] for s in loop.get("/history", spacing=spacing)["steps"]] == kept[::-1]

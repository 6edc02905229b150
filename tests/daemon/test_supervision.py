"""Processes that die, and a daemon that is told to stop."""

import signal
import threading

import pytest
import zmq

from mpctrack_client import Client
from tests.support.daemon import (
    AT_REST,
    Ball,
    Daemon,
    ball_config,
    ball_file,
    is_running,
    paused,
    refusal,
    wait_until,
)

REFERENCE = "/v1/loops/ball/reference"


@pytest.fixture(scope="module")
def stateless(tmp_path_factory):
    """A daemon with no state file, which has been changed over HTTP."""
    file = ball_file(tmp_path_factory.mktemp("stateless"))
    with Daemon(file) as daemon:
        daemon.http.put(REFERENCE, json={"x": {"p1": 0.2}}).raise_for_status()
        daemon.http.patch("/v1/loops/ball/controller", json={"N": 9}).raise_for_status()
        file.write_text("half edited")
        yield daemon


def test_control_goes_on_while_the_api_is_away_and_the_api_forgets_nothing(stateless):
    worker, api = stateless.worker, stateless.api
    with Client(stateless.endpoint, timeout=60) as client:
        ball = Ball(client)
        with paused(api):
            ball.run(3000)  # more than the channel between them holds
            api.kill()
        ball.run(50)
        wait_until(stateless.is_healthy)
        assert ball.run(1)[0] == pytest.approx(0.2, abs=1e-3)
    assert [move.k for move in ball.moves] == list(range(3051))
    assert stateless.worker == worker
    shown = stateless.http.get("/v1/loops/ball").json()
    assert (shown["N"], shown["reference"], shown["k"]) == (9, {"x": {"p1": 0.2}}, 3050)
    assert stateless.http.get("/v1/loops/ball/history").json()["steps"][-1]["k"] == 3050
    assert "the API process was killed by signal 9" in stateless.log


def test_a_new_worker_gets_the_present_state_and_a_change_made_meanwhile(stateless):
    before = stateless.ask({"k": 0, "x": AT_REST})
    with Client(stateless.endpoint, timeout=60) as client:
        worker = stateless.worker
        worker.kill()
        wait_until(lambda: "the worker was killed" in stateless.log)
        assert stateless.http.get("/healthz").status_code == 503
        assert stateless.http.put("/v1/loops/new", json=ball_config()).status_code == 201
        assert stateless.ask({"loop": "new", "x": AT_REST})["status"] == "optimal"
        stateless.http.delete("/v1/loops/new")
        assert client.step(AT_REST).plan == before["plan"]
    assert stateless.worker != worker


def test_a_port_in_use_is_a_one_line_error(stateless):
    line = refusal("serve", "ball", "--zmq", stateless.endpoint, "--http", "127.0.0.1:0")
    assert f"{stateless.endpoint[6:]} is already in use" in line
    line = refusal("serve", "ball", "--zmq", "tcp://127.0.0.1:0", "--http", stateless.url)
    assert "--http" in line
    assert stateless.is_healthy()


def test_no_process_outlives_the_supervisor(stateless):
    """The last test of that daemon."""
    daemon = stateless
    daemon.http.put("/v1/loops/side", json=ball_config(solver="clarabel")).raise_for_status()
    assert daemon.ask({"loop": "ball", "x": AT_REST})["status"] == "optimal"
    wait_until(lambda: len(daemon.processes) == 5)
    processes = daemon.processes
    daemon.worker.suspend()  # so that it cannot notice anything by itself
    daemon.process.kill()
    wait_until(lambda: not any(map(is_running, processes)))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.sweep
def test_a_signal_stops_a_busy_daemon_cleanly(tmp_path, number):
    with Daemon("ball", "--zmq", f"ipc://{tmp_path}/plant") as daemon:
        processes, busy = daemon.processes, threading.Event()

        def flood():
            with daemon.socket(zmq.DEALER) as socket:
                for _ in range(500_000):
                    if daemon.process.poll() is not None:
                        break
                    socket.send_json({"x": [0.1, *AT_REST[1:]]})
                    if socket.poll(100) and socket.recv():
                        busy.set()

        plant = threading.Thread(target=flood)
        plant.start()
        with daemon.http.stream("GET", "/v1/loops/ball/stream"):
            assert busy.wait(60)
            for process in processes if number == signal.SIGINT else processes[:1]:
                process.send_signal(number)  # a terminal sends Ctrl-C to them all
            assert daemon.process.wait(20) == 0
        plant.join()
        assert not any(map(is_running, processes))
        assert "Traceback" not in daemon.log
        assert "restarting" not in daemon.log

"""Costly set-ups, hangs and restarts, beside a ball that must not wait for them."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from mpctrack_client import Client
from tests.support.daemon import (
    AT_REST,
    Ball,
    Daemon,
    ball_config,
    customised,
    is_running,
    paused,
    wait_until,
)

# Setting up a horizon of 13 lasts for as long as the file `slow` exists.
SLOW = """
import os, sys, time

def slow_down():
    Design = sys.modules["mpctrack.control.design"].Design
    set_up = Design.__init__

    def slowly(self, config, *demand):
        while config.tuning.N == 13 and os.path.exists(f"{FOLDER}/slow"):
            time.sleep(0.02)
        set_up(self, config, *demand)

    Design.__init__ = slowly

os.register_at_fork(after_in_child=slow_down)
"""
BALL, OTHER = "/v1/loops/ball", "/v1/loops/other"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rig")

    @contextlib.contextmanager
    def slow():
        (folder / "slow").touch()
        try:
            yield
        finally:
            (folder / "slow").unlink()

    with Daemon("--state", folder / "state", env=customised(folder, SLOW)) as daemon:
        daemon.slow = slow
        yield daemon
    assert "Traceback" not in daemon.last_log


@pytest.fixture(autouse=True)
def fresh(rig):
    rig.http.delete(OTHER)
    rig.http.put(BALL, json=ball_config("ball-camera")).raise_for_status()
    rig.http.put(f"{BALL}/reference", json={"x": {"p1": 0.1}}).raise_for_status()


def pending(rig, path=BALL):
    return wait_until(lambda: rig.http.get(f"{path}/pending").json()["pending"])


def test_a_set_point_passes_a_costly_change_which_then_keeps_it(rig):
    with ThreadPoolExecutor() as pool:
        with rig.slow():
            change = pool.submit(rig.http.patch, f"{BALL}/controller", json={"N": 13})
            assert pending(rig)[0]["change"] == "config"
            rig.http.put(f"{BALL}/reference", json={"x": {"p1": -0.2}}).raise_for_status()
            assert rig.ask({"k": 0, "y": [0] * 4})["u"][0] < 0
            wait_until(lambda: "loop ball: a costly set-up is under way" in rig.log)
            assert not change.done()
        changed = change.result().json()
    assert (changed["N"], changed["reference"], changed["warnings"]) == (
        13,
        {"x": {"p1": -0.2}},
        [],
    )
    assert rig.ask({"k": 0, "y": [0] * 4})["u"][0] < 0


def test_an_operator_takes_over_during_a_costly_change_which_then_keeps_the_mode(rig):
    with ThreadPoolExecutor() as pool:
        with rig.slow():
            change = pool.submit(rig.http.patch, f"{BALL}/controller", json={"N": 13})
            pending(rig)
            rig.http.put(f"{BALL}/mode", json={"mode": "manual", "u": [0.01, 0]}).raise_for_status()
            assert rig.ask({"k": 0, "y": [0] * 4})["u"] == [0.01, 0]
        assert change.result().json()["N"] == 13
    assert rig.ask({"k": 1, "y": [0] * 4})["u"] == [0.01, 0]
    rig.http.put(f"{BALL}/mode", json={"mode": "auto"}).raise_for_status()


@pytest.mark.parametrize(("path", "part"), [(BALL, "/pending"), (OTHER, "/pending"), (BALL, "")])
def test_cancelling_a_set_up_ends_its_process_and_changes_nothing(rig, path, part):
    wait_until(lambda: not rig.api.children())
    with ThreadPoolExecutor() as pool, rig.slow():
        change = pool.submit(rig.http.put, path, json=ball_config(N=13))
        pending(rig, path)
        (process,) = wait_until(rig.api.children)
        assert rig.http.delete(path + part).status_code == 204
        assert change.result().json()["error"]["code"] == "cancelled"
        wait_until(lambda: not process.is_running())
    loops = rig.http.get("/v1/loops").json()["loops"]
    assert [loop["N"] for loop in loops] == ([8] if part else [])
    assert rig.http.delete(f"{path}/pending").status_code == 404


def test_a_set_up_whose_process_dies_is_refused(rig):
    wait_until(lambda: not rig.api.children())
    with ThreadPoolExecutor() as pool, rig.slow():
        change = pool.submit(rig.http.put, BALL, json=ball_config(N=13))
        wait_until(rig.api.children)[0].kill()
        assert "process died" in change.result().json()["error"]["message"]


def test_a_change_that_waits_for_its_solver_process_can_be_passed_and_cancelled(rig):
    rig.http.put(OTHER, json=ball_config(solver="clarabel")).raise_for_status()
    (fork_server,) = rig.worker.children()
    with ThreadPoolExecutor() as pool, paused(fork_server):
        sockets = rig.worker.num_fds()
        change = pool.submit(rig.http.patch, f"{BALL}/controller", json={"solver": "clarabel"})
        wait_until(lambda: rig.worker.num_fds() > sockets)
        rig.http.put(f"{BALL}/reference", json={"x": {"p1": -0.2}}).raise_for_status()
        rig.http.delete(f"{BALL}/pending").raise_for_status()
        assert change.result().status_code == 409
        wait_until(lambda: rig.worker.num_fds() <= sockets)
        assert rig.ask({"loop": "ball", "k": 0, "y": [0] * 4})["u"][0] < 0


@contextlib.contextmanager
def noisy_ball(rig):
    """A sample with no answer lasts as long as it would on the rig."""
    with Client(rig.endpoint, "ball", timeout=0.2) as client:
        ball = Ball(client, camera=True, noise=1e-3)
        ball.start()
        ball.run(30, patient=True)
        yield ball


def test_the_noisy_ball_stays_on_the_plate_through_a_hung_worker(rig):
    rig.http.patch(f"{BALL}/controller", json={"deadline": 0.4}).raise_for_status()
    rig.http.put(OTHER, json={"plant": {"dt": 600, "A": 1, "B": 1}}).raise_for_status()
    with noisy_ball(rig) as ball:
        hung = rig.worker
        with paused(rig.api):  # the supervisor needs no help to notice
            hung.suspend()
            while is_running(hung):
                ball.run(1)
                assert len(ball.moves) < 30 + 15
        assert ball.run(60, patient=True)[0] == pytest.approx(0.1, abs=0.01)


def test_pausing_the_whole_daemon_is_no_hang(rig):
    rig.http.patch(f"{BALL}/controller", json={"deadline": 0.4}).raise_for_status()
    worker = rig.worker
    with noisy_ball(rig) as ball:
        with paused(rig.processes[0]), paused(worker):
            ball.run(8)
        ball.run(3, patient=True)
    assert is_running(worker)


def test_the_noisy_ball_is_served_after_a_restart_while_another_loop_is_set_up(rig):
    config = ball_config(N=13)
    sooner = config | {"plant": config["plant"] | {"dt": 0.1}}  # so it is begun first
    rig.http.put(OTHER, json=sooner).raise_for_status()
    with noisy_ball(rig) as ball, rig.socket() as other:
        rig.kill()
        with rig.slow():
            rig.launch()
            ball.run(10)
            ball.run(1, patient=True)
            other.send(json.dumps({"loop": "other", "x": AT_REST}).encode())
            wait_until(rig.is_healthy)
            rig.http.put(f"{BALL}/reference", json={"x": {"p1": -0.1}}).raise_for_status()
            assert ball.run(80, patient=True)[0] == pytest.approx(-0.1, abs=0.01)
            assert rig.metric("mpctrack_last_request_age_seconds", loop="other") > 0
            assert not other.poll(0)
        assert other.recv_json()["status"] == "optimal"
    rig.wait_until_ready()
    assert rig.http.get(f"{BALL}/reference").json()["reference"] == {"x": {"p1": -0.1}}

"""Paths, ramps, zones and prices through the daemon: a path keeps its place, whatever happens."""

import numpy as np
import pytest

import mpctrack
from mpctrack.daemon.replay import replay
from mpctrack_client import Client
from tests.support.daemon import Ball, Daemon, ball_config, ball_file, wait_until

SWING = {"kind": "path", "t": [0, 2, 10, 22, 30], "x": {"p1": [0, 0, 0.1, -0.1, 0]}}


def alone(config, events, samples):
    """The moves of a controller that nothing interrupts. `events` are references by sample."""
    controller = mpctrack.Controller(config)
    ball = Ball(controller)
    for k in range(samples):
        if k in events:
            controller.set_reference(events[k])
        ball.run(1)
    return moves(ball)


def moves(ball):
    return np.array([move.u for move in ball.moves])


@pytest.mark.sweep
def test_a_path_keeps_its_place_through_every_kind_of_restart_and_is_replayed(tmp_path):
    file, state = ball_file(tmp_path), tmp_path / "state"
    with Daemon(file, "--state", state) as daemon, Client(daemon.endpoint, timeout=2) as client:
        ball, url = Ball(client), "/v1/loops/ball/reference"
        ball.run(7, patient=True)
        assert daemon.http.put(url, json=SWING).json()["start"] == 7
        ball.run(20, patient=True)
        daemon.kill()
        daemon.start()
        ball.run(20, patient=True)
        for process in daemon.api, daemon.worker:
            process.kill()
            process.wait(20)
            wait_until(daemon.is_healthy)
            ball.run(20, patient=True)
        answer = daemon.http.get(url).json()
        assert (answer["reference"], answer["start"]) == (SWING, 7)
    assert moves(ball) == pytest.approx(alone(file, {7: SWING}, 87), abs=1e-6)
    (replayed,) = replay(state)
    assert replayed.steps >= 20  # a process that is killed takes its last steps with it
    assert replayed.largest < 1e-8


def test_a_path_keeps_its_place_through_changes_and_begins_anew_when_set_or_run_again(loop):
    loop.ball.run(5)
    loop.aim(SWING)
    loop.ball.run(20)
    loop.tune(N=9)
    loop.daemon.http.put(loop.path, json=ball_config(N=10)).raise_for_status()
    for mode in {"mode": "manual"}, {"mode": "auto"}:
        loop.daemon.http.put(loop.path + "/mode", json=mode).raise_for_status()
    assert loop.ball.run(20)[0] == pytest.approx(0.1 * (40 * 0.2 - 2) / 8, abs=1e-3)
    assert loop.get("/reference")["start"] == 5

    assert loop.aim(SWING)["start"] == 45
    assert loop.ball.run(40)[0] == pytest.approx(0.075, abs=1e-3)
    loop.ask(x=[0] * 8, k=0)
    wait_until(lambda: loop.get("/reference")["start"] == 0)


def test_a_csv_in_millimetres_is_a_path_and_a_bad_reference_changes_nothing(make_loop):
    loop = make_loop(mpctrack.load("ball").document)

    def put(**request):
        return loop.daemon.http.put(loop.path + "/reference", **request)

    as_csv = {"content-type": "text/csv"}
    path = put(content="time [s],p1 [mm]\n0,0\n7,100\n", headers=as_csv).json()["reference"]
    assert path == {"kind": "path", "t": [0, 7], "x": {"p1": [0, 0.1]}}
    for refused, field in [
        (put(json=SWING | {"t": [0, 2, 1, 3, 4]}), "t"),
        (put(json={"x": {"p1": {"min": 1, "max": 0}}}), "x.p1"),
        (put(json={"x": {"p1": 0}, "prices": {"gas": 1}}), "prices.gas"),
        (put(content="p1 [kg]\n1\n", headers=as_csv), None),
    ]:
        assert (refused.status_code, refused.json()["error"].get("field")) == (422, field)
    assert loop.get("/reference")["reference"] == path
    forced = put(content="p1\n0\n0.001\n", headers=as_csv, params={"kind": "path"})
    assert forced.json()["reference"]["kind"] == "path"


@pytest.mark.parametrize("solver", ["active-set", "clarabel"])
def test_ramps_zones_and_prices_give_the_moves_of_the_library(make_loop, solver):
    config = ball_config(solver=solver)
    zone = {"min": -0.05, "max": 0.05}
    reference = {"x": {"p1": 0.1, "p2": zone}, "ramp": {"p1": 0.01}, "prices": {"p2": 2}}
    loop = make_loop(config)
    loop.ball.run(3)
    assert loop.aim(reference)["cost"] == pytest.approx(-0.1)
    loop.ball.run(20)
    assert moves(loop.ball) == pytest.approx(alone(config, {3: reference}, 23), abs=1e-5)

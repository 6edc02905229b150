"""The nonlinear ball, controlled over real sockets."""

import json
import random
import subprocess
import sys
import threading
from collections import Counter

import numpy as np
import pytest
import zmq

from mpctrack_client import Client
from tests.support.daemon import Ball, environment


def simulate(daemon, loop):
    options = ["--zmq", daemon.endpoint, "--loop", loop.name, "--timeout", "60", "--json"]
    run = [sys.executable, "-m", "plant_sim", "--lock-step", "--steps", "150", *options]
    return json.loads(
        subprocess.run(run, capture_output=True, env=environment(), check=True).stdout
    )


def test_the_ball_reaches_a_target_within_a_millimetre(daemon, loop):
    assert loop.aim({"x": {"p1": 0.2, "p2": -0.1}})["admissible"]
    summary = simulate(daemon, loop)
    assert (summary["x"]["p1"], summary["x"]["p2"]) == pytest.approx((0.2, -0.1), abs=1e-3)
    assert "fallback" not in summary["statuses"]


def test_the_ball_settles_at_the_edge_when_asked_to_go_beyond(daemon, loop):
    target = loop.aim({"x": {"p1": 0.5}})
    assert target["admissible"] is False
    assert target["reachable"]["x"][0] == pytest.approx(0.2999, abs=1e-9)
    assert simulate(daemon, loop)["x"]["p1"] == pytest.approx(0.2999, abs=1e-4)


def test_a_switch_of_formulation_in_mid_flight_misses_no_sample(loop):
    loop.aim({"x": {"p1": 0.25}})
    assert loop.ball.run(8)[1] > 0.05
    switch = threading.Thread(target=loop.tune, kwargs={"kind": "mpct", "N": 15})
    switch.start()
    while switch.is_alive():
        loop.ball.run(1)
    during = len(loop.ball.moves) - 8
    assert during > 1, "the loop stood still while the change was prepared"
    assert loop.ball.run(150)[0] == pytest.approx(0.25, abs=1e-3)
    assert [move.k for move in loop.ball.moves] == list(range(158 + during))
    assert {move.status for move in loop.ball.moves} <= {"optimal", "relaxed"}
    assert loop.get()["kind"] == "mpct"


def test_a_ball_at_full_speed_is_taken_over_by_the_new_formulation(loop):
    loop.aim({"x": {"p1": 0.25}})
    assert loop.ball.run(10)[1] > 0.09
    loop.tune(kind="mpct", N=15)
    assert loop.ball.run(150)[0] == pytest.approx(0.25, abs=1e-3)
    assert {move.status for move in loop.ball.moves} <= {"optimal", "relaxed"}


class BadNetwork(threading.Thread):
    """Loses, duplicates or delays a fifth of the messages in each direction."""

    def __init__(self, daemon):
        super().__init__()
        self.faults, self.done, self._daemon = Counter(), threading.Event(), daemon
        self._front = zmq.Context.instance().socket(zmq.ROUTER)
        self.endpoint = f"tcp://127.0.0.1:{self._front.bind_to_random_port('tcp://127.0.0.1')}"

    def run(self):
        dice = random.Random(4)
        with self._daemon.socket(zmq.DEALER) as back:
            ways = {self._front: (back, []), back: (self._front, [])}
            while not self.done.is_set():
                for source in zmq.select(list(ways), [], [], 0.05)[0]:
                    message, (sink, delayed) = source.recv_multipart(), ways[source]
                    fault = dice.choices(["none", "lost", "copied", "delayed"], [12, 1, 1, 1])[0]
                    self.faults[fault] += 1
                    if fault == "delayed":
                        delayed.append(message)
                    elif fault != "lost":
                        for each in [message] * (1 + (fault == "copied")) + delayed:
                            sink.send_multipart(each)
                        delayed.clear()
        self._front.close(0)


def test_the_ball_reaches_its_target_over_a_bad_network(daemon, loop):
    loop.aim({"x": {"p1": 0.2, "p2": -0.1}})
    network = BadNetwork(daemon)
    network.start()
    try:
        with Client(network.endpoint, loop.name, timeout=0.1) as client:
            ball = Ball(client)
            ball.start()
            x = ball.run(90)
    finally:
        network.done.set()
        network.join()
    assert min(network.faults[kind] for kind in ("lost", "copied", "delayed")) >= 5
    assert any(move.status == "playout" for move in ball.moves)
    np.testing.assert_allclose(x[[0, 4]], [0.2, -0.1], atol=1e-3)

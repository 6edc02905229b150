"""Both clients against a real daemon that loses track of their run."""

import uuid

import numpy as np
import pytest

from mpctrack.daemon.replay import replay
from mpctrack_client import Client, RefusedError
from plant_sim import Rig, ball_and_plate
from tests.support.daemon import AT_REST, Daemon, ball_config

CAMERA = ball_config("ball-camera")
DELAYED = ball_config(delay=3)
DELAYED["limits"] = DELAYED["limits"] | {"du_max": [0.05, 0.05]}
PATH = {"kind": "periodic", "x": {"p1": [0.1, 0.101, 0.102, 0.101, 0.1, 0.099, 0.098]}}


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return tmp_path_factory.mktemp("recovery") / "state"


@pytest.fixture(scope="module")
def daemon(state):
    with Daemon("ball", "--state", state) as daemon:
        yield daemon
    assert "Traceback" not in daemon.last_log


def put(daemon, path, body):
    daemon.http.put(f"/v1/loops/{path}", json=body).raise_for_status()


class Flight:
    """A ball on its way to the edge of the plate, under a loop of its own."""

    def __init__(self, daemon, connect, name, config, reference=None):
        put(daemon, name, config)
        put(daemon, f"{name}/reference", reference or {"x": {"p1": 0.5}})
        self.name, self.client = name, connect(daemon.endpoint, loop=name, timeout=60)
        plant = ball_and_plate(camera="estimator" in config)
        self.rig = Rig(
            plant,
            start=[-0.1 if reference is None else 0.1] + [0] * 7,
            delay=config["controller"].get("delay"),
        )
        self.moves = []

    def run(self, samples, skip=False):
        for _ in range(samples):
            seen = {"x" if self.rig.plant.full_state else "y": self.rig.measure().tolist()}
            move = self.client.skip() if skip else self.client.step(**seen)
            assert move.status in (["playout"] if skip else ["optimal", "relaxed"])
            self.moves.append(move.u)
            self.rig.advance(move.u)
            assert self.rig.plant.mishap(self.rig.x) is None


@pytest.mark.sweep
def test_a_kill_at_full_speed_changes_no_move_and_the_recording_replays(daemon, state, connect):
    """One kill for all cases, since a start takes seconds. The number is of samples played out."""
    library = ball_config("ball-camera", solver="clarabel")
    cases = [(CAMERA, 4), (CAMERA, 0), (DELAYED, 4), (DELAYED, 0), (library, 2)]
    run = uuid.uuid4().hex  # the two clients share the daemon and its recording

    def take_off(name, config, outage):
        flight = Flight(daemon, connect, name, config)
        flight.run(14)
        assert flight.rig.x[1] > 0.08  # m/s; the limit is 0.1
        flight.run(outage, skip=True)
        return flight

    flights = []
    for i, case in enumerate(cases):
        twin = take_off("spared", *case)
        twin.run(20)
        daemon.http.delete("/v1/loops/spared")
        flights.append((take_off(f"{run}-{i}", *case), twin))
    daemon.kill()
    daemon.start()
    for flight, twin in flights:
        flight.run(20)
        np.testing.assert_allclose(flight.moves, twin.moves, atol=1e-4)
    daemon.http.get(f"/v1/loops/{flight.name}/history")  # waits for the recorder
    results = {result.loop: result for result in replay(state)}
    for result in (results[flight.name] for flight, _ in flights):
        assert result.steps >= 20
        assert (result.skipped, result.other_statuses) == (0, 0)
        assert result.largest == 0


@pytest.mark.parametrize("k", [None, 0, 500], ids=["no k", "a start", "an earlier run"])
def test_a_stray_request_changes_no_move_and_no_phase(daemon, connect, k):
    config = ball_config("ball-camera", kind="periodic", N=10, period=7, delay=1)
    hit, twin = (Flight(daemon, connect, name, config, PATH) for name in ("hit", "twin"))
    twin.run(10)
    hit.run(5)
    assert "u" in daemon.ask({"loop": "hit", "k": k, "y": [-0.2, 0, 0, 0]})
    hit.run(5)
    np.testing.assert_allclose(hit.moves, twin.moves, atol=1e-9)


def test_a_past_k_from_the_caller_is_still_an_error(daemon):
    with Client(daemon.endpoint, "ball", 60) as client, Client(daemon.endpoint, "ball", 60) as new:
        for _ in range(5):
            client.step(AT_REST)
        for each in client, new:
            with pytest.raises(RefusedError, match="stale"):
                each.step(AT_REST, k=2)
        assert client.step(AT_REST).k == 5


def tank(inputs=2, sensors=1, delay=0):
    return {
        "plant": {"dt": 100, "A": [[0.9]], "B": [[1] * inputs]},
        "controller": {"kind": "mpct", "N": 5, "delay": delay},
        "estimator": {"C": [[1]] * sensors, "measurement_std": [0.1] * sensors},
    }


@pytest.mark.parametrize(("delay", "skips"), [(0, 0), (2, 1)])
def test_the_python_client_follows_a_change_in_the_number_of_inputs(daemon, delay, skips):
    put(daemon, "tank", tank(2, delay=delay))
    with Client(daemon.endpoint, "tank", 60) as client:
        client.step(y=[1])
        client.step(y=[1])
        put(daemon, "tank", tank(1, delay=delay))
        for _ in range(skips):
            client.skip()
        with pytest.raises(RefusedError, match="applied has 2 entries"):
            client.step(y=[1], applied=[0, 0])
        assert [len(client.step(y=[1]).u) for _ in range(2)] == [1, 1]


def test_a_past_that_no_longer_fits_the_loop_is_dropped(daemon, connect):
    put(daemon, "tank", tank(sensors=1))
    client = connect(daemon.endpoint, loop="tank")
    client.step(y=[1])
    put(daemon, "tank", tank(sensors=2))
    client.skip()
    assert client.step(y=[1, 1]).status == "optimal"

import itertools
import json

import pytest

from mpctrack_client import Client
from tests.support.daemon import Ball, Daemon, ball_config, ball_file

_numbers = itertools.count()


@pytest.fixture(scope="session")
def state(tmp_path_factory):
    return tmp_path_factory.mktemp("shared") / "state"


@pytest.fixture(scope="session")
def daemon(state):
    """Shared by the tests that do it no harm. Each works on loops of its own."""
    with Daemon(ball_file(state.parent), "--state", state) as daemon:
        yield daemon
    assert "Traceback" not in daemon.last_log


class Loop:
    def __init__(self, daemon, config, name):
        self.daemon, self.name, self.path = daemon, name, f"/v1/loops/{name}"
        assert daemon.http.put(self.path, json=config).status_code == 201
        self.client = Client(daemon.endpoint, name, timeout=60)
        self.ball = Ball(self.client, camera="estimator" in config)

    def run(self, rig, samples, client=None):
        """Closes the loop around a simulated plant, and returns the replies."""
        replies = []
        for _ in range(samples):
            seen = {"x" if rig.plant.full_state else "y": rig.measure()}
            v = rig.v if len(rig.v) else None
            replies.append((client or self.client).step(**seen, v=v))
            rig.advance(replies[-1].u)
        return replies

    def ask(self, **request):
        return self.daemon.ask({"loop": self.name, **request})

    def frame(self, **request):
        return json.dumps({"loop": self.name, **request}).encode()

    def get(self, part="", **parameters):
        return self.daemon.http.get(self.path + part, params=parameters).raise_for_status().json()

    def aim(self, reference):
        response = self.daemon.http.put(self.path + "/reference", json=reference)
        return response.raise_for_status().json()

    def tune(self, force=False, **changes):
        path, parameters = self.path + "/controller", {"force": force}
        response = self.daemon.http.patch(path, json=changes, params=parameters)
        return response.raise_for_status().json()


@pytest.fixture
def make_loop(daemon):
    loops = []

    def make(config=None, **controller):
        loops.append(Loop(daemon, config or ball_config(**controller), f"loop{next(_numbers)}"))
        return loops[-1]

    yield make
    for loop in loops:
        loop.client.close()
        daemon.http.delete(loop.path)


@pytest.fixture
def loop(make_loop):
    return make_loop()

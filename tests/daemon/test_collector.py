"""The real worker's garbage collector and imports, watched from inside its process."""

import importlib.util
import signal

import pytest

from mpctrack_client import Client
from tests.support.daemon import Ball, Daemon, ball_config, customised, wait_until

# A log's name tells which process wrote it. SIGUSR1 leaves garbage that only a collection frees.
SPY = """
import gc, os, signal, sys

def note(text):
    with open(f"{FOLDER}/{os.getpid()}.log", "a") as log:
        log.write(f"{text}\\n")

class Cycle:
    def __del__(self):
        note("freed")

def litter(*_):
    last = Cycle()
    last.me = last
    for _ in range(5000):
        cycle = []
        cycle.append(cycle)
    note(f"automatic {gc.isenabled()}")

signal.signal(signal.SIGUSR1, litter)
gc.callbacks.append(lambda phase, info: note(f"generation {info['generation']}"))
sys.addaudithook(lambda event, details: event == "import" and note(f"import {details[0]}"))
"""


@pytest.fixture(scope="module")
def spied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spied")
    with Daemon(env=customised(folder, SPY)) as daemon:
        log = folder / f"{daemon.worker.pid}.log"
        start = len(log.read_text())
        assert "import numpy" in log.read_text()
        daemon.notes = lambda: log.read_text()[start:].splitlines()
        yield daemon


@pytest.mark.sweep
def test_the_worker_collects_garbage_itself_and_only_young_garbage(spied):
    with Client(spied.endpoint, "ball", timeout=60) as client:
        for change in range(2):
            spied.http.put("/v1/loops/ball", json=ball_config(N=8 + change)).raise_for_status()
            spied.worker.send_signal(signal.SIGUSR1)
            for k in range(1000):
                client.step([1e-4 * k, 0, 0, 0, 0, 0, 0, 0])
            client.skip()
    wait_until(lambda: spied.is_healthy() and spied.notes().count("freed") == 2)
    assert set(spied.notes()) == {"automatic False", "generation 0", "freed"}


@pytest.mark.parametrize("solver", ["active-set", "osqp", "ecos", "clarabel"])
def test_the_worker_imports_nothing_while_it_serves(spied, solver):
    if solver != "active-set" and importlib.util.find_spec(solver) is None:
        pytest.skip(f"{solver} is not installed")
    config = ball_config("ball-camera", kind="mpct", solver=solver)
    spied.http.put("/v1/loops/any", json=config).raise_for_status()
    spied.http.put("/v1/loops/any/reference", json={"x": {"p1": 0.5}}).raise_for_status()
    with Client(spied.endpoint, "any", timeout=60) as client:
        ball = Ball(client, camera=True)
        ball.run(3)
    assert "fallback" not in {move.status for move in ball.moves}
    assert [note for note in spied.notes() if note.startswith("import")] == []

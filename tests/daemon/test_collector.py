"""The real worker's garbage collector, watched from inside its process."""

import os

from mpctrack_client import Client
from tests.support.daemon import Daemon, ball_config

# Python imports `sitecustomize` at start-up. The log's name tells which process wrote it.
SPY = """
import gc, os

def note(phase, info):
    if phase == "start":
        with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.log"), "a") as log:
            log.write(str(info["generation"]))

gc.callbacks.append(note)
note("start", {"generation": "-"})
"""


def test_a_long_run_collects_no_older_generation_in_the_worker(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SPY)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with (
        Daemon("ball", env={"PYTHONPATH": path}) as daemon,
        Client(daemon.endpoint, "ball", timeout=60) as client,
    ):
        log = tmp_path / f"{daemon.worker.pid}.log"
        before = len(log.read_text())
        for change in range(2):
            daemon.http.put("/v1/loops/ball", json=ball_config(N=8 + change)).raise_for_status()
            for k in range(1500):
                client.step([1e-4 * k, 0, 0, 0, 0, 0, 0, 0])
            client.skip()
        assert set(log.read_text()[before:]) <= {"0"}

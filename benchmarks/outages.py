"""The noisy ball, in real time and in its own process, through three kinds of outage.

Fails if it leaves the plate, or goes for 4 s without feedback.
From the repository's root: python -m benchmarks.outages
"""

import csv
import itertools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mpctrack
from benchmarks.report import table
from tests.support.daemon import Daemon, ball_config

ALLOWED_SECONDS, DT, SAMPLES = 4.0, 0.2, 125
BALL = "/v1/loops/ball-camera"
COSTLY = ball_config("ball-periodic", period=450, solver="active-set")  # about 10 s to set up


def mistype_the_horizon(daemon):
    assert daemon.http.patch(f"{BALL}/controller", json={"N": 800}).is_client_error


def hang_the_worker(daemon):
    daemon.worker.suspend()


def kill_the_daemon(daemon):
    daemon.kill()
    daemon.start()


def ride(daemon, trouble, trace):
    """The trouble comes while the ball is on its way across the plate."""
    daemon.http.put(f"{BALL}/reference", json={"x": {"p1": 0.2}}).raise_for_status()
    noise = ",".join(map(str, mpctrack.load("ball-camera").sensors.measurement_std))
    options = ["--zmq", daemon.endpoint, "--loop", "ball-camera", "--camera", "--noise", noise]
    options += ["--start", "p1=-0.2", "--steps", str(SAMPLES), "--trace", trace]
    command = [sys.executable, "-m", "plant_sim", *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as ball:
        time.sleep(3)
        trouble(daemon)
        stayed = ball.wait(60) == 0
    with trace.open() as file:
        rows = list(csv.DictReader(file))
    runs = itertools.groupby(row["status"] in ("optimal", "relaxed") for row in rows)
    longest = max((len(list(run)) for is_solved, run in runs if not is_solved), default=0)
    farthest = max(abs(float(row[key])) for row in rows for key in ("p1", "p2"))
    return [DT * longest, farthest, stayed and len(rows) == SAMPLES]


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon("ball-camera", "--state", Path(folder, "state")) as daemon,
    ):
        daemon.http.put("/v1/loops/costly", json=COSTLY).raise_for_status()
        rows = [
            [trouble.__name__.replace("_", " "), *ride(daemon, trouble, Path(folder, "trace.csv"))]
            for trouble in (mistype_the_horizon, hang_the_worker, kill_the_daemon)
        ]
    table("Outages", ["", "without feedback, s", "farthest, m", "stayed on"], rows)
    raise SystemExit(not all(stayed and gap < ALLOWED_SECONDS for _, gap, _, stayed in rows))


if __name__ == "__main__":
    main()

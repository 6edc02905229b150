"""A million steps through one daemon, while references and designs change. Fails if memory grows.

From the repository's root: python -m benchmarks.soak [--steps N]
"""

import argparse
import itertools
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import mpctrack
from mpctrack_client import Client
from tests.support.daemon import Daemon

PARTS = 10
ALLOWED_GROWTH_MB = 5  # in any process, from the end of the third part to the end
RECORD_MB = 8  # small, so that the recording is trimmed for most of the run


def keep_changing(daemon, done, made):
    dice = np.random.default_rng(0)
    for count in itertools.count(1):
        p1, p2 = dice.uniform(-0.35, 0.35, 2)
        reference = {"x": {"p1": p1, "p2": p2}}
        daemon.http.put("/v1/loops/ball/reference", json=reference).raise_for_status()
        if count % 50 == 0:
            tuning = {"R": dice.uniform(0.4, 0.6)}
            daemon.http.patch("/v1/loops/ball/controller", json=tuning).raise_for_status()
        made[0] = count
        if done.wait(1 / 30):
            return


def run_part(client, plant, x, steps):
    """The last state, each round trip in microseconds, and the number of fallbacks."""
    trips, fallbacks = np.empty(steps), 0
    for i in range(steps):
        started = time.perf_counter()
        move = client.step(x)
        trips[i] = 1e6 * (time.perf_counter() - started)
        fallbacks += move.status not in ("optimal", "relaxed")
        x = plant.A @ x + plant.B @ move.u
    return x, trips, fallbacks


def soak(daemon, steps):
    """Each process's resident megabytes after each part."""
    plant, x, memory = mpctrack.load("ball").plant, np.zeros(8), []
    processes = [daemon.processes[0], daemon.worker, daemon.api]
    print("    steps  median us  p99 us  worst us  fallbacks  MB: supervisor  worker     API")
    with Client(daemon.endpoint, timeout=10) as client:
        for part in range(1, PARTS + 1):
            x, trips, fallbacks = run_part(client, plant, x, steps // PARTS)
            memory.append([process.memory_info().rss / 2**20 for process in processes])
            median, p99, worst = np.percentile(trips, [50, 99, 100])
            print(
                f"{part * len(trips):9}  {median:9.0f}  {p99:6.0f}  {worst:8.0f}  {fallbacks:9}  "
                "{:14.1f}  {:6.1f}  {:6.1f}".format(*memory[-1]),
                flush=True,
            )
    return np.array(memory)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    steps = parser.parse_args().steps
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon("ball", "--state", Path(folder, "state"), "--record-mb", RECORD_MB) as daemon,
    ):
        done, made = threading.Event(), [0]
        changer = threading.Thread(target=keep_changing, args=(daemon, done, made))
        changer.start()
        try:
            memory = soak(daemon, steps)
            changes_went_on = changer.is_alive()
        finally:
            done.set()
            changer.join()
        dropped = daemon.metric("mpctrack_dropped_steps_total")
        recorded = sum(f.stat().st_size for f in Path(folder).glob("*.recording*")) / 2**20
    growth = (memory[-1] - memory[2]).max()
    print(f"{made[0]} reference changes; {dropped:.0f} steps dropped; recording {recorded:.1f} MB")
    print(f"largest growth after warming up: {growth:.1f} MB (allowed {ALLOWED_GROWTH_MB})")
    raise SystemExit(growth > ALLOWED_GROWTH_MB or recorded > RECORD_MB or not changes_went_on)


if __name__ == "__main__":
    main()

"""Kills the whole daemon at random moments during reference changes, and restarts it.

Fails if an acknowledged change is lost, or if a restart takes more than 4 s to be healthy.
From the repository's root: python -m benchmarks.kills [--kills N]
"""

import argparse
import random
import statistics
import tempfile
import time
from pathlib import Path

from tests.support.daemon import Daemon, kill_during_changes, wait_until

ALLOWED_SECONDS = 4.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills = parser.parse_args().kills
    dice, restarts, lost = random.Random(0), [], 0
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon("ball", "--state", Path(folder, "state")) as daemon,
    ):
        for kill in range(1, kills + 1):
            allowed = kill_during_changes(daemon, dice)
            killed = time.monotonic()
            wait_until(daemon.start().is_healthy)
            restarts.append(time.monotonic() - killed)
            kept = daemon.http.get("/v1/loops/ball/reference").json()["reference"] in allowed
            lost += not kept
            print(f"{kill:3}  healthy in {restarts[-1]:.2f} s  {'kept' if kept else 'LOST'}")
    print(
        f"{lost} acknowledged changes lost in {kills} kills; healthy again in "
        f"{statistics.median(restarts):.2f} s at the median and {max(restarts):.2f} s at worst"
    )
    raise SystemExit(lost > 0 or max(restarts) > ALLOWED_SECONDS)


if __name__ == "__main__":
    main()

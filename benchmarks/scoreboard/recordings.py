"""Plays the log of a real rig through a loop's checks, with the moves that the rig really had."""

import csv
from collections import Counter
from pathlib import Path

import mpctrack
from benchmarks.scoreboard.running import CHECKS


def alarms_in(config, log):
    """The rows, and how often each sensor's alarms came on. `log` is a plain CSV file with a row
    for each sample, and a column by the name of each input, output and measured disturbance."""
    config = mpctrack.load(config)
    plant, controller = config.plant, mpctrack.Controller(config)
    with Path(log).open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    found, before, applied = Counter(), set(), None
    for row in rows:
        u, y, v = (
            [float(row[name]) for name in names]
            for names in (plant.inputs, plant.outputs, plant.measured)
        )
        move = controller.step(y=y, applied=applied or u, v=v or None)
        now = {f"{alarm.code} of {alarm.signal}" for alarm in move.alarms if alarm.code in CHECKS}
        found.update(now - before)
        before, applied = now, u
    return len(rows), found

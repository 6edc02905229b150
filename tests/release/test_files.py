"""A state file and a recording that the release wrote open whole, and mean what they meant."""

import contextlib
import json
import re
import shutil
import sqlite3

import numpy as np
import pytest

from tests.release import stored
from tests.release.scenarios import DATA
from tests.release.serving import output, serve

RELEASED = json.loads((DATA / "stored.json").read_text())
RECORDED = sum(len(loop["recorded"]) for loop in RELEASED.values())


@pytest.fixture
def state(tmp_path):
    for name in "state", "state.recording":
        shutil.copyfile(DATA / name, tmp_path / name)
    return tmp_path / "state"


def known_part(now, released):
    """Without the keys that have been added since."""
    if isinstance(now, dict) and isinstance(released, dict):
        return {key: known_part(now[key], released[key]) for key in released if key in now}
    return now


def replayed(path):
    """How many steps. The command fails if a move differs."""
    report = output("mpctrack", "replay", path, "--tolerance", "1e-5")
    return int(re.search(r"Replayed (\d+) steps", report)[1])


def test_stored_loops_keep_their_changes_history_and_moves_through_two_starts(state):
    """The second start reads whatever the first one migrated, and has no config file."""
    for files in [stored.HEATER], []:
        with serve(*files, "--state", state) as daemon:
            found = stored.read(daemon)
        for name, released in RELEASED.items():
            now, steps = found[name], released["recorded"]
            assert known_part(now["loop"], released["loop"]) == released["loop"]
            assert now["recorded"][: len(steps)] == steps
            tolerance = 1e-5 * np.abs(released["u"]).max()
            np.testing.assert_allclose(now["u"], released["u"], 0, tolerance, err_msg=name)
    added = 2 * len(RELEASED) * (stored.SAMPLES - 2)
    assert replayed(state) == RECORDED + added


def test_the_recording_replays(state):
    assert replayed(state) == RECORDED


def test_the_recording_replays_from_checkpoints_with_an_estimate_and_moves_in_flight(state):
    """Its beginning is cut off, as the recorder does to make room."""
    with contextlib.closing(sqlite3.connect(f"{state}.recording")) as recording, recording:
        last = "SELECT max(id) FROM chunks AS c WHERE c.loop = chunks.loop AND c.change = 'config'"
        recording.execute(f"DELETE FROM chunks WHERE id < ({last})")
    assert replayed(state) == len(RELEASED) * stored.SAMPLES

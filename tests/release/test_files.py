"""A state file and a recording that a release wrote open whole, and mean what they meant."""

import contextlib
import re
import shutil
import sqlite3

import numpy as np
import pytest

from tests.release import stored
from tests.release.closed_loop import DATA, RELEASES, released
from tests.release.serving import output, serve

pytestmark = pytest.mark.parametrize("release", RELEASES)


def recorded(release):
    return sum(len(loop["recorded"]) for loop in released(release, "stored").values())


@pytest.fixture
def state(tmp_path, release):
    for name in "state", "state.recording":
        shutil.copyfile(DATA / release / name, tmp_path / name)
    return tmp_path / "state"


def known_part(now, pinned):
    """Without the keys that have been added since."""
    if isinstance(now, dict) and isinstance(pinned, dict):
        return {key: known_part(now[key], pinned[key]) for key in pinned if key in now}
    return now


def replayed(path):
    """How many steps. The command fails if a move differs."""
    report = output("mpctrack", "replay", path, "--tolerance", "1e-5")
    return int(re.search(r"Replayed (\d+) steps", report)[1])


def test_stored_loops_keep_their_changes_history_and_moves_through_two_starts(state, release):
    """The second start reads whatever the first one migrated, and has no config file."""
    for files in [stored.FILES[release]], []:
        with serve(*files, "--state", state) as daemon:
            found = stored.read(daemon, release)
        for name, pinned in released(release, "stored").items():
            now, steps = found[name], pinned["recorded"]
            assert known_part(now["loop"], pinned["loop"]) == pinned["loop"]
            assert now["recorded"][: len(steps)] == steps
            tolerance = 1e-5 * np.abs(pinned["u"]).max()
            np.testing.assert_allclose(now["u"], pinned["u"], 0, tolerance, err_msg=name)
    added = 2 * len(stored.LOOPS[release]) * (stored.SAMPLES - 2)
    assert replayed(state) == recorded(release) + added


def test_the_recording_replays(state, release):
    assert replayed(state) == recorded(release)


def test_the_recording_replays_from_checkpoints_with_moves_in_flight(state, release):
    """Its beginning is cut off, as the recorder does to make room."""
    with contextlib.closing(sqlite3.connect(f"{state}.recording")) as recording, recording:
        last = "SELECT max(id) FROM chunks AS c WHERE c.loop = chunks.loop AND c.change = 'config'"
        recording.execute(f"DELETE FROM chunks WHERE id < ({last})")
    assert replayed(state) == len(stored.LOOPS[release]) * stored.SAMPLES

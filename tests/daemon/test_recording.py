"""The worker's notes, the recording that holds them, and the replay."""

import asyncio
import gc
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from mpctrack.daemon.ipc.heartbeat import Heartbeat, shared_memory
from mpctrack.daemon.ipc.messages import Commit, Stage
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.daemon.manager.revisions import RevisionPool
from mpctrack.daemon.replay import replay
from mpctrack.daemon.storage.recording import Writer
from mpctrack.daemon.worker.loops import Loops
from mpctrack.daemon.worker.served_loop import Outlets
from tests.support.daemon import AT_REST, ball_config, command

VERSION_1 = Path(__file__).parent / "data" / "recording-1.db"


class Bench:
    """The worker's loops without their sockets, for runs too long to make over the network."""

    def __init__(self, preset="ball-camera"):
        self.outlets, self.pool, self.revisions = Outlets(), RevisionPool(), []
        self.outlets.router = self
        self.loops, self._dice = (
            Loops(self.outlets, Heartbeat(shared_memory())),
            np.random.default_rng(0),
        )
        no_plant = {"alarms": {"ignore": ["off_target"]}}  # the readings do not follow the moves
        self.install(self.pool.start(mpctrack.load(ball_config(preset) | no_plant)))

    def send(self, envelope, body):
        self.reply = body

    def install(self, revision):
        self.revisions.append(revision)
        self.loops.obey(
            0, Stage("ball", revision.key, revision.design, revision.target, revision.signals)
        )
        self.loops.obey(1, Commit("ball", revision.key, revision.id, revision.target))

    def run(self, samples):
        for y in self._dice.normal(0, 1e-3, (samples, 4)).tolist():
            self.loops.serve([([b"plant"], json.dumps({"y": y}).encode())])

    def batch(self):
        return [(c, self.pool.find(c.revision)) for c in self.outlets.outbox.take().chunks]


def test_a_live_recording_replays_exactly(make_loop, state):
    loop = make_loop(ball_config("ball-camera", delay=1))
    loop.aim({"x": {"p1": 0.1}})
    loop.ball.run(5)
    loop.tune(kind="periodic", N=10, period=4, deadline=1e-9, force=True)
    loop.ball.run(2)
    loop.tune(deadline=60)
    loop.aim({"kind": "periodic", "x": {"p1": [0.1, 0.101, 0.1, 0.099]}})
    loop.ask(k=9, y=[0.01, None, 0, 0], applied=[0.01, 0], issued=[0, 0.02])
    loop.ask(y=[0.01, 0, 0, 0])
    loop.ask(k=0, y=[0.1, 0, 0, 0])
    loop.get("/history")
    (result,) = replay(state, loop.name)
    assert (result.steps, result.skipped, result.fallbacks, result.other_statuses) == (10, 0, 2, 0)
    assert result.largest < 1e-12


def test_a_full_recording_drops_its_beginning_and_still_replays(tmp_path):
    bench, limit = Bench(), 2**19
    with closing(Writer(tmp_path / "recording", limit)) as writer:
        for change in range(8):
            bench.install(bench.pool.aim(bench.revisions[-1], {"x": {"p1": change / 1e3}}))
            for _ in range(7):
                bench.run(100)
                writer.append(bench.batch())
                files = [tmp_path / "recording", tmp_path / "recording-wal"]
                assert sum(file.stat().st_size for file in files) <= limit
        assert writer.revision(bench.revisions[1].id) is None
        assert next(writer.chunks("ball", newest_first=True)).unpack()[-1].k == 5599
    (result,) = replay(tmp_path / "recording")
    assert 1000 < result.steps < 5000
    assert result.skipped < 250
    assert result.largest < 1e-9


def test_a_replay_picks_up_again_after_a_loss_and_after_a_restart(tmp_path):
    with closing(Writer(tmp_path / "recording", 2**24)) as writer:
        for bench in (Bench(), Bench()):
            for tens in range(30):
                bench.run(10)
                batch = bench.batch()
                if tens != 20:
                    writer.append(batch)
    (result,) = replay(tmp_path / "recording")
    assert (result.steps, result.skipped) == (2 * 250, 2 * 40)
    assert result.largest < 1e-9


def test_the_worker_holds_a_bounded_backlog_and_counts_the_rest(monkeypatch):
    monkeypatch.setattr("mpctrack.daemon.worker.outbox._MAX_HELD_BYTES", 2**16)
    bench = Bench()
    bench.run(1500)
    report = bench.outlets.outbox.take()
    assert sum(chunk.size for chunk in report.chunks) < 2**17
    assert sum(chunk.count for chunk in report.chunks) + report.dropped == 1500


def test_serving_leaves_nothing_for_the_garbage_collector():
    bench = Bench()
    other = bench.pool.retune(bench.revisions[0], {"N": 9})
    gc.collect()
    gc.disable()
    try:
        for revision in (other, bench.revisions[0]) * 5:
            bench.install(revision)
            bench.run(30)
            for wrong in (b"{", b'{"y": [0]}', b'{"k": 1, "y": [0, 0, 0, 0]}', b'{"loop": "x"}'):
                bench.loops.serve([([b"plant"], wrong)])
                assert b"error" in bench.reply
        assert gc.collect() == 0
    finally:
        gc.enable()


def test_equal_configs_share_one_design_whatever_their_names():
    pool = RevisionPool()
    one, other = (pool.start(mpctrack.load(ball_config() | {"name": name})) for name in "ab")
    other = pool.aim(other, {"x": {"p1": 0.1}})
    assert one.design is other.design
    one, other = (pool.retune(revision, {"N": 9}) for revision in (one, other))
    assert one.design is other.design
    assert other.target.reachable.x.tolist() == [0.1, *AT_REST[1:]]


def test_a_recording_of_format_1_still_replays(tmp_path):
    results = replay(Path(shutil.copy(VERSION_1, tmp_path)))
    assert {r.loop: r.steps for r in results} == {"ball": 16, "ball-standard": 0, "camera": 8}
    assert max(result.largest for result in results) < 1e-5


def test_a_replay_that_differs_fails(tmp_path):
    path = shutil.copy(VERSION_1, tmp_path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE revisions SET reference = replace(reference, '0.5', '-0.5')")
    result = command("replay", path)
    assert result.returncode == 1
    assert "Replayed 24 steps; largest difference 0.2" in result.stdout
    assert "loop ball differs" in result.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:63] + b"\2" + data[64:], "newer"),
        (lambda data: data[:5000], "damaged"),
        (lambda data: b"k,p1\n", "not an mpctrack recording"),
    ],
)
def test_a_file_that_is_no_usable_recording_is_refused(tmp_path, change, cause):
    (tmp_path / "file").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(mpctrack.Error, match=cause):
        replay(tmp_path / "file")


def size(folder):
    return sum(file.stat().st_size for file in folder.iterdir() if not file.name.endswith("-shm"))


def test_a_recording_shrinks_to_a_lowered_cap(tmp_path):
    bench = Bench()
    with closing(Writer(tmp_path / "recording", 2**24)) as writer:
        for _ in range(40):
            bench.run(100)
            writer.append(bench.batch())
    assert size(tmp_path) > 2**19

    async def reopen():
        await Recorder(tmp_path / "recording", 2**18).close()

    asyncio.run(reopen())
    assert size(tmp_path) <= 2**18
    assert replay(tmp_path / "recording")[0].steps > 250


def test_an_outside_reader_costs_steps_and_not_space(tmp_path):
    bench, limit, path = Bench(), 2**19, tmp_path / "recording"
    with closing(Writer(path, limit)) as writer, closing(sqlite3.connect(path)) as outsider:
        outsider.executescript("BEGIN; SELECT count(*) FROM chunks")

        def record():
            for _ in range(50):
                bench.run(100)
                writer.append(bench.batch())
                assert size(tmp_path) <= limit

        with pytest.raises(sqlite3.OperationalError, match="another program"):
            record()
        outsider.rollback()
        record()


def test_a_recording_of_format_1_takes_changes_and_still_replays(tmp_path):
    path, bench = Path(shutil.copy(VERSION_1, tmp_path)), Bench()
    batch = bench.batch()
    batch[0][0].details = b"{}"
    with closing(Writer(path, 2**24)) as writer:
        writer.append(batch)
        assert [each.key for each in writer.changes.configs("ball")] == [bench.revisions[0].key]
    assert sum(result.steps for result in replay(path)) == 24

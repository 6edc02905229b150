"""What a restart brings back, and what the state file refuses."""

import math
import random
import resource
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import mpctrack
from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.revisions import RevisionPool
from mpctrack.daemon.manager.startup import first_start, restart
from mpctrack.daemon.replay import replay
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.state import SavedLoop, SaveError, StateFile
from mpctrack_client import Client
from tests.support.daemon import (
    AT_REST,
    FREE_PORTS,
    Ball,
    Daemon,
    ball_config,
    ball_file,
    kill_during_changes,
    refusal,
    wait_until,
)

VERSION_1 = Path(__file__).parent / "data" / "state-1.db"
REFERENCE = "/v1/loops/ball/reference"


def set_up(sources):
    """The revisions that a daemon would start with."""
    pool = RevisionPool()
    loops = sources.saved.loops.values()
    return {loop.name: pool.restore(loop.config, loop.reference) for loop in loops if loop.config}


def swing(k):
    return 0.15 * math.sin(math.tau * k / 60)


@pytest.fixture(scope="module")
def durable(tmp_path_factory):
    folder = tmp_path_factory.mktemp("durable")
    with Daemon(ball_file(folder), "--state", folder / "state") as daemon:
        daemon.state = folder / "state"
        yield daemon


@pytest.mark.sweep
def test_the_ball_rides_out_a_kill_at_full_speed(durable):
    path = {"kind": "harmonic", "w": math.tau / 60, "sin": {"x": {"p1": 0.15}}}
    target = durable.http.put(REFERENCE, json=path).json()
    assert target["admissible"]
    with Client(durable.endpoint, "ball", timeout=0.05) as client:
        ball = Ball(client)
        ball.start()
        assert ball.run(60, patient=True)[1] > 0.07
        durable.kill()
        ball.run(20)  # four seconds for the ball, however long this machine takes
        assert {move.status for move in ball.moves[-20:]} == {"playout"}
        durable.start()
        assert durable.http.get(REFERENCE).json() == target
        for _ in range(60):
            p1 = ball.run(1, patient=True)[0]
            assert p1 == pytest.approx(swing(ball.moves[-1].k + 1), abs=2e-3)
    durable.http.get("/v1/loops/ball/history")  # has everything written
    (replayed,) = replay(durable.state)
    assert replayed.steps >= 60
    assert replayed.largest < 1e-9


def test_no_acknowledged_change_is_lost_to_a_kill(durable):
    dice = random.Random(1)
    for _ in range(2):  # benchmarks/kills.py does fifty
        allowed = kill_during_changes(durable, dice)
        assert durable.start().http.get(REFERENCE).json()["reference"] in allowed


def test_a_full_disk_refuses_changes_and_drops_records_but_stops_no_move(durable):
    durable.http.put(REFERENCE, json={"x": {"p1": 0.1}}).raise_for_status()
    before, plan = durable.http.get("/v1/loops/ball").json(), durable.ask({"k": 0, "x": AT_REST})
    wait_until(lambda: durable.http.get("/v1/loops/ball/history").json()["steps"])
    room = durable.api.rlimit(resource.RLIMIT_FSIZE)
    durable.api.rlimit(resource.RLIMIT_FSIZE, (0, room[1]))
    try:
        refused = [
            durable.http.put(REFERENCE, json={"x": {"p1": -0.1}}),
            durable.http.patch("/v1/loops/ball/controller", json={"N": 12}),
            durable.http.put("/v1/loops/other", json=ball_config(N=11)),
            durable.http.delete("/v1/loops/ball"),
        ]
        assert [response.json()["error"]["code"] for response in refused] == ["not_saved"] * 4
        assert durable.ask({"k": 1, "x": AT_REST})["plan"][1] == pytest.approx(plan["plan"][1])
        wait_until(lambda: durable.metric("mpctrack_dropped_steps_total", by="recorder"))
        wait_until(lambda: durable.metric("mpctrack_alarms", code="disk"))
    finally:
        durable.api.rlimit(resource.RLIMIT_FSIZE, room)
    after = durable.http.get("/v1/loops/ball").json()
    assert (after["config"], after["reference"]) == (before["config"], before["reference"])
    durable.http.put(REFERENCE, json={"x": {"p1": 0.1}, "kind": "setpoint"}).raise_for_status()
    assert durable.ask({"k": 2, "x": AT_REST})["plan"][1] == pytest.approx(plan["plan"][1])
    assert durable.http.get("/v1/loops/ball/history").json()["steps"][-1]["k"] == 2
    wait_until(lambda: not durable.metric("mpctrack_alarms", code="disk"))
    events = durable.http.get("/v1/loops/ball/history").json()["alarms"]
    assert [event["on"] for event in events if event["code"] == "disk"] == [True, False]


def test_the_loops_outlive_their_state_file_and_the_api_process(durable):
    target = durable.http.put(REFERENCE, json={"x": {"p1": 0.12}}).json()
    durable.state.unlink()
    durable.api.kill()
    wait_until(lambda: "ready again" in durable.log)
    assert durable.http.get(REFERENCE).json() == target
    assert durable.ask({"loop": "ball", "x": AT_REST})["status"] == "optimal"
    assert f"the state file {durable.state} is missing" in durable.log
    assert '"p1":0.12' in StateFile(durable.state).found[0].reference


def test_a_second_daemon_on_the_same_state_file_is_refused(durable, tmp_path):
    (tmp_path / "link").symlink_to(durable.state)
    assert "in use by another daemon" in refusal("serve", *FREE_PORTS, "--state", tmp_path / "link")


@pytest.mark.sweep
def test_online_changes_come_back_unless_the_loops_file_was_edited(tmp_path):
    first_input = ball_config()["plant"]["inputs"][0]
    files = [ball_file(tmp_path, name) for name in ("kept", "edited", "removed")]
    with Daemon(*files, "--state", tmp_path / "state") as daemon:
        for name in ("kept", "edited"):
            daemon.http.patch(f"/v1/loops/{name}/controller", json={"N": 9})
            daemon.http.put(f"/v1/loops/{name}/reference", json={"x": {"p1": 0.1}})
        daemon.http.put("/v1/loops/added", json=ball_config(N=10))
        for name in ("kept", "edited"):
            daemon.http.put(f"/v1/loops/{name}/mode", json={"mode": "manual", "u": [None, 0.01]})
            daemon.http.put(f"/v1/loops/{name}/mode", json={"mode": "auto", "u": [first_input]})
        last = daemon.ask({"loop": "added", "x": [0.1, *AT_REST[1:]]})["u"]
        daemon.http.delete("/v1/loops/removed")
        daemon.stop()
        ball_file(tmp_path, "edited", N=11)
        files[0].write_text(files[0].read_text() + "\n\n")  # no edit of the config
        loops = daemon.start().http.get("/v1/loops").json()["loops"]
        assert {loop["name"]: loop["N"] for loop in loops} == {"added": 10, "edited": 11, "kept": 9}
        for name in ("kept", "edited"):
            reply = daemon.ask({"loop": name, "x": AT_REST})
            assert reply["u"][0] > 0.05
            assert (reply["u"][1], reply["mode"]) == (0.01, "manual")
        held = daemon.http.put("/v1/loops/added/mode", json={"mode": "manual"}).json()
        assert list(held["u"].values()) == last
        assert f"loop edited: the file {files[1]} was edited, so the file wins" in daemon.log
        assert "loop removed was removed over HTTP" in daemon.log


@pytest.mark.sweep
def test_a_daemon_holds_its_limit_of_loops_and_refuses_one_more(tmp_path):
    cart = {"plant": {"dt": 100, "A": 1, "B": 1}, "controller": {"kind": "mpct", "N": 1}}
    text = '{"plant":{"dt":100.0,"A":1.0,"B":1.0},"controller":{"kind":"mpct","N":1}}'
    records = [SavedLoop(f"n{i}", text, '{"x":[1.0]}', None) for i in range(MAX_LOOPS)]
    StateFile(tmp_path / "state").save(records)
    with Daemon("--state", tmp_path / "state") as daemon:
        assert daemon.ask({"loop": "n4321", "x": [0]})["u"][0] > 0
        assert daemon.http.put("/v1/loops/more", json=cart).json()["error"]["code"] == "too_many"
        assert daemon.http.put("/v1/loops/n0", json=cart).status_code == 200
        assert daemon.http.delete("/v1/loops/n1").status_code == 204
        assert daemon.http.put("/v1/loops/more", json=cart).status_code == 201


def test_loops_with_a_library_solver_have_a_limit_of_their_own(tmp_path):
    text = '{"plant":{"dt":1.0,"A":1.0,"B":1.0},"controller":{"kind":"mpct","solver":"osqp"}}'
    records = [SavedLoop(f"n{i}", text, '{"x":[1.0]}', None) for i in range(MAX_LIBRARY_LOOPS + 1)]
    StateFile(tmp_path / "state").save(records)
    assert "loops with a library solver" in refusal(
        "serve", *FREE_PORTS, "--state", tmp_path / "state", "--log-level", "error"
    )


def test_a_state_file_of_format_1_still_opens(tmp_path):
    state = Path(shutil.copy(VERSION_1, tmp_path))
    revisions = set_up(first_start(Settings((), state=state)))
    assert {name: revision.config.tuning.kind for name, revision in revisions.items()} == {
        "ball": "mpct",
        "camera": "hmpc",
    }
    assert revisions["ball"].target.reachable.x[0] == pytest.approx(0.2999)


def sql(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(statement)

    return damage


def edit(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (sql("PRAGMA user_version = 2"), "newer"),
        (sql("PRAGMA application_id = 0"), "not an mpctrack state file"),
        (sql("DROP TABLE loops"), "damaged"),
        (edit(lambda data: b"my notes"), "damaged"),
        (edit(lambda data: data[: len(data) // 2]), "damaged"),
        (edit(lambda data: data[:4096].ljust(len(data), b"\xff")), "damaged"),
        (edit(lambda data: data.replace(b'"p1":0.5', b'"p1":0.1')), "checksum"),
    ],
    ids=["newer", "foreign", "no table", "text", "cut", "overwritten", "one digit"],
)
def test_a_damaged_or_newer_state_file_is_refused_and_left_untouched(tmp_path, damage, cause):
    state = Path(shutil.copy(VERSION_1, tmp_path))
    damage(state)
    before = state.read_bytes()
    with pytest.raises(mpctrack.Error, match=cause):
        first_start(Settings(("ball",), state=state))
    assert state.read_bytes() == before


def small_loop(name, x=1.0):
    text = '{"plant":{"dt":1.0,"A":1.0,"B":1.0},"controller":{"kind":"mpct","N":1}}'
    return SavedLoop(name, text, f'{{"x":[{x}]}}', None)


@pytest.fixture
def logged(monkeypatch):
    lines = []
    for level in ("warning", "error"):
        monkeypatch.setattr(log, level, lambda text, *values: lines.append(text % values))
    return lines


@pytest.mark.parametrize("api_dies", [True, False])
@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        (Path.unlink, "is missing"),
        (edit(lambda data: b""), "is empty"),
        (lambda path: shutil.copy2(path.with_name("older"), path), "differs"),
        (lambda path: path.with_name("older").replace(path), "differs"),
        (edit(lambda data: b"my notes"), "damaged"),
        (edit(lambda data: data[: len(data) // 2]), "damaged"),
        (sql("UPDATE loops SET origin = 'x'"), "damaged"),
        (sql("PRAGMA user_version = 2"), "another format"),
    ],
    ids=["deleted", "emptied", "copied over", "moved over", "text", "cut", "checksum", "newer"],
)
def test_a_running_daemon_writes_its_state_file_again(tmp_path, logged, mishap, words, api_dies):
    state, running = tmp_path / "state", [small_loop("a", 2.0), small_loop("b")]
    store = StateFile(state)
    store.save([small_loop("a"), small_loop("removed")])
    shutil.copy(state, tmp_path / "older")
    store.save([*running, SavedLoop("removed", None, None, None)])
    mishap(state)
    left = state.read_bytes() if state.exists() else b""
    if api_dies:
        saved = restart(Settings((), state=state), running).saved
        assert list(saved.loops) == ["a", "b"]
        assert StateFile(state).found == running
        store = saved.file
    store.save([small_loop("c")])
    assert StateFile(state).found == [*running, small_loop("c")]
    assert [words in line for line in logged] == [True]
    assert [copy.read_bytes() for copy in tmp_path.glob("state.found-*")] == [left] * bool(left)


def test_changes_are_refused_until_a_lost_state_file_can_be_written(tmp_path, logged):
    state = tmp_path / "gone" / "state"
    saved = restart(Settings((), state=state), [small_loop("a")]).saved
    assert list(saved.loops) == ["a"]
    assert "changes are refused" in logged[0]
    with pytest.raises(SaveError):
        saved.file.save([small_loop("refused")])
    state.parent.mkdir()
    saved.file.save([small_loop("b")])
    assert StateFile(state).found == [small_loop("a"), small_loop("b")]


def test_an_empty_state_file_is_used_with_a_warning_and_a_sound_one_without(tmp_path, logged):
    settings = Settings((), state=tmp_path / "state")
    settings.state.touch()
    first_start(settings).saved.file.save([small_loop("a")])
    assert list(first_start(settings).texts) == ["a"]
    restart(settings, [small_loop("a")])
    first_start(Settings((), state=tmp_path / "new"))
    assert logged == [f"the state file {settings.state} is empty, so no loop is restored"]


def test_serve_refuses_a_damaged_state_file_in_one_line(tmp_path):
    (tmp_path / "state").write_text("my notes")
    assert "damaged" in refusal("serve", "ball", *FREE_PORTS, "--state", tmp_path / "state")
    assert (tmp_path / "state").read_text() == "my notes"


def test_two_files_cannot_name_one_loop(tmp_path):
    with pytest.raises(mpctrack.Error, match="both name the loop 'ball'"):
        first_start(Settings(("ball", str(ball_file(tmp_path)))))

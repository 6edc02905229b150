"""Outputs, channels and measured disturbances, through a real daemon."""

import copy
import csv
import io
import json

import numpy as np
import pytest

import mpctrack
from mpctrack.cli.reference import reference
from mpctrack.cli.status import status
from mpctrack.daemon.manager.documents import written_text
from mpctrack.daemon.replay import replay
from mpctrack.daemon.storage.state import SavedLoop, StateFile, digest
from tests.daemon.plants import HEATER, SLUGGISH, TANK, changed, rig_of
from tests.support.daemon import Daemon, command, listening

WARM = {"y": {"T": 30}}


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_the_daemon_makes_and_records_the_moves_of_a_controller(make_loop, state, solver):
    config = changed(HEATER, "controller", solver=solver)
    loop, own, rig = make_loop(config), mpctrack.Controller(config), rig_of(config)
    loop.aim(WARM)
    own.set_reference(WARM)
    sent, moves = {1: [1.5], 3: [[1.5], [1.25], [0.5]]}, []
    for k in range(7):
        moves.append(own.step(y=rig.measure(), v=sent.get(k)))
        reply = loop.client.step(y=rig.measure(), v=sent.get(k))
        np.testing.assert_allclose(reply.u, moves[-1].u, atol=1e-6)
        rig.advance(reply.u)
    steps = loop.get("/history")["steps"]
    assert [step["v"][0] for step in steps] == [1, 1.5, 1.5, 1.5, 1.25, 0.5, 0.5]
    assert [step.get("forecast") for step in steps[2:5]] == [None, sent[3], None]
    np.testing.assert_allclose([s["outputs"] for s in steps], [m.y for m in moves], atol=1e-6)
    np.testing.assert_allclose(steps[-1]["disturbance"], moves[-1].disturbance, atol=1e-6)
    (result,) = replay(state, loop.name)
    assert (result.steps, result.largest) == (7, pytest.approx(0, abs=1e-9))


def test_a_loop_names_its_signals_and_streams_its_outputs(make_loop):
    loop = make_loop(HEATER)
    assert loop.aim({"y": {"T": 50}})["reachable"]["y"] == [pytest.approx(39, abs=0.05)]
    view = loop.get()
    names = [view[key] for key in ("states", "outputs", "measured", "sensors", "disturbances")]
    assert names == [[], ["T"], ["feed"], ["T"], ["steam"]]
    assert (view["units"], view["terminal"], view["limits"]["y_max"]) == ({"T": "C"}, "lqr", [39])
    assert view["weights"]["Qy"] == pytest.approx(view["chosen"]["controller"]["Qy"])
    with listening(loop) as events:
        loop.run(rig_of(HEATER), 1)
        _, step = next(events)
    assert (step["asked"]["y"], step["x"]) == ([50], [])
    assert np.shape(step["prediction"]["y"]) == (view["N"] + 1, 1)


def test_a_loop_that_takes_its_state_records_it_as_measured(make_loop, state):
    loop = make_loop(TANK)
    loop.ask(x=[0.3])
    loop.ask(k=3, x=[0.2], past=[{"applied": [0, 0]}, {"x": [0.25]}])
    view = loop.get()
    assert (view["sensors"], view["last"]["x"], "y" in view["last"]) == (None, [0.2], False)
    loop.get("/history")
    assert replay(state, loop.name)[0].largest < 1e-9


def test_a_wrong_v_is_refused_by_its_field(make_loop, loop):
    heater = make_loop(HEATER)
    assert heater.ask(y=[20], v=[1, 2])["error"]["field"] == "v"
    assert heater.ask(k=1, y=[20], past=[{"y": [20], "v": [1, 2]}])["error"]["field"] == "past"
    assert loop.ask(x=[0] * 8, v=[1])["error"]["field"] == "v"
    assert heater.get()["steps"] == 0


def test_a_long_dead_time_is_caught_up_by_a_loop_that_lost_its_run(daemon, make_loop):
    config = copy.deepcopy(HEATER)
    config["plant"]["channels"][0]["dead_time"] = 45
    lost, kept = make_loop(config), make_loop(config)
    rigs = {loop: rig_of(config) for loop in (lost, kept)}
    for loop, rig in rigs.items():
        for T in (26, 33, 24, 31, 28, 34, 25, 30):
            loop.aim({"y": {"T": T}})
            assert loop.run(rig, 25)[-1].keep > 45
    daemon.http.delete(lost.path)
    daemon.http.put(lost.path, json=config)
    lost.aim(WARM)
    moves = [[reply.u for reply in loop.run(rig, 60)] for loop, rig in rigs.items()]
    np.testing.assert_allclose(*moves, atol=0.02)


def test_reachable_now_says_where_a_weak_heater_really_settles(daemon, make_loop, capsys):
    loop = make_loop(HEATER)
    assert "reachable_now" not in loop.aim({"y": {"T": 36}})
    loop.run(rig := rig_of(HEATER, loads={0: {"steam": -3}}, measured={0: {"feed": 1.5}}), 200)
    target = loop.get("/reference")
    assert (target["admissible"], target["reachable"]["y"]) == (True, [36])
    assert target["reachable_now"]["y"] == pytest.approx(rig.y, abs=0.05)
    reference(loop.name, ["T=35"], http=daemon.url)
    status(loop.name, http=daemon.url)
    shown = capsys.readouterr().out
    assert "T 35 C" in " ".join(shown.split())
    assert "Under the present disturbances" in shown
    assert "feed 1.5" in " ".join(shown.split())


def test_a_plant_is_identified_from_its_own_history(daemon, make_loop, tmp_path):
    loop, rig = make_loop(HEATER), rig_of(HEATER, noise=0.02)
    for T in (26, 33, 24, 31):
        loop.aim({"y": {"T": T}})
        loop.run(rig, 30)
    text = daemon.http.get(loop.path + "/history?format=csv").text
    rows = list(csv.DictReader(io.StringIO(text)))
    titles = "k time steam status solve_us T_measured T feed steam_disturbance"
    assert list(rows[0]) == titles.split()
    (tmp_path / "log.csv").write_text(text)
    signals = ("--inputs", "steam", "--outputs", "T_measured", "--dt", 1)
    done = command("identify", "log.csv", *signals, "--out", "m.toml", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (channel,) = mpctrack.load(tmp_path / "m.toml").document["plant"]["channels"]
    assert channel["gain"] == pytest.approx(2, rel=0.05)


def test_a_loop_with_no_kind_follows_each_shape_in_turn(daemon, make_loop):
    loop, wave = make_loop(TANK), {"kind": "periodic", "y": {"level": [0, 0.01, 0, -0.01]}}
    loop.aim(wave)
    view = daemon.http.put(loop.path, json=changed(TANK, "limits", u_max=0.9)).json()
    assert (view["kind"], view["reference"]) == ("periodic", wave)
    loop.aim({"y": {"level": 0.5}})
    loop.run(rig := rig_of(TANK), 60)
    assert (loop.get()["kind"], rig.x[0]) == ("mpct", pytest.approx(0.5, abs=1e-3))


@pytest.mark.sweep
def test_only_a_config_that_has_just_been_written_gets_another_terminal(tmp_path):
    files = [tmp_path / f"{name}.json" for name in ("fresh", "stored", "named")]
    stored = changed(SLUGGISH, "limits", u_max=2)
    named = changed(SLUGGISH, "controller", kind="mpct")
    for file, config in zip(files, (SLUGGISH, stored, named), strict=True):
        file.write_text(json.dumps(config))
    text = written_text(mpctrack.config.load(stored))
    StateFile(tmp_path / "state").save([SavedLoop("stored", text, '{"x":[0.1,0.1]}', digest(text))])

    def terminals():
        return [daemon.http.get(f"/v1/loops/{f.stem}").json()["terminal"] for f in files]

    with Daemon(*files, "--state", tmp_path / "state") as daemon:
        assert terminals() == ["lqr", "equality", "equality"]
        assert daemon.log.count("cripples") == 2
        put = daemon.http.put("/v1/loops/put", json=changed(SLUGGISH, "limits", u_max=3)).json()
        assert (put["terminal"], "cripples" in " ".join(put["warnings"])) == ("lqr", True)
        for name in ("fresh", "stored"):
            daemon.http.patch(f"/v1/loops/{name}/controller", json={"N": 4})
        daemon.stop()
        daemon.start()
        assert terminals() == ["lqr", "equality", "equality"]
        assert {daemon.http.get(f"/v1/loops/{n}").json()["N"] for n in ("fresh", "stored")} == {4}
        assert "cripples" not in daemon.log

"""Manual and auto, through a real daemon."""

import numpy as np
import pytest

from mpctrack.cli.status import status
from mpctrack.daemon.replay import replay
from mpctrack.daemon.storage.state import SavedLoop, StateFile
from tests.daemon.plants import HEATER, TANK, changed, rig_of
from tests.support.daemon import command, listening


def switch(loop, mode, u=None):
    response = loop.daemon.http.put(loop.path + "/mode", json={"mode": mode, "u": u})
    return response.raise_for_status().json()


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_loop_goes_to_manual_and_back_with_no_bump(make_loop, state, solver):
    loop = make_loop(changed(HEATER, "controller", solver=solver))
    rig = rig_of(HEATER, loads={0: {"steam": -1}})
    loop.aim({"y": {"T": 30}})
    last = loop.run(rig, 90)[-1]
    assert switch(loop, "manual") == {"mode": "manual", "u": {"steam": last.u[0]}}
    with listening(loop) as events:
        held = loop.run(rig, 20)
        _, step = next(events)
    assert {(reply.u[0], reply.mode) for reply in held} == {(last.u[0], "manual")}
    assert held[-1].plan == [last.u] * len(last.plan)
    assert (step["mode"], step["prediction"]) == ("manual", None)
    assert switch(loop, "auto") == {"mode": "auto", "u": {}}
    (back,) = loop.run(rig, 1)
    assert (back.u, back.mode) == (pytest.approx(last.u, abs=0.02), "auto")

    changes = loop.get("/history")["changes"][-2:]
    assert [(c["change"], c["manual"]) for c in changes] == [
        *(("mode", {"steam": last.u[0]}), ("mode", {}))
    ]
    (result,) = replay(state, loop.name)
    assert (result.steps, result.largest) == (111, pytest.approx(0, abs=1e-6))


def test_the_estimator_runs_on_in_manual(make_loop):
    loop = make_loop(HEATER)
    switch(loop, "manual", {"steam": 4})
    loop.run(rig_of(HEATER, loads={5: {"steam": -1}}), 120)
    assert loop.get()["last"]["disturbance"] == [pytest.approx(-1, abs=0.01)]


def test_the_other_inputs_make_up_for_one_in_manual(daemon, make_loop, state):
    loop, rig = make_loop(TANK), rig_of(TANK)
    switch(loop, "manual", {"spare": -0.6})
    assert loop.aim({"y": {"level": 0.5}})["reachable"]["u"] == pytest.approx([0.8, -0.6])
    spare = [reply.u[1] for reply in loop.run(rig, 80)]
    np.testing.assert_allclose(spare[:4], [-0.25, -0.5, -0.6, -0.6])  # at its rate limit
    assert (spare[-1], rig.x[0]) == (-0.6, pytest.approx(0.5, abs=1e-3))
    assert daemon.metric("mpctrack_manual_inputs", loop=loop.name) == 1
    assert switch(loop, "manual", {"pump": 0.1})["u"] == {"pump": 0.1, "spare": -0.6}
    answer = switch(loop, "auto", ["spare"])
    assert (answer["u"], answer.get("warnings")) == ({"pump": 0.1}, None)
    assert "cannot reach the reference" in switch(loop, "manual", {"pump": -1})["warnings"][0]
    loop.run(rig, 3)
    assert "mode" in daemon.http.get(loop.path + "/history?format=csv").text.partition("\n")[0]
    assert replay(state, loop.name)[0].largest < 1e-9


def test_a_change_of_config_keeps_the_mode(daemon, make_loop):
    loop = make_loop(TANK)
    tag = loop.get()["config_id"]
    switch(loop, "manual", {"spare": 0.2})
    assert loop.get()["config_id"] == tag
    assert loop.tune(N=12)["manual"] == {"spare": 0.2}
    renamed = changed(changed(TANK, "plant", inputs=["pump", "other"]), "limits", u_max=[1, 0.1])
    view = daemon.http.put(loop.path, json=renamed).json()
    assert "were spare = 0.2, and are now other = 0.1" in " ".join(view["warnings"])
    reply = loop.ask(x=[0.5])
    assert (reply["u"][1], reply["mode"]) == (0.1, "manual")


def test_a_wrong_mode_is_refused_by_its_field_and_changes_nothing(daemon, make_loop):
    loop = make_loop(TANK)
    for body, field in [
        ({"mode": "hand"}, "mode"),
        ({"mode": "manual", "U": {}}, "U"),
        ({"mode": "manual", "u": {"pmp": 0}}, "u.pmp"),
        ({"mode": "manual", "u": {"spare": 0, "pump": 1.5}}, "u.pump"),
        ({"mode": "manual", "u": {"pump": True}}, "u.pump"),
        ({"mode": "manual", "u": {"pump": 10**400}}, "u.pump"),
        ({"mode": "manual", "u": [0]}, "u"),
        ({"mode": "auto", "u": {"pump": 0}}, "u.pump"),
    ]:
        response = daemon.http.put(loop.path + "/mode", json=body)
        assert (response.status_code, response.json()["error"]["field"]) == (422, field)
    tried = daemon.http.put(loop.path + "/mode?dry_run=true", json={"mode": "manual"}).json()
    assert tried["u"] == {"pump": 0, "spare": 0}
    assert loop.get("/mode") == {"mode": "auto", "u": {}}
    assert "mode" not in loop.ask(x=[0])


def test_the_command_switches_the_mode_and_status_shows_it(daemon, make_loop, capsys):
    loop, there = make_loop(TANK), ("--http", daemon.url)
    assert "pump   0.2" in command("mode", loop.name, "manual", "pump=0.2", "spare", *there).stdout
    loop.ask(x=[0])
    status(http=daemon.url)
    shown = capsys.readouterr().out
    assert "optimal" not in next(row for row in shown.splitlines() if loop.name + " " in row)
    assert "pump = 0.2" in shown
    assert command("mode", loop.name, "auto", *there).stdout == "Every input is in auto.\n"


def test_the_state_file_keeps_and_drops_a_mode(tmp_path):
    auto, held = (SavedLoop("a", "{}", "{}", None, manual) for manual in (None, '{"u1":0.5}'))
    for record in (auto, held, auto):
        StateFile(tmp_path / "state").save([record])
        assert StateFile(tmp_path / "state").found == [record]

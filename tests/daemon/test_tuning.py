"""The tuning that was chosen for a loop is stored with it, and is not chosen again."""

import asyncio
import json
import threading

import numpy as np
import pytest

import mpctrack
from mpctrack.control.loop import Loop
from mpctrack.daemon.ipc.messages import Snapshot
from mpctrack.daemon.manager import trial
from mpctrack.daemon.manager.documents import config_text, stored_config, written_text
from mpctrack.daemon.manager.preparer import Preparer
from mpctrack.daemon.manager.revisions import RevisionPool
from mpctrack.daemon.storage.state import SavedLoop, StateFile, digest
from mpctrack_client import Client
from mpctrack_client.wire import Request
from tests.daemon.plants import HEATER, changed, rig_of
from tests.release.closed_loop import Scenario, run
from tests.release.plants import Plant
from tests.release.scenarios_0_2 import CHOSEN, LAB, outputs
from tests.support.daemon import Daemon, command


def moves(config, samples=12):
    """Towards a point beside the operating point, with readings that the model does not expect."""
    controller, plant = mpctrack.Controller(config), config.plant
    name, key = (plant.outputs[0], "y") if plant.outputs else (plant.states[0], "x")
    controller.set_reference({key: {name: plant.origin[plant.signals.index(name)] + 0.2}})
    takes_x = config.sensors is None or config.sensors.reads == "state"
    seen = {"x": plant.x_op} if takes_x else {"y": config.sensors.y_op}
    seen = {key: values + 0.01 for key, values in seen.items()}
    return [controller.step(**seen).u for _ in range(samples)]


@pytest.mark.filterwarnings("ignore::mpctrack.ConfigWarning")
@pytest.mark.parametrize("defaults", ["0.2", None])
@pytest.mark.parametrize("name", CHOSEN)
def test_a_stored_config_is_the_same_loop(name, defaults):
    config = mpctrack.load(changed(CHOSEN[name], "controller", defaults=defaults, deadline=60))
    restored = stored_config(config_text(config))
    assert config_text(restored) == config_text(config)
    np.testing.assert_array_equal(moves(restored), moves(config))


@pytest.mark.sweep
def test_a_loop_keeps_tuning_that_this_release_would_not_choose(tmp_path):
    file, state = tmp_path / "heater.json", tmp_path / "state"
    file.write_text(json.dumps(HEATER))
    config = mpctrack.load(file)
    stored = json.loads(config_text(config))
    other, today = stored["chosen"], config.chosen
    other["controller"] |= {"N": 17, "Rdu": [3 * today["controller"]["Rdu"][0]]}
    texts = json.dumps(stored, separators=(",", ":")), '{"y":{"T":25}}'
    StateFile(state).save([SavedLoop("heater", *texts, digest(written_text(config)))])

    def chosen(method="GET", route="", body=None):
        answer = daemon.http.request(method, f"/v1/loops/heater{route}", json=body)
        view = answer.raise_for_status().json()
        assert view["N"] == view["chosen"]["controller"]["N"]
        assert view["weights"]["Rdu"] == view["chosen"]["controller"]["Rdu"]
        return view["chosen"]

    with Daemon(file, "--state", state) as daemon, Client(daemon.endpoint, timeout=60) as client:
        rig, view = rig_of(HEATER), daemon.http.get("/v1/loops/heater").json()
        assert view["config"] == config.document
        for _ in range(10):
            rig.advance(client.step(y=rig.measure()).u)
        assert chosen() == other
        assert chosen("PUT", "", view["config"]) == other
        assert chosen("PATCH", "/controller", {"deadline": 50}) == other
        assert chosen("PUT", "", changed(HEATER, "alarms", missing_after=9)) == other
        path = {"kind": "path", "t": [0, 10], "y": {"T": [20, 22]}}
        daemon.http.put("/v1/loops/heater/reference", json=path).raise_for_status()
        assert chosen() == other
        assert chosen("PATCH", "/limits", {"u_max": 9}) != other  # it may depend on that
        assert chosen("POST", "/revert") == other
        assert chosen("POST", f"/revert?to={view['config_id']}") == other
    replay = command("replay", state, "--tolerance", "1e-9")
    assert (replay.returncode, "Replayed 10 steps" in replay.stdout) == (0, True), replay.stderr


def test_a_loop_from_before_0_3_keeps_its_rules_until_it_is_replaced(tmp_path):
    text, route = written_text(mpctrack.load(HEATER)), "/v1/loops/old"
    StateFile(tmp_path / "state").save([SavedLoop("old", text, '{"y":{"T":25}}', None)])
    with Daemon("--state", tmp_path / "state") as daemon:
        view = daemon.http.get(route).json()
        assert view["config"]["controller"]["defaults"] == "0.2"
        assert view["config_id"] == digest(text)
        assert daemon.http.put(route, json=view["config"]).json()["trial"] is None
        assert daemon.http.get(f"{route}/configs").json()["configs"][0]["config"] == {
            key: table for key, table in view["config"].items() if key != "name"
        }
        patched = daemon.http.patch(f"{route}/controller", json={"N": 12}).json()
        assert patched["values"] == [{"key": "controller.N", "from": None, "to": 12}]
        then = mpctrack.load(changed(HEATER, "controller", N=12, defaults="0.2"))
        assert patched["chosen"] == then.chosen
        replaced = daemon.http.put(route, json=HEATER).json()
        assert replaced["chosen"] == mpctrack.load(HEATER).chosen
        assert 'defaults = "0.2"' in " ".join(replaced["warnings"])


def test_naming_other_outputs_is_no_change_of_config_and_moves_as_in_python(make_loop, state):
    config = changed(LAB, "controller", on_request=["T1", "T2"])
    namings = {0: outputs(T1=40), 10: outputs(T2=30), 20: outputs(T1=35, T2=30), 30: outputs(T1=45)}
    expected = run(Scenario(config, namings, samples=40))["u"]
    loop = make_loop(config)
    plant, found, before = Plant(config), [], loop.get()["config_id"]
    for k in range(40):
        if k in namings:
            loop.aim(namings[k])
        found.append(loop.client.step(**plant.measure()).u)
        plant.advance(found[-1])
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert loop.get()["config_id"] == before
    assert [change["change"] for change in loop.get("/history")["changes"][1:]] == ["reference"] * 4
    assert command("replay", state, "--loop", loop.name, "--tolerance", "1e-7").returncode == 0


def test_going_back_to_a_naming_needs_no_set_up():
    pool = RevisionPool()
    revision = pool.put(changed(LAB, "controller", on_request=["T1", "T2"]), "lab", None)
    designs = []
    for named in {"T1": 40}, {"T2": 30}, {"T1": 35}:
        revision = pool.aim(revision, {"y": named})
        designs.append(id(revision.design))
    assert designs[0] == designs[2] != designs[1]


def test_a_trial_starts_from_the_estimate_that_the_worker_would_hand_over(monkeypatch):
    pool, seen = RevisionPool(), []
    old = pool.aim(pool.put(HEATER, "heater", None), {"y": {"T": 30}})
    channels = [channel | {"gain": 3 * channel["gain"]} for channel in HEATER["plant"]["channels"]]
    new = pool.put(changed(HEATER, "plant", channels=channels), "heater", old)
    running, rig = Loop(old.design, old.target), rig_of(HEATER)
    for _ in range(150):
        rig.advance(running.step(y=(y := rig.measure().tolist())).u)
    swapped = Loop(new.design, new.target)
    swapped.take_over(running)

    def step(loop, request, real=trial.step):
        seen.append(real(loop, request))
        return seen[-1]

    monkeypatch.setattr(trial, "step", step)
    trial.try_step(new, old, Snapshot(running.memory(), Request(y=y)))
    np.testing.assert_allclose(seen[0].u, swapped.step(y=y).u, atol=1e-9)


def test_nothing_forks_while_the_thread_of_a_cancelled_job_runs():
    began, may_end, ended = threading.Event(), threading.Event(), []

    def work():
        began.set()
        may_end.wait(60)
        ended.append(True)

    async def cancel_and_fork():
        preparer = Preparer(RevisionPool())
        quick = asyncio.create_task(preparer.run("a", work, quick=True))
        await asyncio.to_thread(began.wait)
        quick.cancel()
        forked = asyncio.create_task(preparer.run("b", lambda: bool(ended)))
        for _ in range(20):
            await asyncio.sleep(0)
        may_end.set()
        return await forked

    assert asyncio.run(cancel_and_fork()) == (True, [])

"""Zones and prices that vary with time, and inputs with levels."""

import json

import numpy as np
import pytest

import mpctrack
from mpctrack_client import Client
from tests.daemon.plants import BOILER, ROOM, TARIFF, changed, rig_of
from tests.support.daemon import Daemon, command, listening


def shortest_spell(moves):
    """In samples, between two changes."""
    return np.diff(np.flatnonzero(np.diff(np.ravel(moves)))).min()


@pytest.mark.parametrize("config", [ROOM, BOILER], ids=["continuous", "levels"])
def test_a_schedule_moves_as_in_python_and_replays(make_loop, state, config):
    loop, controller = make_loop(config), mpctrack.Controller(config)
    rig, target = rig_of(config), controller.set_reference(TARIFF)
    assert loop.aim(TARIFF)["cost"] == pytest.approx(target.cost)
    for _ in range(30):
        u = loop.client.step(y=(y := rig.measure())).u
        assert u == pytest.approx(controller.step(y=y).u, abs=1e-4)
        rig.advance(u)
    with listening(loop) as events:
        loop.run(rig, 1)
        step = next(data for name, data in events if name == "step")
    assert len(step["prediction"]["u"]) >= len(TARIFF["prices"]["heat"])
    assert loop.get()["reference"] == TARIFF
    assert command("replay", state, "--loop", loop.name).returncode == 0
    assert loop.aim({"y": {"T": 20}})["admissible"]
    assert loop.run(rig, 1)[0].status == "optimal"


@pytest.mark.sweep
def test_a_schedule_keeps_its_place_across_a_restart(tmp_path):
    file, rig, temperatures = tmp_path / "room.json", rig_of(ROOM), []
    file.write_text(json.dumps(ROOM))
    morning = {"kind": "path", "t": [0, 30 * 900], "y": {"T": {"min": [5, 20]}}}
    with (
        Daemon(file, "--state", tmp_path / "state") as daemon,
        Client(daemon.endpoint, timeout=60) as client,
    ):
        for k in range(40):
            if k == 4:
                body = morning | {"prices": {"heat": 1}}
                daemon.http.put("/v1/loops/room/reference", json=body).raise_for_status()
            if k == 14:
                daemon.kill()
                daemon.start()
            temperatures.append(rig.y[0])
            rig.advance(client.step(y=rig.measure()).u)
    assert temperatures[33] < 19.9 < temperatures[34]


def test_an_input_keeps_its_levels_and_its_least_time_in_manual_and_in_a_played_plan(make_loop):
    loop, rig = make_loop(BOILER), rig_of(BOILER)
    assert loop.get()["limits"]["levels"] == {"heat": [0, 8]}
    loop.aim({"y": {"T": 20}})

    def hold(value):
        body = {"mode": "manual", "u": {"heat": value}}
        return loop.daemon.http.put(f"{loop.path}/mode", json=body)

    moves = [reply.u for reply in loop.run(rig, 30)]
    for _ in range(12):
        moves.append(loop.client.skip().u)
        rig.advance(moves[-1])
    assert hold(3).json()["error"]["message"] == "u.heat: 3 is not one of its levels, 0, 8"
    for k in range(12):
        hold(8 * (k % 2)).raise_for_status()
        moves.append(loop.run(rig, 1)[0].u)
    assert (set(np.ravel(moves)), shortest_spell(moves)) == ({0, 8}, 3)
    loop.daemon.http.put(loop.path, json=changed(BOILER, "limits", levels={"heat": [0, 7]}))
    assert loop.get()["manual"] == {"heat": 7}

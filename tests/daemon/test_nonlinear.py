"""Nonlinear loops, which run their equations in a process of their own."""

import csv

import numpy as np
import pytest

from mpctrack_client import Client
from plant_sim import Rig, linear_plant
from tests.daemon.plants import DRAINING, changed
from tests.support.daemon import AT_REST, Daemon, command, paused
from tests.support.equations import REACTOR, TANK, varied

THERMOMETER = varied(REACTOR, plant={"outputs": ["T"]}, estimator={"measurement_std": 0.05})


def test_the_reactor_is_served_retuned_and_taken_over_by_hand(daemon, make_loop):
    loop, rig = make_loop(THERMOMETER), Rig(linear_plant(THERMOMETER), loads={30: {"Tc": 2}})
    target = loop.aim({"y": {"T": 370}, "ramp": {"T": 0.5}})
    assert target["reachable"]["x"] == pytest.approx([0.20566, 370], abs=1e-5)
    replies = loop.run(rig, 8)
    loop.tune(N=12)
    replies += loop.run(rig, 150)
    assert {reply.status for reply in replies} == {"optimal"}
    assert rig.x[1] == pytest.approx(370, abs=0.02)
    assert loop.get()["solver"] == "sqp"

    daemon.http.put(
        f"{loop.path}/mode", json={"mode": "manual", "u": {"Tc": 297}}
    ).raise_for_status()
    assert [reply.u[0] for reply in loop.run(rig, 2)] == [297, 297]
    daemon.http.put(f"{loop.path}/mode", json={"mode": "auto"}).raise_for_status()
    loop.run(rig, 30)
    assert rig.x[1] == pytest.approx(370, abs=0.05)


def test_a_plant_that_comes_back_is_caught_up_with_by_the_equations(daemon, make_loop):
    first, rig = make_loop(THERMOMETER), Rig(linear_plant(THERMOMETER))
    second, past = make_loop(THERMOMETER), []
    for loop in (first, second):
        loop.aim({"y": [385]})
    for _ in range(60):
        y, (reply,) = rig.measure().tolist(), first.run(rig, 1)
        past.append({"y": y, "applied": past[-1]["next"] if past else None, "next": list(reply.u)})
    samples = [{"y": each["y"], "applied": each["applied"]} for each in past[-25:]]
    now = {"k": 60, "y": rig.measure().tolist(), "applied": past[-1]["next"]}
    reply = second.ask(**now, past=samples, resume=True)
    assert reply["status"] == "optimal"
    assert reply["u"] == pytest.approx(first.ask(**now)["u"], abs=0.5)


def test_a_stuck_search_holds_up_no_other_loop_and_falls_back(daemon, make_loop):
    before = set(daemon.worker.children(recursive=True))
    slow, other = make_loop(varied(TANK, controller={"deadline": 0.5})), make_loop()
    (process,) = {p for n in daemon.worker.children() for p in n.children()} - before
    slow.aim({"x": [2]})
    plan = slow.ask(x=[1])["plan"]
    with daemon.socket() as socket, paused(process):
        socket.send(slow.frame(x=[1.1]))
        assert other.ask(x=AT_REST)["status"] == "optimal"
        late = socket.recv_json()
    assert (late["status"], late["u"]) == ("fallback", plan[1])


def test_a_reading_outside_the_domain_is_an_alarm_on_the_wire(daemon, make_loop):
    loop = make_loop(varied(TANK, controller={"deadline": 30}))
    with Client(daemon.endpoint, loop.name, timeout=60) as client:
        client.step([1.0])
        bad = client.step([-1.0])
        assert (bad.status, bad.alarms[0].code) == ("fallback", "equation_undefined")
        good = client.step([1.0])
    assert (good.status, list(good.alarms)) == ("optimal", [])
    np.testing.assert_allclose(good.u, [0.5], atol=1e-6)


def test_a_bad_equation_is_refused_over_http_with_its_place(daemon):
    config = varied(TANK, plant={"derivatives": {"h": "q - 9^9^9 * h"}})
    response = daemon.http.put("/v1/loops/bad", json=config)
    assert response.status_code == 422
    assert "plant.derivatives.h" in response.text
    assert "character 6" in response.text


def test_a_parameter_is_shown_recorded_and_kept_across_a_change(daemon, make_loop, state):
    loop = make_loop(DRAINING)
    rig = Rig(linear_plant(changed(DRAINING, "plant", definitions={"outlet": 0.15})))
    assert loop.get()["parameters"] == {"outlet": 0.1}
    for level in 1.5, 0.8:
        loop.aim({"y": {"h": level}})
        loop.run(rig, 40)
    found = loop.get()["parameters"]
    assert found["outlet"] == pytest.approx(0.15, rel=0.05)
    assert loop.tune(N=12)["parameters"] == found
    loop.run(rig, 1)
    steps = loop.get("/history")["steps"]
    assert steps[-1]["parameters"] == pytest.approx(found, rel=0.01)
    table = daemon.http.get(f"{loop.path}/history?format=csv").text.splitlines()
    column = [float(row["outlet"]) for row in csv.DictReader(table)]
    assert column == [step["parameters"]["outlet"] for step in steps]
    assert "outlet" in command("status", loop.name, "--http", daemon.url).stdout
    assert command("replay", state, "--loop", loop.name).returncode == 0


@pytest.mark.sweep
def test_a_path_is_followed_and_keeps_its_place_across_a_restart(tmp_path):
    config = varied(TANK, controller={"deadline": 60})
    dt, rig = config["plant"]["dt"], Rig(linear_plant(config))
    path = {"kind": "path", "t": [0, 5 * dt, 65 * dt], "x": {"h": [1, 1, 1.6]}}
    with Daemon("--state", tmp_path / "state") as daemon:
        daemon.http.put("/v1/loops/tank", json=config).raise_for_status()
        with Client(daemon.endpoint, timeout=60) as client:
            for k in range(55):
                if k == 5:
                    daemon.http.put("/v1/loops/tank/reference", json=path).raise_for_status()
                if k == 30:
                    daemon.stop()
                    daemon.start()
                rig.advance(client.step(rig.measure()).u)
        assert daemon.http.get("/v1/loops/tank/reference").json()["start"] == 5
    assert rig.x[0] == pytest.approx(1.45, abs=0.005)

"""Alarms, wherever the daemon shows them."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mpctrack
from mpctrack.cli.status import status
from mpctrack.daemon.manager.pace import Pace
from mpctrack_client import Client
from tests.daemon.plants import HEATER, TANK, changed, rig_of
from tests.support.daemon import AT_REST, ball_config, listening, wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"


def codes(loop):
    return {alarm["code"] for alarm in loop.get()["alarms"]}


def test_a_controllers_alarm_is_shown_everywhere_until_it_goes_off(daemon, make_loop, capsys):
    config = changed(HEATER, "alarms", ignore=["plant_silent", "sample_rate"])
    loop = make_loop(config)
    labels = {"loop": loop.name, "code": "sensor_missing"}
    assert (
        f'mpctrack_alarms{{code="disk",loop="{loop.name}"}} 0' in daemon.http.get("/metrics").text
    )
    with listening(loop) as events:
        (alarm,) = [loop.client.step(y=[None]) for _ in range(8)][-1].alarms
        event = next(data for name, data in events if name == "alarms")
    assert (alarm.code, alarm.signal) == ("sensor_missing", "T")
    listed = {each["name"]: each for each in daemon.http.get("/v1/loops").json()["loops"]}
    assert listed[loop.name]["alarms"] == loop.get()["alarms"] == event["alarms"]
    assert event["alarms"][0]["message"] == alarm.message
    assert daemon.metric("mpctrack_alarms", **labels) == 1
    status(loop.name, http=daemon.url)
    shown = capsys.readouterr().out
    assert ("ALARM" in shown, alarm.message in shown, "optimal" in shown) == (True, True, False)

    assert loop.run(rig_of(config), 20)[-1].alarms == []
    assert (codes(loop), daemon.metric("mpctrack_alarms", **labels)) == (set(), 0)
    assert daemon.metric("mpctrack_raised_alarms_total", loop=loop.name) == 1
    history = loop.get("/history")
    assert [(e["signal"], e["on"]) for e in history["alarms"]] == [("T", True), ("T", False)]
    assert history["steps"][7]["alarms"][0]["code"] == "sensor_missing"
    assert "sensor_missing of T" in daemon.http.get(loop.path + "/history?format=csv").text
    wait_until(lambda: f"{loop.name}: alarm sensor_missing of T is off" in daemon.log)
    assert daemon.log.count(f"{loop.name}: alarm sensor_missing: ") == 1


def test_a_loop_that_cycles_says_so_everywhere(daemon, make_loop, capsys):
    loop, (steam, feed) = make_loop(HEATER), HEATER["plant"]["channels"]
    later = changed(HEATER, "plant", channels=[steam | {"dead_time": 12, "gain": 4}, feed])
    loop.aim({"y": {"T": 28}})
    reply = loop.run(rig_of(later), 400)[-1]
    (alarm,) = (each for each in reply.alarms if each.code == "oscillation")
    assert "oscillation" in codes(loop)
    assert daemon.metric("mpctrack_alarms", loop=loop.name, code="oscillation") == 1
    assert f'{{code="off_target",loop="{loop.name}"}} 0' in daemon.http.get("/metrics").text
    assert "oscillation of T" in daemon.http.get(loop.path + "/history?format=csv").text
    status(loop.name, http=daemon.url)
    assert alarm.message in capsys.readouterr().out


def test_the_frozen_tank_is_alarmed_and_does_not_overflow(make_loop):
    document = mpctrack.load(EXAMPLES / "two_tanks.toml").document
    loop, rig = make_loop(document), rig_of(document, noise=0.002)
    loop.run(rig, 60)
    stuck, levels = rig.measure(), []
    loop.aim({"x": {"lower_level": 0.3}})
    for _ in range(300):
        rig.advance(loop.client.step(y=stuck).u)
        levels.append(rig.x.max())
    assert "sensor_frozen" in codes(loop)
    assert max(levels) < 0.61


def test_a_safe_move_for_a_bad_sensor_does_not_roll_back_the_config_that_asks_for_it(make_loop):
    loop = make_loop(HEATER)
    loop.daemon.http.put(loop.path, json=changed(HEATER, "alarms", u_safe=[1])).raise_for_status()
    for _ in range(30):
        reply = loop.client.step(y=[None])
        loop.get("/reference")  # a rollback would have time to act
    assert (reply.status, reply.u) == ("fallback", [1])
    assert f"{loop.name}: rolled back" not in loop.daemon.log


def test_a_weak_heater_is_alarmed(make_loop):
    loop = make_loop(HEATER)
    loop.aim({"y": {"T": 36}})
    reply = loop.run(rig_of(HEATER, loads={0: {"steam": -4}}), 120)[-1]
    assert [(alarm.code, alarm.signal) for alarm in reply.alarms] == [("target_unreachable", "T")]


def test_catching_up_and_reconnecting_raise_no_alarm(make_loop):
    loop = make_loop(ball_config("ball-camera"))
    past = [{"y": [0] * 4}] * 30
    assert "alarms" not in loop.ask(k=30, y=[0] * 4, past=past, resume=True)
    assert not any("alarms" in loop.ask(y=[0] * 4) for _ in range(10))  # a connection each


def test_a_silent_plant_is_alarmed_until_it_is_back(loop):
    loop.client.step(AT_REST)
    wait_until(lambda: "plant_silent" in codes(loop))
    assert loop.client.step(AT_REST).alarms == []
    assert "plant_silent" in codes(loop)  # one step is not yet a plant that is back

    def is_back():
        loop.client.step(AT_REST)
        return "plant_silent" not in codes(loop)

    wait_until(is_back)


def test_two_plants_on_one_loop_are_both_told_until_one_stops(daemon, make_loop):
    loop = make_loop(changed(changed(TANK, "plant", dt=0.1), "alarms", ignore=["sample_rate"]))
    with Client(daemon.endpoint, loop.name, timeout=60) as other:
        for _ in range(4):
            replies = [loop.client.step([0.0]), other.step([0.01])]
    assert [[alarm.code for alarm in reply.alarms] for reply in replies] == [["two_senders"]] * 2
    assert "two_senders" in codes(loop)
    wait_until(lambda: not loop.client.step([0.0]).alarms)
    assert "two_senders" not in codes(loop)


def test_a_plant_on_a_wrong_clock_is_told(make_loop):
    loop, start = make_loop(TANK), time.monotonic()
    for k in range(1, 300):
        if alarms := loop.client.step([0.0]).alarms:
            break
        time.sleep(max(start + 0.1 * k - time.monotonic(), 0))
    assert [alarm.code for alarm in alarms] == ["sample_rate"]
    assert "sample_rate" in codes(loop)


def verdicts(intervals, dt=0.2, stride=1):
    pace, times = Pace(), np.cumsum(intervals).tolist()
    for i, when in enumerate(times):
        pace.add([SimpleNamespace(time=when, k=stride * i, solve_us=50)], dt)
        yield pace.wrong_period is not None


DICE = np.random.default_rng(0)


@pytest.mark.parametrize(
    "intervals",
    [
        np.full(20_000, 3e-4),  # lock-step
        np.full(1000, 0.008),  # lock-step, with a costly model
        DICE.exponential(0.03, 500),  # lock-step on a busy machine
        0.2 + np.diff(DICE.uniform(0, 0.1, 500)),  # on time, with jitter
        np.r_[np.full(50, 0.2), 30, np.full(50, 0.2)],  # a pause
    ],
)
def test_a_healthy_pace_is_never_a_wrong_rate(intervals):
    assert not any(verdicts(intervals))


def test_lost_samples_are_no_wrong_rate():
    assert not any(verdicts(np.full(100, 0.4), stride=2))


@pytest.mark.parametrize("period", [0.02, 0.1, 0.15, 0.26, 2.0])
def test_a_wrong_rate_comes_on_once_and_goes_off_once(period):
    wrong = period + np.diff(np.random.default_rng(1).uniform(0, 0.02 * period, 300))
    seen = np.array(list(verdicts(np.r_[wrong, np.full(30, 0.2)])))
    assert (seen[150], seen[-1], np.count_nonzero(np.diff(seen))) == (True, False, 2)

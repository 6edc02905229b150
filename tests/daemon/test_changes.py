"""The routes that read and change loops."""

import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mpctrack
from tests.support.daemon import AT_REST, ball_config, environment, paused

CIRCLE = {
    "kind": "periodic",
    "x": {"p1": [0.1 + 0.01 * math.cos(k * math.tau / 12) for k in range(12)]},
}
CART = {"plant": {"dt": 1, "A": 1, "B": 1, "x_op": 3}, "controller": {"N": 2, "deadline": 60}}


def test_a_loop_is_created_listed_and_removed(daemon, loop):
    def names():
        return [entry["name"] for entry in daemon.http.get("/v1/loops").json()["loops"]]

    assert loop.name in names()
    assert daemon.http.delete(loop.path).status_code == 204
    assert loop.name not in names()
    assert daemon.http.get(loop.path).status_code == 404
    assert loop.ask(x=AT_REST)["error"]["code"] == "unknown_loop"


def test_a_loop_shows_its_config_and_its_last_step(loop):
    assert (loop.get()["status"], loop.get()["age"]) == ("waiting", None)
    reply = loop.ask(k=4, x=[0.1, *AT_REST[1:]])
    shown = loop.get()
    assert shown["config"] == ball_config() | {"name": loop.name}
    assert (shown["status"], shown["k"], shown["last"]["u"]) == ("optimal", 4, reply["u"])
    assert shown["limits"]["x_max"][:4] == [0.3, 0.1, pytest.approx(math.pi / 4), None]
    assert (shown["solver"], shown["inputs"]) == ("active-set", ["alpha1", "alpha2"])
    assert 0 <= shown["age"] < 60


def test_the_very_next_step_uses_a_new_reference(loop):
    for sign in (1, -1) * 10:
        target = loop.aim({"x": {"p1": 0.1 * sign}})
        assert np.sign(loop.ask(x=AT_REST)["u"][0]) == sign
    assert loop.get("/reference") == target
    assert list(target) == ["reference", "admissible", "reachable"]


def test_a_change_returns_only_once_the_worker_has_it(daemon, loop):
    with ThreadPoolExecutor() as pool:
        with paused(daemon.worker):
            change = pool.submit(loop.aim, {"x": {"p1": 0.1}})
            assert daemon.http.get("/healthz").status_code == 503
            assert not change.done()
        assert change.result()["admissible"]


def test_loops_with_equal_configs_keep_their_own_state(make_loop):
    one, other = make_loop(), make_loop()
    one.aim({"x": {"p1": 0.2}})
    one.ask(k=9, x=AT_REST)
    one.tune(N=9)
    reply = other.ask(x=AT_REST)
    assert (reply["k"], reply["u"], other.get()["N"]) == (0, [0, 0], 8)


def test_a_body_needs_no_content_type(daemon, loop):
    for headers in ({}, {"Content-Type": "application/x-www-form-urlencoded"}):
        put = daemon.http.put(f"{loop.path}/reference", content='{"x": {"p2": 1}}', headers=headers)
        assert put.json()["reference"] == {"x": {"p2": 1}}


def test_a_periodic_reference_comes_as_csv_and_sets_the_period(daemon, make_loop):
    loop = make_loop(kind="periodic")
    text = "p1\r\n" + "".join(f"{value}\r\n" for value in CIRCLE["x"]["p1"])
    headers = {"Content-Type": "text/csv; charset=utf-16"}
    put = daemon.http.put(f"{loop.path}/reference", content=text.encode("utf-16"), headers=headers)
    assert put.json() == loop.aim(CIRCLE)
    assert loop.get()["config"]["controller"]["period"] == 12


def test_a_reference_that_the_new_kind_cannot_follow_becomes_its_mean(make_loop):
    loop = make_loop(kind="periodic")
    loop.aim(CIRCLE)
    changed = loop.tune(kind="hmpc")
    assert changed["reference"] == {"x": {"p1": pytest.approx(0.1)}}
    assert changed["w"] == 0.3254, "keys that one kind ignores are kept for the next"


def test_a_change_gives_the_moves_of_a_controller_built_that_way(loop):
    loop.aim({"x": {"p1": 0.01}})
    loop.tune(kind="mpct", N=12, R=2)
    controller = mpctrack.Controller(mpctrack.load(ball_config(kind="mpct", N=12, R=2)))
    controller.set_reference({"x": {"p1": 0.01}})
    np.testing.assert_allclose(
        loop.ask(x=AT_REST)["plan"], controller.step(AT_REST).plan, atol=1e-9
    )


def test_a_doubtful_change_is_made_with_a_warning(loop):
    (warning,) = loop.tune(N=2)["warnings"]
    assert "controller.N" in warning
    assert loop.tune(N=8)["warnings"] == []


def test_a_replaced_loop_keeps_its_reference_only_for_the_same_signals(daemon, loop):
    target = loop.aim({"x": {"p1": 0.2}})
    loop.ask(k=3, x=AT_REST)
    assert daemon.http.put(loop.path, json=ball_config(N=9)).status_code == 200
    assert loop.get("/reference") == target
    assert loop.ask(x=AT_REST)["k"] == 4
    assert daemon.http.put(loop.path, json=CART).json()["reachable"]["x"] == [3]
    assert loop.ask(x=[3])["u"] == [0]
    assert [step["x"] for step in loop.get("/history")["steps"]] == [[3]]


def test_concurrent_changes_to_one_loop_all_take_effect(loop):
    changes = [{"N": 9}, {"R": 0.7}, {"sigma": 0.002}, {"deadline": 50.0}]
    with ThreadPoolExecutor(8) as pool:
        jobs = [pool.submit(loop.tune, **change) for change in changes]
        jobs.append(pool.submit(loop.aim, {"x": {"p1": 0.5}}))
    assert all(job.result() for job in jobs)
    shown = loop.get()
    assert all(change.items() <= shown["config"]["controller"].items() for change in changes)
    assert shown["reachable"]["x"][0] == pytest.approx(0.298)


def test_a_large_design_holds_up_nothing_else(daemon, make_loop):
    large, other = make_loop(), make_loop()
    rounds = 0
    with ThreadPoolExecutor() as pool:
        change = pool.submit(large.tune, kind="periodic", period=100)
        while not change.done():
            assert daemon.http.get("/v1/loops").status_code == 200
            other.aim({"x": {"p1": rounds % 10 / 100}})
            assert large.ask(x=AT_REST)["status"] == "optimal"
            rounds += 1
    assert change.result()["period"] == 100
    assert rounds > 3
    assert large.ask(x=AT_REST)["status"] == "optimal"


@pytest.mark.parametrize("name", ["a b", "Kugel-\u00fc", "50%", '"}{', "a?b#c"])
def test_any_printable_name_works_on_every_route(daemon, name):
    path = "/v1/loops/" + "".join(f"%{byte:02X}" for byte in name.encode())
    assert daemon.http.put(path, json=CART).json()["name"] == name
    assert daemon.ask({"loop": name, "x": [3]})["status"] == "optimal"
    assert daemon.metric("mpctrack_steps_total", loop=name) == 1
    assert daemon.http.delete(path).status_code == 204


def test_the_rest_example_runs(daemon):
    example = Path(__file__).parents[2] / "examples" / "rest.py"
    env = environment(no_proxy="*")
    try:
        out = subprocess.check_output([sys.executable, example, daemon.url], env=env, text=True)
    finally:
        daemon.http.delete("/v1/loops/ball")
        daemon.http.put("/v1/loops/ball", json=ball_config())
    assert f"admissible: False - p1 settles at 0.2999{os.linesep}refused: 422" in out
    assert "circle admissible: True" in out

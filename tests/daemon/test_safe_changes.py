"""Trials, warnings, preconditions, and the ways back from a change."""

import pytest

from tests.support.daemon import AT_REST, Ball, ball_config, wait_until

ANA = {"X-User": "Ana Muñoz".encode()}


def code(response):
    return response.status_code, response.json()["error"]["code"]


def patch(loop, part, body, headers=None, **parameters):
    return loop.daemon.http.patch(
        f"{loop.path}/{part}", json=body, params=parameters, headers=headers
    )


def with_plant(**keys):
    config = ball_config()
    return config | {"plant": config["plant"] | keys}


def test_the_noisy_ball_stays_on_the_plate_through_a_mistyped_horizon(make_loop):
    # Clarabel at N = 800 takes thousands of times as long, and this deadline lies far from both.
    loop = make_loop(ball_config("ball-camera", deadline=0.02))
    ball = Ball(loop.client, camera=True, noise=1e-3)
    loop.aim({"x": {"p1": 0.2}})
    ball.run(10)
    slow = {"N": 800, "solver": "clarabel"}
    refused = patch(loop, "controller", slow)
    assert code(refused) == (422, "too_slow")
    assert "controller.N from 8 to 800, controller.solver" in refused.text
    assert loop.get()["N"] == 8

    assert "steps will fall back" in " ".join(loop.tune(**slow, force=True)["warnings"])
    ball.run(5)
    assert {move.status for move in ball.moves[-5:]} == {"fallback"}
    wait_until(lambda: loop.daemon.metric("mpctrack_rollbacks_total", loop=loop.name))
    assert ball.run(80)[0] == pytest.approx(0.2, abs=0.01)
    last = loop.get("/history")["changes"][-1]
    assert (last["by"], last["values"]) == (
        "rollback",
        [
            {"key": "controller.N", "from": 800, "to": 8},
            {"key": "controller.solver", "from": "clarabel", "to": None},
        ],
    )
    assert loop.get()["last_change"]["reason"] == last["reason"]


def test_a_change_is_tried_on_the_present_state(loop):
    assert loop.tune(N=9)["trial"]["status"] == "optimal"
    loop.ask(x=[0.25, *AT_REST[1:]])
    tried = patch(loop, "limits", {"x_max": [0.1] * 8}, dry_run=True).json()
    assert tried["trial"]["status"] == "relaxed"


def test_a_rollback_keeps_a_later_set_point_and_can_be_declined(make_loop):
    kept, watched = make_loop(), make_loop()
    for loop, rollback in (kept, False), (watched, True):
        patch(loop, "controller", {"deadline": 1e-9}, force=True, rollback=rollback)
        loop.aim({"x": {"p1": 0.1}})
        loop.ball.run(6)
    wait_until(lambda: watched.get()["deadline"] == 60)
    assert watched.get()["reference"] == {"x": {"p1": 0.1}}
    assert kept.get()["deadline"] == 1e-9


def test_fallbacks_that_the_earlier_config_would_share_roll_nothing_back(daemon, loop):
    loop.tune(N=9)
    assert {loop.ask(x=[1e308] * 8)["status"] for _ in range(5)} == {"fallback"}
    wait_until(
        lambda: f"{loop.name}: 5 of 5 steps fell back after the last change, but" in daemon.log
    )
    assert loop.get()["N"] == 9


def test_a_new_loop_that_is_too_slow_is_made_with_a_warning(daemon):
    made = daemon.http.put("/v1/loops/slow", json=ball_config(deadline=2e-9))
    daemon.http.delete("/v1/loops/slow")
    assert made.status_code == 201
    assert "controller.deadline" in made.json()["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inputs": ["tilt", "alpha2"]}, "(gone: alpha1; new: tilt), so the target is reset"),
        ({"dt": 2.0}, "plant.dt changes from 0.2 s to 2 s"),
    ],
)
def test_a_put_that_renames_an_input_or_changes_dt_says_so(daemon, loop, keys, words):
    loop.aim({"x": {"p1": 0.2}})
    put = daemon.http.put(loop.path, json=with_plant(**keys))
    assert put.status_code == 200
    assert any(words in warning for warning in put.json()["warnings"])
    wait_until(lambda: words in daemon.log)


def test_a_dry_run_says_what_would_happen_and_changes_nothing(daemon, loop):
    loop.aim({"x": {"p1": 0.2}})
    before, dry = loop.get(), {"dry_run": True}
    tried = daemon.http.put(loop.path, json=with_plant(inputs=["a", "b"]), params=dry).json()
    assert (tried["dry_run"], tried["inputs"]) == (True, ["a", "b"])
    assert "the target is reset" in tried["warnings"][0]
    aimed = daemon.http.put(f"{loop.path}/reference", json={"x": {"p1": 1}}, params=dry)
    assert aimed.json()["admissible"] is False
    assert code(patch(loop, "controller", {"deadline": 1e-9}, **dry)) == (422, "too_slow")
    assert code(patch(loop, "controller", {"N": 9}, **{"dry-run": True})) == (422, "invalid")
    assert daemon.http.delete(loop.path, params=dry).status_code == 204
    assert daemon.http.put("/v1/loops/dry", json=ball_config(), params=dry).status_code == 200
    assert daemon.http.get("/v1/loops/dry").status_code == 404
    assert loop.get() == before
    assert len(loop.get("/history")["changes"]) == 2


def test_a_stale_get_and_put_is_refused_with_if_match_and_named_without(daemon, loop):
    read = daemon.http.get(loop.path)
    config, stale = read.json()["config"], {"If-Match": read.headers["ETag"]}
    loop.aim({"x": {"p1": 0.1}})
    changed = patch(loop, "controller", {"N": 9}, ANA | stale)
    assert changed.status_code == 200, "a set-point does not outdate a config"
    for refused in (
        daemon.http.put(loop.path, json=config, headers=stale),
        daemon.http.put("/v1/loops/absent", json=config, headers={"If-Match": "*"}),
        daemon.http.delete(loop.path, headers=stale),
        patch(loop, "limits", {}, stale),
    ):
        assert code(refused) == (412, "changed_meanwhile")
    assert daemon.http.get(loop.path).headers["ETag"] == changed.headers["ETag"]
    (warning,) = daemon.http.put(loop.path, json=config).json()["warnings"]
    assert "undoes the change of controller.N from 8 to 9, made by Ana Muñoz" in warning


def test_a_reference_has_a_tag_of_its_own(daemon, loop):
    path = f"{loop.path}/reference"
    tag = {"If-Match": f'"other", W/{daemon.http.get(path).headers["ETag"]}'}
    puts = [daemon.http.put(path, json={"x": {"p1": p}}, headers=tag) for p in (0.1, 0.2)]
    assert [put.status_code for put in puts] == [200, 412]


def test_patched_limits_bind_the_next_move_and_keep_the_reference(loop):
    loop.aim({"x": {"p1": 0.2}})
    changed = patch(loop, "limits", {"du_max": [0.01, 0.01]}).json()
    assert changed["reference"] == {"x": {"p1": 0.2}}
    assert 0 < loop.ask(k=0, x=AT_REST)["u"][0] <= 0.01
    assert (
        patch(loop, "limits", {"du_max": None}).json()["config"]["limits"]
        == ball_config()["limits"]
    )
    assert loop.ask(k=0, x=AT_REST)["u"][0] > 0.05
    assert "no longer admissible" in patch(loop, "limits", {"x_max": [0.1] * 8}).text
    assert patch(loop, "limits", {"u_max": [-1, -1]}).json()["error"]["field"].startswith("limits")


def test_a_loop_goes_back_to_any_earlier_config(daemon, loop):
    def revert(**parameters):
        return daemon.http.post(f"{loop.path}/revert", params=parameters)

    assert code(revert()) == (404, "not_found")
    for N in (9, 10):
        loop.tune(N=N)
    loop.aim({"x": {"p1": 0.1}})
    configs = loop.get("/configs")["configs"]
    assert [each["config"]["controller"]["N"] for each in configs] == [10, 9, 8]
    assert configs[0]["id"] == loop.get()["config_id"]
    assert revert().json()["N"] == 9
    back = revert(to=configs[2]["id"]).json()
    assert (back["config_id"], back["reference"]) == (configs[2]["id"], {"x": {"p1": 0.1}})
    assert code(revert(to="nothing")) == (404, "not_found")


def test_the_history_says_who_changed_what(daemon, loop):
    loop.aim({"x": {"p1": 0.1}})
    patch(loop, "limits", {"u_max": [0.05, 0.1]}, ANA)
    _, aimed, limited = loop.get("/history")["changes"]
    assert (aimed["by"], aimed["values"][0]["to"]) == ("127.0.0.1", {"x": {"p1": 0.1}})
    assert (limited["by"], limited["address"]) == ("Ana Muñoz", "127.0.0.1")
    assert limited["values"] == [{"key": "limits.u_max", "from": [0.1, 0.1], "to": [0.05, 0.1]}]

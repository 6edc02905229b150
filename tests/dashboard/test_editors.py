from tests.daemon.plants import changed
from tests.dashboard.plants import HEATER, TANK


def test_the_horizon_changes_only_on_confirmation_and_can_be_undone(new_loop, visit):
    loop = new_loop(TANK)
    dashboard = visit(loop)
    dashboard.tolerated, page = "status of 422", dashboard.page
    page.fill("#horizon", "800")
    page.click("#signals-title")
    dashboard.expect("#draft").to_contain_text("Not applied")
    dashboard.enter("Horizon N", "0")
    dashboard.expect("#verdict").to_contain_text("The change was refused")
    dashboard.expect("#apply").to_be_hidden()
    page.keyboard.press("Escape")
    dashboard.expect("#horizon").to_have_value("3")

    dashboard.enter("Horizon N", "8")
    dashboard.expect("#verdict tr >> nth=0").to_have_text("N3 → 8")
    dashboard.expect("#verdict details").to_contain_text("T of level3 → 8")
    assert loop.get()["N"] == 3
    dashboard.confirm()
    assert (loop.get()["N"], loop.get()["last_change"]["by"]) == (8, "dashboard")
    dashboard.press("Undo…")
    dashboard.confirm()
    assert loop.get()["N"] == 3


def test_a_horizon_that_would_miss_the_deadline_cannot_be_applied(new_loop, visit):
    loop = new_loop(changed(TANK, "controller", deadline=1e-7))
    dashboard = visit(loop)
    dashboard.tolerated = "status of 422"
    dashboard.enter("Horizon N", "80")
    dashboard.expect("#verdict").to_contain_text("deadline")
    dashboard.expect("#apply").to_be_hidden()
    dashboard.photograph("too-slow")


def test_limits_show_their_warning_and_an_edit_calls_for_a_new_review(new_loop, visit):
    loop = new_loop(changed(TANK, "limits", x_min=[-1 / 3], du_max=1))
    loop.send("PUT", "/reference", {"x": {"level": 1.5}})
    dashboard = visit(loop)
    dashboard.press("Limits…")
    dashboard.field("du_max of pump").fill("")
    dashboard.enter("x_max of level", "1,2")
    dashboard.expect("#verdict").to_contain_text("no longer admissible")
    dashboard.photograph("limits")
    dashboard.field("x_max of level").fill("1.1")
    dashboard.expect("#apply").to_be_hidden()
    dashboard.press("Review")
    dashboard.confirm()
    limits = loop.get()["limits"]
    assert [limits[key] for key in ("x_min", "x_max", "du_max")] == [[-1 / 3], [1.1], [None]]
    dashboard.expect(dashboard.chart("level")).to_contain_text("to 1.1")


def test_an_edit_does_not_undo_what_another_changed_meanwhile(new_loop, visit):
    loop = new_loop(TANK)
    dashboard = visit(loop)
    dashboard.tolerated = "status of 412"
    dashboard.press("Limits…")
    dashboard.enter("u_max of pump", "4")
    dashboard.expect("#apply").to_be_visible()
    loop.send("PATCH", "/limits", {"u_max": 3})
    dashboard.press("Apply")
    dashboard.expect("#verdict").to_contain_text("The config has changed since you began")
    assert loop.get()["limits"]["u_max"] == [3]


def test_weights_are_edited_by_signal_and_any_earlier_config_comes_back(new_loop, visit):
    loop = new_loop(HEATER)
    first = loop.get()
    dashboard = visit(loop)
    dashboard.press("Weights…")
    dashboard.expect("#editor .heading b").to_have_text(["outputs", "inputs"])
    dashboard.enter("Rdu of steam", "7")
    dashboard.photograph("weights")
    dashboard.confirm()
    assert loop.get()["config"]["controller"] == HEATER["controller"] | {"Rdu": [7]}
    loop.send("PATCH", "/limits", {"y_max": 35})
    dashboard.expect(dashboard.chart("T")).to_contain_text("to 35")

    dashboard.press("Go back…")
    dashboard.expect(".configs label >> nth=1").to_contain_text("controller.Rdu: none → [7]")
    dashboard.page.locator(".configs input").last.check()
    dashboard.press("Review")
    dashboard.expect("#verdict").to_contain_text("y_max of T35 → 39")
    dashboard.photograph("configs")
    dashboard.confirm()
    assert loop.get()["config_id"] == first["config_id"]


def test_a_full_weight_keeps_what_is_off_its_diagonal(new_loop, visit):
    two = changed(TANK, "plant", B=[[0.1, 0.2]], inputs=["a", "b"]) | {"limits": {}}
    loop = new_loop(changed(two, "controller", R=[[2, 1], [1, 2]]))
    dashboard = visit(loop)
    dashboard.press("Weights…")
    dashboard.enter("R of b", "5")
    dashboard.confirm()
    assert loop.get()["weights"]["R"] == [[2, 1], [1, 5]]


def test_a_rollback_is_announced(new_loop, visit):
    loop = new_loop(TANK)
    dashboard = visit(loop)
    loop.send("PATCH", "/controller?force=true", {"deadline": 1e-9})
    dashboard.until(lambda: loop.step([0.5]) and loop.get()["deadline"] == 60)
    dashboard.expect("#outcome").to_contain_text("The last change was rolled back")
    dashboard.expect("#rolled-back").to_contain_text(loop.get()["last_change"]["reason"])

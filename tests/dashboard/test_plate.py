import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import AT_REST, ball_config

POSITION = [0, 4]
EIGHT = Path(__file__).parents[2] / "examples" / "figure_of_eight.csv"


def periodic_reference(loop, dashboard):
    """Waits for a path to be in force. Returns its points and whether it is admissible."""
    dashboard.until(lambda: loop.get()["reference"].get("kind") == "periodic")
    target = loop.get("/reference")
    x = target["reference"]["x"]
    return np.column_stack([x["p1"], x["p2"]]), target["admissible"]


def test_a_click_beyond_the_edge_takes_the_ball_to_the_edge(new_loop, visit):
    loop = new_loop()
    plant = loop.simulate("--start", "p1=0.25,p2=-0.05")
    dashboard = visit(loop, reduced_motion="no-preference")
    dashboard.expect("#health").to_have_text("Optimal")
    dashboard.page.mouse.click(*dashboard.pixel(0.36, -0.1))
    dashboard.expect("#admissible").to_have_text("Out of reach")
    assert loop.get()["reference"]["x"] == pytest.approx({"p1": 0.36, "p2": -0.1}, abs=0.003)
    dashboard.shows("#asked-mark", [0.36, -0.1])
    dashboard.shows("#reachable-mark", [0.3, -0.1])
    dashboard.until(lambda: np.allclose(dashboard.points("#ball"), [0.3, -0.1], atol=0.02))
    assert len(dashboard.points("#trail path >> nth=0")) > 2
    dashboard.photograph("live")

    plant.terminate()
    dashboard.expect("#trouble").to_contain_text("The plant is silent")
    dashboard.photograph("silent")
    loop.simulate()
    dashboard.expect("#trouble").to_be_hidden()
    dashboard.expect("#health").to_have_text("Optimal")


def test_the_marks_are_where_the_daemon_puts_them_under_each_controller(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    dashboard.expect("#trouble").to_contain_text("Waiting for the plant")
    dashboard.photograph("waiting")
    loop.send("PUT", "/reference", {"x": {"p1": 0.25, "p2": 0.1}})
    start = [-0.2, 0, 0, 0, -0.1, 0, 0, 0]

    def planned_distance(kind, N):
        if [loop.get()[key] for key in ("kind", "N")] != [kind.lower(), N]:
            dashboard.field(kind).check()
            dashboard.enter("Horizon N", str(N))
            dashboard.confirm()
        assert [loop.get()[key] for key in ("kind", "N")] == [kind.lower(), N]
        with loop.daemon.http.stream("GET", f"{loop.path}/stream") as stream:
            loop.step(start, k=0)
            step = json.loads(next(s for s in stream.iter_lines() if '"prediction"' in s)[6:])
        predicted = np.array(step["prediction"]["x"])[:, POSITION]
        artificial = np.array(step["artificial"]["x"])[:, POSITION]
        dashboard.shows("#ball", [-0.2, -0.1])
        dashboard.shows("#predicted-path", predicted)
        dashboard.shows("#artificial-path", artificial)
        dashboard.shows("#artificial-mark", artificial[0])
        return np.ptp(dashboard.points("#predicted-path")[:, 0])

    assert planned_distance("HMPC", 8) > planned_distance("MPCT", 8) < planned_distance("MPCT", 15)


@pytest.mark.parametrize(("button", "crossings"), [("Circle", 2), ("Figure of eight", 4)])
def test_the_ball_can_follow_a_picked_path(new_loop, visit, button, crossings):
    loop = new_loop()
    dashboard = visit(loop)
    dashboard.page.get_by_role("button", name=button).click()
    path, admissible = periodic_reference(loop, dashboard)
    assert admissible
    assert np.ptp(path[:, 0]) > 0.3
    above = path[:, 1] > 1e-6
    assert np.sum(above != np.roll(above, 1)) == crossings
    dashboard.expect("[value=periodic]").to_be_checked()
    dashboard.shows("#asked-path", path)
    dashboard.shows("#reachable-path", path)

    assert loop.simulate("--lock-step", "--steps", 61).wait() == 0
    dashboard.shows("#ball", path[60 % len(path)])
    dashboard.shows("#asked-mark", path[60 % len(path)])
    dashboard.photograph(button)


def test_a_drawn_path_keeps_its_shape_and_can_be_followed_despite_corners(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    mouse, corners = dashboard.page.mouse, [(-0.1, -0.1), (0.15, -0.1), (0.0, 0.12)]
    dashboard.page.click("#draw")
    mouse.click(*dashboard.pixel(0.1, 0.1))
    dashboard.expect("#plate-hint").to_contain_text("too short")
    mouse.move(*dashboard.pixel(*corners[0]))
    mouse.down()
    for corner, steps in zip(corners[1:], [8, 2], strict=True):
        mouse.move(*dashboard.pixel(*corner), steps=steps)
    mouse.up()
    path, admissible = periodic_reference(loop, dashboard)
    assert admissible
    assert all(np.linalg.norm(path - corner, axis=1).min() < 0.02 for corner in corners)
    assert np.abs(np.diff(path, axis=0)).max() / 0.2 > 0.04  # and it does not dawdle
    dashboard.expect("#draw").to_have_attribute("aria-pressed", "false")
    assert sum(url.endswith("/reference") for url in dashboard.urls) == 1


def test_the_keyboard_alone_aims_draws_and_switches(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)

    def press(keys):
        for key in keys.split():
            dashboard.page.keyboard.press(key)

    dashboard.page.focus("[value=hmpc]")
    press("ArrowRight Enter")
    dashboard.expect("#apply").to_be_visible()
    press("Tab Enter")
    dashboard.expect("#editor").to_be_hidden()
    assert loop.get()["kind"] == "mpct"
    press("Shift+Tab ArrowRight ArrowRight ArrowDown Shift+ArrowDown Enter")
    dashboard.until(lambda: loop.get()["reference"] == {"x": {"p1": 0.04, "p2": -0.022}})
    dashboard.expect("#cursor").to_be_visible()
    press("Shift+Tab Enter Space Escape")
    dashboard.expect("#draw").to_have_attribute("aria-pressed", "false")
    press("Shift+Tab Enter Space" + " ArrowUp" * 3 + " Space" + " ArrowLeft" * 3 + " Enter")
    path, admissible = periodic_reference(loop, dashboard)
    assert admissible
    assert np.ptp(path, axis=0) == pytest.approx([0.06, 0.06], abs=0.01)


def test_a_phone_fits_the_page_and_a_tap_aims(new_loop, visit):
    loop = new_loop(name="a long name " * 8 + "end")
    loop.step(AT_REST)
    dashboard = visit(loop, phone=True, color_scheme="dark")
    dashboard.page.touchscreen.tap(*dashboard.pixel(-0.2, 0.25))
    dashboard.shows("#asked-mark", [-0.2, 0.25])
    assert dashboard.page.evaluate("document.documentElement.scrollWidth") <= 360
    dashboard.photograph("dark")
    dashboard.page.locator("#status").scroll_into_view_if_needed()
    assert dashboard.page.evaluate("scrollY") > 1000
    dashboard.expect("#health").to_be_in_viewport(ratio=1)


def test_load_file_takes_the_figure_of_eight_and_a_bad_file_switches_nothing(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    dashboard.tolerated = "status of 422"
    bad = {"name": "lap.csv", "mimeType": "text/csv", "buffer": b"p3\n0\n0.1\n"}
    dashboard.page.set_input_files("#reference-file", bad)
    dashboard.expect("#outcome").to_contain_text("p3")
    assert loop.get()["kind"] == "hmpc"

    dashboard.page.set_input_files("#reference-file", EIGHT)
    dashboard.expect("#outcome").to_contain_text("Switched to the Periodic formulation")
    dashboard.shows("#asked-path", np.loadtxt(EIGHT, delimiter=",", skiprows=1)[:, 1:])


def test_a_file_with_a_row_for_each_sample_can_be_followed_once(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    dashboard.press("Path…")
    dashboard.field("Or a file").set_input_files(EIGHT)
    dashboard.press("Review")
    dashboard.confirm()
    assert (loop.get()["kind"], loop.get()["reference"]["kind"]) == ("hmpc", "path")
    points = np.loadtxt(EIGHT, delimiter=",", skiprows=1)[:, 1:]
    for k in range(11):
        loop.step(AT_REST, k=k)
    dashboard.shows("#asked-mark", points[10])
    assert dashboard.points("#asked-path")[: len(points)] == pytest.approx(points, abs=0.004)


def test_changes_made_by_others_show_up(new_loop, visit):
    loop = new_loop()
    dashboard = visit(loop)
    wave = {"kind": "harmonic", "sin": {"x": {"p1": 0.2}}, "center": {"x": {"p2": 0.1}}}
    loop.send("PUT", "/reference", wave)
    loop.step(AT_REST, k=5)
    dashboard.shows("#asked-mark", [0.2 * np.sin(5 * 0.3254), 0.1])
    amplitude = loop.get()["reachable"]["sin"]["x"][0]
    assert np.ptp(dashboard.points("#reachable-path")[:, 0]) == pytest.approx(2 * amplitude, 0.05)

    loop.send("PATCH", "/controller", {"kind": "standard", "N": 12})
    dashboard.expect("[value=standard]").to_be_checked()
    dashboard.expect("#horizon").to_have_value("12")
    dashboard.expect("#asked-4").to_have_value("0.1")
    dashboard.expect("#asked-path").to_have_attribute("d", "")
    loop.step([0.28, 0.1, 0, 0, -0.28, 0, 0, 0])
    dashboard.expect("#relaxed").to_have_text("1")

    loop.send("PUT", "", ball_config() | {"limits": {}})
    dashboard.expect("figure:has(b:text-is('p1'))").to_contain_text("no limits")
    dashboard.expect("#plate").to_be_visible()

import pytest

from tests.daemon.plants import rig_of
from tests.dashboard.plants import HEATER, HEATER_RANGE, TANK, chain


def test_the_form_sets_a_reference_and_a_mistake_changes_nothing(new_loop, visit):
    loop = new_loop(TANK)
    dashboard = visit(loop)
    dashboard.enter("level", " 3 ")
    dashboard.expect("#admissible").to_have_text("Out of reach")
    dashboard.expect("#settled-0").to_have_text("2")
    dashboard.enter("level", "0,1")
    dashboard.expect("#admissible").to_have_text("Reachable")
    for text, problem in [("1,500", "could be 1.5 or 1500"), ("1.5.", "is not a number")]:
        dashboard.enter("level", text)
        dashboard.expect("#outcome").to_contain_text(f"level: “{text}” {problem}")
    assert loop.get()["reference"] == {"x": {"level": 0.1}}


def test_an_answer_does_not_wipe_what_was_typed_while_it_was_awaited(new_loop, visit):
    dashboard = visit(new_loop(TANK))
    page, held = dashboard.page, []
    page.route("**/reference", lambda route: held.append(route))
    dashboard.field("level").fill("3")
    page.keyboard.press("Enter")
    dashboard.until(lambda: held)
    dashboard.field("level").fill("0.5")
    held[0].continue_()
    dashboard.expect("#admissible").to_have_text("Out of reach")
    dashboard.expect("#busy").to_be_hidden()
    assert dashboard.field("level").input_value() == "0.5"


@pytest.mark.parametrize("states", [8, 60])
def test_the_set_point_form_is_in_view_on_a_small_laptop(new_loop, visit, states):
    loop = new_loop(None if states == 8 else chain(states))
    dashboard = visit(loop, viewport={"width": 1366, "height": 620})  # less the browser's own bars
    for part in ("#asked-0", "#reference .primary"):
        dashboard.expect(part).to_be_in_viewport(ratio=1)


def test_a_zone_a_ramp_and_a_price_are_set_and_shown(new_loop, visit):
    loop = new_loop(HEATER)
    loop.run(rig_of(HEATER), 5)
    dashboard = visit(loop)
    dashboard.tolerated = "status of 422"
    dashboard.press("Zone, ramp and price of T")
    dashboard.enter("T, at least", "36")
    dashboard.expect("#outcome").to_contain_text("a target or a zone, not both")
    dashboard.field("T").fill("")
    dashboard.enter("T, at most", "30")
    dashboard.expect("#outcome").to_contain_text("The change was refused")
    assert loop.get()["reference"] == {"y": [20]}

    dashboard.field("T, at least").fill("25")
    dashboard.field("T, ramp per s").fill("0,5")
    dashboard.press("Zone, ramp and price of steam")
    dashboard.enter("steam, price", "2")
    dashboard.expect("#reference-summary").to_contain_text("the steady state costs 5")
    assert loop.get()["reference"] == {
        "y": {"T": {"min": 25, "max": 30}},
        "ramp": {"T": 0.5},
        "prices": {"steam": 2},
    }
    dashboard.page.reload()
    for label, value in {"T, at most": "30", "T, ramp per s": "0.5", "steam, price": "2"}.items():
        dashboard.expect(f"[aria-label='{label}']:visible").to_have_value(value)
    for end in (25, 30):
        dashboard.draws("T", "orange", 0.93, end, HEATER_RANGE)
    dashboard.photograph("zone")


def test_a_typed_path_is_reviewed_then_followed_and_drawn_ahead(new_loop, visit):
    loop, rig = new_loop(HEATER), rig_of(HEATER)
    loop.run(rig, 5)
    dashboard = visit(loop)
    dashboard.tolerated = "status of 422"
    dashboard.press("Path…")
    assert dashboard.field("The path as a table").input_value() == "time,T\n0,20\n50,20\n"
    dashboard.field("The path as a table").fill("time\tT\n0\t20\n9\t25\n5\t30\n")
    dashboard.press("Review")
    dashboard.expect("#verdict").to_contain_text("The change was refused")
    dashboard.field("The path as a table").fill("time,T\n0,20\n10,20\n40,45\n")
    dashboard.press("Review")
    dashboard.expect("#verdict").to_contain_text("It lasts 40 s. The plant cannot follow it")
    dashboard.field("The path as a table").fill("time,T\n0,20\n10,20\n40,33\n")
    dashboard.press("Review")
    dashboard.confirm()
    dashboard.expect("#reference-summary").to_contain_text("about to begin")
    loop.run(rig, 11)
    dashboard.expect("#reference-summary").to_contain_text("path of 40 s: 25% done")
    dashboard.expect("#settled-0").to_have_text("20 to 33")
    dashboard.draws("T", "orange", 0.93, 33, HEATER_RANGE)
    dashboard.photograph("path")

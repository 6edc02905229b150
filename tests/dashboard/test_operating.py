import time

import pytest

from tests.daemon.plants import BOILER, DRAINING, TARIFF, changed, rig_of
from tests.dashboard.plants import ANY_PACE, HEATER, HEATER_RANGE, TANK, TWO_PUMPS

GREEN = "[data-tone=good]:visible"
SLOW_TANK = changed(TANK, "plant", dt=100)  # so that it is never silent


def test_nothing_is_green_while_an_alarm_is_on(new_loop, visit):
    healthy, flooded = new_loop(SLOW_TANK), new_loop(SLOW_TANK)
    for loop in (healthy, flooded):
        loop.step([0])
        loop.step([0.001])
    dashboard = visit(flooded)
    page = dashboard.page
    dashboard.expect(GREEN).to_have_text(["Optimal"])
    flooded.step([9], k=0)
    reply = flooded.step([1.1])
    assert reply["status"] == "optimal"
    dashboard.expect("#sample").to_have_text(str(reply["k"]))
    dashboard.expect("#alarms").to_contain_text("Limit broken")
    dashboard.expect("#health").to_have_text("1 alarm")
    dashboard.expect("figure.alarmed b").to_have_text(["level"])
    assert page.locator(GREEN).count() == 0
    assert page.title().startswith("1 alarm")

    page.select_option("#loop", healthy.name)
    dashboard.expect("#elsewhere").to_have_text("1")
    page.goto(healthy.daemon.url)
    dashboard.expect("#health").to_have_text("1 alarmed")
    dashboard.expect("#overview tbody tr >> nth=0").to_contain_text(f"{flooded.name}1 alarm")
    dashboard.expect(f"#overview tr:has({GREEN}) a").to_have_text([healthy.name])
    dashboard.photograph("overview")
    for i in range(20):
        flooded.step([0.9**i])
    dashboard.expect("#health").to_have_text("No alarms")


def test_an_operator_takes_over_one_input_or_all_with_no_bump(new_loop, visit):
    loop = new_loop(changed(TWO_PUMPS, "plant", dt=100))
    loop.send("PUT", "/reference", {"y": {"level": 1}})
    before = loop.step([0])["u"]
    dashboard = visit(loop)
    dashboard.tolerated = "status of 422"
    dashboard.press("Hold pump")
    dashboard.expect("#health").to_have_text("Manual")
    pump, spare = loop.step([0.02])["u"]
    assert (pump, spare > before[1]) == (before[0], True)

    dashboard.enter("pump in manual", "7")
    dashboard.expect("#outcome").to_contain_text("The change was refused")
    dashboard.enter("pump in manual", "0,1")
    dashboard.until(lambda: loop.get()["manual"] == {"pump": 0.1})
    dashboard.photograph("manual")
    dashboard.press("Manual")
    dashboard.expect("#to-manual").to_have_attribute("aria-pressed", "true")
    assert loop.get()["manual"] == {"pump": 0.1, "spare": spare}
    dashboard.press("Hold pump")
    dashboard.until(lambda: list(loop.get()["manual"]) == ["spare"])
    dashboard.press("Auto")
    dashboard.expect("#health").to_have_text("Optimal")
    assert loop.get()["mode"] == "auto"


def test_a_plant_of_channels_shows_readings_disturbances_and_where_it_can_settle(new_loop, visit):
    loop = new_loop(HEATER)
    loop.send("PUT", "/reference", {"y": {"T": 38}})
    rig = rig_of(HEATER, loads={0: {"steam": -2}}, measured={0: {"feed": 1.5}})
    loop.run(rig, 150)
    dashboard = visit(loop)
    dashboard.expect("#charts b").to_have_text(["T", "steam", "feed", "Load on steam"])
    assert loop.get()["admissible"]
    dashboard.expect("#admissible").to_have_text("Out of reach")
    settled = 20 + 2 * (10 - 2) - 4 * 0.5
    assert float(dashboard.page.text_content("#settled-0")) == pytest.approx(settled, abs=0.05)
    dashboard.draws("T", "purple", 0.93, settled, HEATER_RANGE)
    dashboard.expect(f"{dashboard.chart('feed')} output").to_contain_text("1.5")
    load = dashboard.page.text_content(f"{dashboard.chart('Load on steam')} output")
    assert float(load.replace("\N{MINUS SIGN}", "-")) == pytest.approx(-2, abs=0.05)
    loop.step(y=[34.5])
    dashboard.expect(f"{dashboard.chart('T')} figcaption").to_contain_text("reads 34.50")
    dashboard.expect("#reference .name >> nth=0").to_have_text("T C")
    dashboard.photograph("channels")


def test_a_sensor_is_drawn_with_the_state_that_it_reads_or_else_alone(new_loop, visit):
    plant = {"dt": 1, "A": [[0.9, 0], [0.1, 0.9]], "B": [[0.1], [0]], "states": ["upper", "lower"]}
    estimator = {"C": [[1, 1], [0, 1]], "measurement_std": 0.1}
    loop = new_loop(TANK | {"plant": plant, "limits": {}, "estimator": estimator})
    loop.step(y=[0.75, 0.25])
    dashboard = visit(loop)
    dashboard.expect("#charts b").to_have_text(["upper", "lower", "u1", "y1"])
    dashboard.expect(dashboard.chart("lower")).to_contain_text("reads 0.25")
    dashboard.expect(f"{dashboard.chart('y1')} output").to_contain_text("0.75")


@pytest.mark.parametrize("window", ["Recent", "1 h"])
def test_a_trend_has_the_targets_from_before_the_page_was_opened(new_loop, visit, window):
    loop = new_loop(TANK)
    loop.send("PUT", "/reference", {"x": {"level": 1.5}})
    loop.step([0.25])
    loop.send("PUT", "/reference", {"x": {"level": -0.5}})
    dashboard = visit(loop, timezone_id="UTC")
    dashboard.page.select_option("#window", label=window)
    dashboard.draws("level", "orange", 0.93, -0.5, [-1, 2])
    canvas = dashboard.page.locator("#charts .u-over").first
    canvas.hover(position={"x": 20, "y": 20})
    when = time.strftime("%H:%M:%S", time.gmtime(loop.get()["last"]["time"]))
    dashboard.expect(dashboard.chart("level")).to_contain_text(f"{when} · target 1.500")
    assert any("spacing=4.5" in url for url in dashboard.urls) == (window == "1 h")


def test_a_schedule_is_drawn_as_a_band_and_a_price_and_a_level_is_picked(new_loop, visit):
    loop, rig = new_loop(BOILER | ANY_PACE), rig_of(BOILER)
    loop.send("PUT", "/reference", TARIFF)
    loop.run(rig, 110)
    dashboard = visit(loop)
    loop.run(rig, 3)
    dashboard.expect("#reference-summary").to_contain_text("a schedule with a period of 6 h")
    dashboard.expect(dashboard.chart("heat")).to_contain_text("price 0.4")
    dashboard.photograph("schedule")
    # Ahead of sample 112, 8 samples of the day are left, then come 12 of the night.
    for ahead, least in (3, 20), (13, 17):
        dashboard.draws("T", "orange", 0.68 + 0.00317 * ahead, least, [0, 30])
    dashboard.press("Hold heat")
    (held,) = dashboard.until(lambda: loop.get()["manual"]).values()
    dashboard.field("heat in manual").select_option(f"{8 - held:g}")
    dashboard.press("Set inputs")
    dashboard.until(lambda: loop.get()["manual"] == {"heat": 8 - held})


def test_an_estimated_parameter_has_a_chart(new_loop, visit):
    loop = new_loop(DRAINING | ANY_PACE)
    loop.send("PUT", "/reference", {"y": {"h": 1.5}})
    loop.run(rig_of(changed(DRAINING, "plant", definitions={"outlet": 0.15})), 60)
    dashboard, estimate = visit(loop), loop.get()["parameters"]["outlet"]
    dashboard.expect(dashboard.chart("outlet")).to_contain_text("estimated parameter")
    dashboard.expect(f"{dashboard.chart('outlet')} output").to_contain_text(f"{estimate:.6f}"[:4])
    dashboard.photograph("parameter")

import csv
import json
import re

from tests.dashboard.plants import TANK, chain


def with_plant(**keys):
    return TANK | {"plant": TANK["plant"] | keys}


def test_a_chart_draws_the_value_between_its_limits(new_loop, visit):
    loop = new_loop(TANK)
    for _ in range(20):
        loop.step([1.25])
    dashboard = visit(loop)
    dashboard.expect("#plate").to_be_hidden()
    dashboard.expect("#sample").to_have_text("19")
    dashboard.expect("#charts output >> nth=0").to_have_text("1.250")
    dashboard.expect("#charts figure >> nth=1").to_contain_text("at most 5")
    dashboard.expect("#timing").to_contain_text("deadline 60 s")
    dashboard.draws("level", "blue", 0.82, 1.25, [-1, 2])

    loop.send("PATCH", "/controller?force=true", {"deadline": 1e-9})
    loop.step([0.5])
    dashboard.expect("#missed").to_have_text("1")
    dashboard.expect("#charts output >> nth=0").to_have_text("0.500")
    dashboard.photograph("small")


def test_names_and_messages_stay_text(new_loop, visit):
    name, state = '<img src=x onerror="alert(1)"> #?%&+é', "<i>level</i>"
    loop = new_loop(with_plant(states=[state], inputs=["__proto__"]), name)
    dashboard = visit(loop)
    dashboard.tolerated, page = "status of (422|404)", dashboard.page
    dashboard.expect("#loop").to_have_value(name)
    dashboard.expect("#charts b").to_have_text([state, "__proto__"])
    dashboard.enter("__proto__", "1")
    dashboard.until(lambda: loop.get()["reference"] == {"u": {"__proto__": 1}})
    dashboard.enter(state, "1e40")
    dashboard.expect("#outcome").to_contain_text(state)
    dashboard.press("Hold __proto__")
    dashboard.until(lambda: list(loop.get()["manual"]) == ["__proto__"])
    dashboard.press("Limits…")
    dashboard.enter(f"x_max of {state}", "1.5")
    dashboard.expect("#verdict").to_contain_text(f"x_max of {state}")
    assert page.locator("i, img[src=x]").count() == 0
    dashboard.press("Cancel")
    loop.step([9])
    dashboard.expect("#alarms").to_contain_text(state)
    page.click("#all-loops")
    dashboard.expect("#overview .alarm-list >> nth=0").to_contain_text(state)
    page.get_by_role("link", name=name).click()
    dashboard.expect("#panels").to_be_visible()

    loop.send("DELETE", "")
    dashboard.expect("#trouble").to_contain_text(f"There is no loop “{name}”")
    assert page.locator("i, img[src=x]").count() == 0
    dashboard.photograph("removed")
    loop.send("PUT", "", TANK)
    dashboard.expect("#charts b").to_have_text(["level", "pump"])


def test_a_kilohertz_loop_is_thinned_and_its_csv_is_not(new_loop, visit, tmp_path):
    config = with_plant(dt=0.001)
    (tmp_path / "fast.json").write_text(json.dumps(config))
    loop = new_loop(config)
    plant = loop.simulate("--linear", tmp_path / "fast.json", "--noise", 0.02)
    dashboard = visit(loop)
    dashboard.expect("#health").to_have_text("Optimal")
    dashboard.expect("#thinning").to_contain_text("Showing 1 sample in")
    assert next(url for url in dashboard.urls if "/stream" in url).endswith("every=40")
    loop.send("PUT", "/reference", {"x": {"level": 1.5}})
    dashboard.expect("#charts output >> nth=0").to_have_text(re.compile(r"^1\.[45]"))
    dashboard.photograph("fast")

    plant.terminate()
    plant.wait()
    steps = loop.get()["steps"]
    with dashboard.page.expect_download() as download:
        dashboard.page.click("#download")
    assert download.value.suggested_filename == f"{loop.name}.csv"
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert len(rows) >= steps


def test_a_large_plant_draws_only_the_charts_in_view(new_loop, visit):
    n = 80
    limits = {"x_min": -1, "x_max": 1, "E": [[1, 1] + [0] * (n - 2)], "upper": [1.5]}
    loop = new_loop(chain(n) | {"limits": limits})
    loop.step([0.25] * n)
    dashboard = visit(loop)
    dashboard.expect("#charts figure").to_have_count(n + 4 + 1)
    dashboard.expect("#charts output >> nth=0").to_have_text("0.250")
    assert dashboard.page.locator("#charts canvas").count() < 30
    dashboard.photograph("large")
    dashboard.page.fill("#signal-filter", "coupled")
    dashboard.expect("#charts output:visible").to_have_text(["0.500"])


def test_the_picker_finds_one_loop_among_many_made_meanwhile(new_loop, visit):
    dashboard = visit(new_loop(TANK))
    others = [new_loop(TANK, f"Pump {i}") for i in range(14)]
    others[13].step([0.75])
    dashboard.page.fill("#loop-filter", "pump 1")
    dashboard.expect("#loop option:has-text('Pump')").to_have_count(5)
    dashboard.page.select_option("#loop", "Pump 13")
    dashboard.expect("#charts output >> nth=0").to_have_text("0.750")
    assert dashboard.page.url.endswith("#loop=Pump+13")
    dashboard.page.fill("#loop-filter", "Pump 1")
    dashboard.page.keyboard.press("Enter")
    dashboard.expect("#loop").to_have_value("Pump 1")
    dashboard.expect("#charts output >> nth=0").to_have_text("\N{EN DASH}")

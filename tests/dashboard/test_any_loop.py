import csv
import json
import re

import numpy as np

TANK = {
    "plant": {"dt": 0.1, "A": [[0.9]], "B": [[0.1]], "states": ["level"], "inputs": ["pump"]},
    "limits": {"x_min": [-1], "x_max": [2], "u_max": [5]},
    "controller": {"kind": "mpct", "N": 3, "deadline": 60},
}

# The heights of a chart's limit lines and of its newest value, in pixels from its top.
HEIGHTS = """canvas => {
    const { width, height } = canvas;
    const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
    const rows = (x, test) => [...Array(height).keys()].filter(
        (y) => test(...data.slice(4 * (y * width + x), 4 * (y * width + x + 1))));
    return [
        rows(width >> 1, (r, g, b, a) => a === 255 && r < 150),
        rows(width - 14, (r, g, b, a) => a > 100 && b > r + 60),
    ];
}"""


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
    (upper, lower), value = dashboard.page.locator("#charts canvas").first.evaluate(HEIGHTS)
    assert abs(np.interp(np.mean(value), [upper, lower], [2, -1]) - 1.25) < 0.1

    loop.send("PATCH", "/controller?force=true", {"deadline": 1e-9})
    loop.step([0.5])
    dashboard.expect("#missed").to_have_text("1")
    dashboard.expect("#charts output >> nth=0").to_have_text("0.500")
    dashboard.photograph("small")


def test_the_form_sets_a_reference_and_a_refusal_changes_nothing(new_loop, visit):
    loop = new_loop(TANK)
    dashboard = visit(loop)
    dashboard.tolerated, page = "status of 422", dashboard.page

    def ask(text):
        page.get_by_label("level").fill(text)
        page.keyboard.press("Enter")

    ask(" 3 ")
    dashboard.expect("#admissible").to_have_text("Out of reach")
    dashboard.expect("#settled-0").to_contain_text("1.99")
    ask("1,5")
    dashboard.expect("#outcome").to_contain_text("level: “1,5” is not a number")
    page.fill("#horizon", "0")
    page.keyboard.press("Enter")
    dashboard.expect("#outcome").to_contain_text("The change was refused")
    dashboard.expect("#outcome").to_contain_text("N")
    dashboard.expect("#horizon").to_have_value("3")
    dashboard.photograph("refused")
    assert loop.get()["reference"] == {"x": {"level": 3}}

    page.get_by_label("Periodic").check()  # the config has no period
    dashboard.expect("#outcome").to_be_hidden()
    file = {"name": "lap.csv", "mimeType": "text/csv", "buffer": b"level\n0\n0.1\n0.2\n0.1\n"}
    page.set_input_files("#reference-file", file)
    dashboard.expect("#settled-0").to_have_text("0 to 0.2")


def test_an_answer_does_not_wipe_what_was_typed_while_it_was_awaited(new_loop, visit):
    dashboard = visit(new_loop(TANK))
    page, held = dashboard.page, []
    page.route("**/reference", lambda route: held.append(route))
    page.get_by_label("level").fill("3")
    page.keyboard.press("Enter")
    dashboard.until(lambda: held)
    page.get_by_label("level").fill("0.5")
    held[0].continue_()
    dashboard.expect("#admissible").to_have_text("Out of reach")
    dashboard.expect("#busy").to_be_hidden()
    assert page.get_by_label("level").input_value() == "0.5"


def test_names_and_messages_stay_text(new_loop, visit):
    name, state = '<img src=x onerror="alert(1)"> #?%&+é', "<i>level</i>"
    loop = new_loop(with_plant(states=[state], inputs=["__proto__"]), name)
    dashboard = visit(loop)
    dashboard.tolerated, page = "status of (422|404)", dashboard.page
    dashboard.expect("#loop").to_have_value(name)
    dashboard.expect("#charts b").to_have_text([state, "__proto__"])
    page.get_by_label("__proto__").fill("1")
    page.keyboard.press("Enter")
    dashboard.until(lambda: loop.get()["reference"] == {"u": {"__proto__": 1}})
    page.get_by_label(state).fill("1e40")
    page.keyboard.press("Enter")
    dashboard.expect("#outcome").to_contain_text(state)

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
    A = 0.5 * np.eye(n) + 0.3 * np.eye(n, k=-1)
    plant = {"dt": 0.1, "A": A.tolist(), "B": np.eye(n)[:, ::20].tolist()}
    limits = {"x_min": -1, "x_max": 1, "E": [[1, 1] + [0] * (n - 2)], "upper": [1.5]}
    loop = new_loop(TANK | {"plant": plant, "limits": limits})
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

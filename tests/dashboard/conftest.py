"""Headless Chromium, a real daemon and the real simulator.

Set MPCTRACK_SCREENSHOTS to a folder to keep a picture of each state that the tests reach.
"""

import contextlib
import itertools
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, urlencode

import numpy as np
import pytest

from tests.support.daemon import Daemon, ball_config, environment
from tests.support.system import needs

BROWSERS = ["chromium", "chromium-browser", "google-chrome"]
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP = {"width": 1366, "height": 768}
PHONE = {"width": 360, "height": 740}
PATIENCE_MS = 60_000

# The heights, from the top of a chart, of the pixels in one column that are near a colour.
HEIGHTS = """(canvas, [share, name]) => {
    const { width, height } = canvas;
    const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).slice(1);
    const wanted = hex.match(/../g).map((pair) => parseInt(pair, 16));
    const { data } = canvas.getContext("2d").getImageData(share * width, 0, 12, height);
    const isNear = (i) =>
        data[i + 3] > 150 && wanted.every((c, j) => Math.abs(data[i + j] - c) < 12);
    return [...Array(height - 18).keys()].filter(
        (y) => [...Array(12).keys()].some((x) => isNear(4 * (12 * y + x))));
}"""

_numbers = itertools.count()


class Loop:
    """One loop, as a user with curl and a plant sees it."""

    def __init__(self, daemon, name, cleanup):
        self.daemon, self.name, self._cleanup = daemon, name, cleanup
        self.path = f"/v1/loops/{quote(name, safe='')}"

    def get(self, route=""):
        return self.daemon.http.get(self.path + route).raise_for_status().json()

    def send(self, method, route, body=None):
        self.daemon.http.request(method, self.path + route, json=body).raise_for_status()

    def step(self, x=None, **more):
        reply = self.daemon.ask({"loop": self.name, **({} if x is None else {"x": x}), **more})
        assert "error" not in reply, reply
        return reply

    def run(self, rig, samples):
        """Returns the last reply."""
        for _ in range(samples):
            measured = {"v": rig.forecast(1)[0].tolist()} if rig.plant.measured else {}
            reply = self.step(y=rig.measure().tolist(), **measured)
            rig.advance(reply["u"])
        return reply

    def simulate(self, *options):
        where = ["--zmq", self.daemon.endpoint, "--loop", self.name]
        command = [sys.executable, "-m", "plant_sim", *where, *map(str, options)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment())
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        return process


class Dashboard:
    """A page. Any error that it logs fails the test, unless `tolerated` matches it."""

    def __init__(self, page, expect):
        self.page, self._expect = page, expect
        self.errors, self.urls, self.tolerated = [], [], None
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("request", lambda request: self.urls.append(request.url))

    def expect(self, selector):
        return self._expect(self.page.locator(selector))

    def until(self, condition):
        for _ in range(PATIENCE_MS // 25):
            if value := condition():
                return value
            self.page.wait_for_timeout(25)
        raise AssertionError("the page never got there")

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def enter(self, label, text):
        self.field(label).fill(text)
        self.page.keyboard.press("Enter")

    def confirm(self):
        self.press("Apply")
        self.expect("#editor").to_be_hidden()

    def chart(self, name):
        return f"#charts figure:has(b:text-is('{name}'))"

    def draws(self, name, colour, share, value, limits):
        """Waits for a colour at a value, so far across a chart that shows both its limits."""
        canvas = self.page.locator(f"{self.chart(name)} canvas")

        def there():
            lines, found = (canvas.evaluate(HEIGHTS, [share, each]) for each in ("limit", colour))
            if not (lines and found):
                return False
            drawn = np.interp(found, [lines[0], lines[-1]], limits[::-1])
            return np.abs(drawn - value).min() < 0.03 * np.ptp(limits)

        self.until(there)

    def plate(self):
        """The centre of the plate in the window, and signed pixels per metre for p1 and p2."""
        self.expect("#plate-limits").to_be_visible()
        return self.page.evaluate("""() => {
            const { left, top } = document.querySelector("#plate").getBoundingClientRect();
            const { x, y, width, height } = document.querySelector("#plate-limits").getBBox();
            return [[left + x + width / 2, top + y + height / 2], [width / 0.6, -height / 0.6]];
        }""")

    def pixel(self, *point):
        centre, scale = self.plate()
        return (centre + np.multiply(scale, point)).tolist()

    def points(self, selector):
        """The corners of a path, or the place of a mark, in metres."""
        (centre, scale), node = self.plate(), self.page.locator(selector)
        text = node.get_attribute("transform") or node.get_attribute("d") or ""
        spots = np.array(re.findall(r"(-?[\d.]+) (-?[\d.]+)", text), float).reshape(-1, 2)
        box = self.page.locator("#plate").bounding_box()
        return (spots + np.array([box["x"], box["y"]]) - centre) / scale

    def shows(self, selector, points):
        """Waits until it is drawn there, to two pixels or so."""

        def there():
            drawn, wanted = self.points(selector), np.atleast_2d(points)
            return drawn.shape == wanted.shape and np.allclose(drawn, wanted, atol=0.004)

        self.until(there)

    def photograph(self, name):
        if folder := os.environ.get("MPCTRACK_SCREENSHOTS"):
            before = self.page.viewport_size
            for width, size in {"desktop": DESKTOP, "phone": PHONE}.items():
                self.page.set_viewport_size(size)
                self.page.wait_for_timeout(400)
                self.page.screenshot(path=Path(folder) / f"{name}-{width}.png")
            self.page.set_viewport_size(before)

    def unexpected_errors(self):
        return [e for e in self.errors if not (self.tolerated and re.search(self.tolerated, e))]


@pytest.fixture(scope="session")
def playwright_api():
    needs(*BROWSERS, package="chromium")
    reason = "the dashboard's tests need Playwright (pip install playwright)"
    return pytest.importorskip("playwright.sync_api", reason=reason)


# Not for the whole session: Playwright's event loop would upset asyncio.run in other tests.
@pytest.fixture(scope="module")
def browser(playwright_api):
    playwright_api.expect.set_options(timeout=PATIENCE_MS)
    path = needs(*BROWSERS)
    with playwright_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture(scope="session")
def daemon(playwright_api):
    with Daemon("ball") as running:
        yield running


@pytest.fixture
def new_loop(daemon):
    with contextlib.ExitStack() as cleanup:

        def create(config=None, name=None, on=daemon):
            loop = Loop(on, name or f"rig-{next(_numbers)}", cleanup)
            loop.send("PUT", "", config or ball_config())
            if on is daemon:
                cleanup.callback(daemon.http.delete, loop.path)
            return loop

        yield create


@pytest.fixture
def visit(browser, playwright_api, new_loop):
    """Opens the dashboard on a loop, and waits until it is following the stream."""
    opened = []

    def open_page(loop, *, phone=False, wait=True, **options):
        screen = {"viewport": PHONE if phone else DESKTOP, "has_touch": phone, "is_mobile": phone}
        page = browser.new_page(**screen | {"reduced_motion": "reduce"} | options)
        page.set_default_timeout(PATIENCE_MS)
        dashboard = Dashboard(page, playwright_api.expect)
        opened.append((dashboard, loop.daemon.url))
        page.goto(f"{loop.daemon.url}/#{urlencode({'loop': loop.name})}")
        if wait:
            dashboard.until(lambda: any("/history" in url for url in dashboard.urls))
            dashboard.expect("#panels").to_be_visible()
        return dashboard

    yield open_page
    for dashboard, _ in opened:
        dashboard.page.close()
    for dashboard, home in opened:
        assert dashboard.unexpected_errors() == []
        assert all(url.removeprefix("blob:").startswith(home) for url in dashboard.urls)

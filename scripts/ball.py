"""What a new user would try on a running demo. It needs only the standard library."""

import json
import math
import time
import urllib.request

TARGET = {"p1": 0.04, "p2": 0.03}

_open = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


def fetch(url, body=None):
    data = body and json.dumps(body).encode()
    with _open(urllib.request.Request(url, data, method="PUT" if body else "GET"), timeout=30) as r:
        return r.read().decode()


def wait_until(condition, what, seconds=120):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, f"waited {seconds} s for {what}"
        time.sleep(0.1)
    return value


def move_the_ball(url):
    def arrived():
        last = json.loads(fetch(f"{url}/v1/loops/ball"))["last"]
        return last and math.dist(last["x"][0::4], TARGET.values()) < 0.001

    assert "main.js" in fetch(f"{url}/")
    assert "MIT" in fetch(f"{url}/static/vendor/uplot/LICENSE")
    fetch(f"{url}/v1/loops/ball/reference", {"x": TARGET})
    wait_until(arrived, "the ball to come within 1 mm of its target")

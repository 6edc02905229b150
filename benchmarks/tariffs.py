"""A room, a water tower and a battery on a tariff: the bill over the least, and a step's time."""

import json
import tempfile
import threading
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.report import table, verdict
from benchmarks.service import Caller, served
from mpctrack_client import Client
from tests.support.stores import on_tariff, store

DAYS = 3
CASES = {  # the least dwell in samples, and the factor on the forecast
    "continuous": (None, 1.0),
    "forecast 20% high": (None, 1.2),
    "forecast 20% low": (None, 0.8),
    "on or off": (1, 1.0),
    "on or off, for an hour": (4, 1.0),
    "the same, forecast 20% low": (4, 0.8),
}


class Timed:
    def __init__(self, controller):
        self._controller, self.seconds = controller, []

    def step(self, *arguments, **keys):
        start = perf_counter()
        move = self._controller.step(*arguments, **keys)
        self.seconds.append(perf_counter() - start)
        return move


def bills():
    rows = []
    for name in ("room", "tower", "battery"):
        plant = store(name)
        for case, (hold, factor) in CASES.items():
            if factor != 1 and not plant.e:
                continue
            controller, samples = Timed(on_tariff(plant, hold)), DAYS * len(plant.price)
            states, moves = plant.run(controller, samples, factor)
            ratio = plant.bill(moves) / plant.least_bill(samples, states[-1] - 1e-6, hold)
            ms = 1e3 * np.array(controller.seconds)
            rows.append([name, case, f"{ratio:.3f}", plant.outside(states), ms.mean(), ms.max()])
    table("On a tariff", ["", "", "bill / least", "outside the band", "mean ms", "worst ms"], rows)
    for title, has_levels, most in (("continuous", False, 1.02), ("with levels", True, 1.05)):
        own = [row for row in rows if bool(CASES[row[1]][0]) == has_levels]
        ratio = max(float(row[2]) for row in own if CASES[row[1]][1] == 1)
        verdict(f"{title}: the bill is at most {most} of the least", ratio, ratio <= most)
        worst = max(row[5] for row in own)
        verdict(f"{title}: a step takes under 10 ms", worst, worst < 10)


def beside_the_ball():
    """The ball's round trips, while a battery with levels takes steps back to back."""
    plant, is_over = store("battery"), threading.Event()

    def work(endpoint):
        with Client(endpoint, "battery", timeout=10) as client:
            s = plant.start
            while not is_over.is_set():
                s += plant.b @ client.step([s]).u

    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "battery.json")
        config.write_text(json.dumps(plant.config(4), default=np.ndarray.tolist))
        with served("ball", config) as daemon:
            reference = json.dumps(plant.reference(), default=np.ndarray.tolist)
            daemon.http.put("/v1/loops/battery/reference", content=reference).raise_for_status()
            caller, worker = (
                Caller(daemon.endpoint),
                threading.Thread(target=work, args=[daemon.endpoint]),
            )
            alone = [caller.call() for _ in range(20_000)]
            worker.start()
            beside = [caller.call() for _ in range(20_000)]
            is_over.set()
            worker.join()
    rows = [
        [name, *(1e3 * np.percentile(each, [50, 99, 99.9]))]
        for name, each in (("alone", alone), ("beside it", beside))
    ]
    table("The ball's round trip", ["", "median ms", "p99 ms", "p99.9 ms"], rows)


def main():
    bills()
    beside_the_ball()


if __name__ == "__main__":
    main()

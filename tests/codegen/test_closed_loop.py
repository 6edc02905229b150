"""Generated C and the Python controller each run their own copy of a plant, and must agree."""

import math
from collections import deque

import numpy as np
import pytest

import mpctrack
from mpctrack.codegen.firmware import ALARM_BITS
from mpctrack.simulation.plant import started
from tests.support.generated import Generated
from tests.support.plants import KINDS, PATIENT, random_plant, random_reference
from tests.support.rigs import channels


class Rig:
    """A plant with its delay and sensors. Rigs with one seed have the same noise."""

    def __init__(self, config):
        self.config, plant = config, config.plant
        self.plant = started(plant, plant.model_op.copy(), plant.u_op)
        self._sent, self._random = (
            deque([plant.u_op] * config.tuning.delay),
            np.random.default_rng(1),
        )
        self.v, self.load = plant.v_op, 0.0

    def measure(self):
        sensors = self.config.sensors
        if sensors is None or sensors.reads == "state":
            return self.plant.x.copy()
        noise = self._random.normal(0, sensors.measurement_std)
        if sensors.reads == "outputs":
            return self.plant.outputs(self.v) + noise
        return sensors.y_op + sensors.C @ (self.plant.x - self.config.plant.x_op) + noise

    def apply(self, u):
        self._sent.append(u)
        self.plant.advance(self._sent.popleft() + self.load, self.v)


class Twins:
    def __init__(self, c, reference=None):
        self.c, self.python = c, mpctrack.Controller(c.config)
        if reference is not None:
            self.python.set_reference(reference)
        self.rigs, self.k = (Rig(c.config), Rig(c.config)), 0
        self.statuses, self.alarms = set(), set()
        self._has_lost = False  # a sample, which only C's alarms then count

    def run(self, steps, spoil=lambda measurement: measurement, **more):
        sensors = self.c.config.sensors
        for _ in range(steps):
            ours, theirs = (spoil(rig.measure()) for rig in self.rigs)
            status, u = self.c.move(ours)
            if sensors and sensors.reads != "state":
                readings = [None if math.isnan(value) else value for value in theirs.tolist()]
                self.last = self.python.step(y=readings, k=self.k, **more)
            elif np.isfinite(theirs).all():
                self.last = self.python.step(theirs, k=self.k, **more)
            else:  # Python refuses it, and takes the next step to follow a lost sample
                self._lose(status, u)
                continue
            assert status == self.last.status, self.k
            np.testing.assert_allclose(u, self.last.u, rtol=0, atol=1e-5, err_msg=f"step {self.k}")
            codes = {alarm.code for alarm in self.last.alarms}
            bits = sum(1 << ALARM_BITS.index(code) for code in codes)
            assert self._has_lost or self.c.alarms(-1) == bits, self.k
            self.alarms |= codes
            self._apply(status, u, self.last.u)
            more = {}

    def disturb(self, kick=0.0, load=0.0):
        for rig in self.rigs:
            rig.plant.x, rig.load = rig.plant.x + kick, load

    def _lose(self, status, u):
        planned, self._has_lost = self.last.plan[self.k - self.last.k], True
        assert status == "fallback"
        np.testing.assert_allclose(u, planned, rtol=0, atol=1e-5)
        self._apply(status, u, planned)

    def _apply(self, status, *moves):
        limits = self.c.config.limits
        assert np.all((limits.u_min <= moves[0]) & (moves[0] <= limits.u_max))
        for rig, u in zip(self.rigs, moves, strict=True):
            rig.apply(u)
        self.k += 1
        self.statuses.add(status)


def losing(index):
    return lambda measurement: np.where(np.arange(len(measurement)) == index, np.nan, measurement)


def assert_selftest_passes(c):
    done = c.selftest()
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("seed", range(4))
def test_random_plants_agree_through_set_points_kicks_and_nan(seed, tmp_path):
    rng, kind = np.random.default_rng(seed), KINDS[seed % 4]
    config = random_plant(rng, kind, rate_limited=seed % 2 == 1)
    config["controller"] |= {"terminal": ["equality", "lqr"][seed % 3 == 1], "delay": seed % 3}
    n, m = config["plant"]["B"].shape
    if seed % 4 > 1:
        config["estimator"] = {
            "C": np.eye(n),
            "measurement_std": [0.01] * n,
            "Bd": config["plant"]["B"],
        }
    if seed % 4 == 2:
        safe = {"on_bad_sensor": "safe", "u_safe": config["plant"]["u_op"]}
        config["alarms"] = safe | {"missing_after": 2, "ignore": ["sensor_implausible"]}
    first = random_reference(rng, config, size=0.5)
    if "kind" not in first:
        first = {"x": {"x1": first["x"][0]}}
    with Generated(config, tmp_path, first) as c:
        twins = Twins(c, first)
        twins.run(20)
        twins.run(2, losing(0))
        twins.run(5)
        for size, with_u in ((0.3, True), (2.0, False)):
            reference = random_reference(rng, config, size, moving=False)
            assert c.set_reference(reference["x"], reference["u"] if with_u else None) == 0
            twins.python.set_reference(reference if with_u else {"x": reference["x"]})
            twins.run(15)
            twins.disturb(kick=rng.normal(size=n) * size, load=0.05 * rng.normal(size=m))
            twins.run(10)
            twins.run(1, losing(n - 1))
            twins.run(2)
        if "kind" in first:
            c.resume()
        else:
            first["x"]["x1"] += 5.0
            assert c.set_named([first["x"]["x1"]]) == 0
        twins.python.set_reference(first)
        twins.run(10)
        twins.disturb(kick=8 * rng.choice([-1, 1], n))
        twins.run(4)
        assert {"optimal", "relaxed"} <= twins.statuses
        assert_selftest_passes(c)


def process():
    """Two inputs for one output, so that the limits decide which does the work."""
    channels = [
        {"input": "steam", "output": "T", "gain": 2, "lags": [8, 2], "dead_time": 1.5},
        {"input": "gas", "output": "T", "gain": 1, "lags": [4]},
        {"input": "feed", "output": "T", "gain": -1, "lags": [6], "dead_time": 1},
    ]
    signals = {"inputs": ["steam", "gas"], "outputs": ["T"], "measured": ["feed"]}
    return {
        "plant": {"dt": 1, "u_op": [1, 1], "y_op": [20], "v_op": [3], "channels": channels}
        | signals,
        "limits": {"u_min": [0, 0], "u_max": [2, 4], "du_max": [0.3, 0.5], "y_max": [26]},
        "controller": {"N": 6, "delay": 1, "deadline": PATIENT},
        "estimator": {"measurement_std": [0.02]},
        "alarms": {"on_bad_sensor": "hold"},
    }


def test_a_process_agrees_through_loads_forecasts_and_bad_sensors(tmp_path):
    with Generated(process(), tmp_path) as c:
        twins = Twins(c)
        assert c.set_applied([1.1, 0.9]) == 0
        twins.run(5, applied=[1.1, 0.9])
        for T in (21.0, 30.0, 24.5):
            assert c.set_outputs([T]) == 0
            twins.python.set_reference({"y": [T]})
            twins.run(25)
        forecast = [[3.0], [3.0], [3.5], [4.5]]
        assert c.set_measured(forecast, len(forecast)) == 0
        twins.run(2, v=forecast)
        for rig in twins.rigs:
            rig.v = np.array([4.5])
        twins.run(30)
        assert c.set_reference([21.0], [1.5, 2.5]) == 0
        twins.python.set_reference({"y": [21.0], "u": [1.5, 2.5]})
        twins.run(20)
        assert c.set_applied([1.0, 2.0]) == 0
        twins.run(10, applied=[1.0, 2.0])
        twins.run(8, losing(0))
        twins.run(25)
        twins.run(3, lambda measurement: measurement + 500)
        twins.run(40)
        stuck = twins.rigs[1].plant.outputs(twins.rigs[1].v)
        twins.run(20, lambda measurement: stuck)
        assert {
            "target_unreachable",
            "sensor_missing",
            "sensor_implausible",
            "sensor_frozen",
        } <= twins.alarms

        y, d = np.zeros(1), np.zeros(c.sizes["DISTURBANCES"])
        plan = np.zeros((c.sizes["PLAN_ROWS"], 2))
        c.estimate(None, y, d)
        c.plan(plan)
        for ours, theirs in (
            (y, twins.last.y),
            (d, twins.last.disturbance),
            (plan, twins.last.plan),
        ):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
        assert_selftest_passes(c)


def test_spare_inputs_rest_alike_when_unlimited_states_have_far_to_go(tmp_path):
    rng = np.random.default_rng(0)
    plant = {"dt": 1, "A": np.diag([0.5, 0.6, 0.7, 0.8]), "B": rng.normal(size=(4, 3))}
    config = {
        "plant": plant | {"C": [[1, 1, 0, 1]]},
        "limits": {"u_min": [-90] * 3, "u_max": [90] * 3, "y_max": [50]},
        "controller": {"N": 3, "Q": [1, 2, 3, 4], "R": [1] * 3, "deadline": PATIENT},
    }
    with Generated(config, tmp_path) as c:
        twins = Twins(c)
        for y in (1e4, 1e3):
            assert c.set_outputs([y]) == 0
            twins.python.set_reference({"y": [y]})
            twins.run(15)


def test_a_robust_loop_with_outputs_and_a_pinned_input_agrees(tmp_path):
    config = {
        "plant": {"dt": 1, "A": [[1, 1], [0, 1]], "B": [[0.5, 0], [1, 1]], "C": [[1, 0]]},
        "limits": {"x_min": [-5, -1], "x_max": [5, 1], "u_min": [-0.5, 0], "u_max": [0.5, 0]},
        "controller": {"N": 4, "Q": [1, 1], "R": [1, 1], "deadline": PATIENT},
        "robust": {"w_max": [0.01, 0.01]},
    }
    with Generated(config, tmp_path) as c:
        twins = Twins(c)
        assert c.set_outputs([7.0]) == 0
        twins.python.set_reference({"y": [7.0]})
        twins.run(20)
        twins.disturb(kick=np.array([0.0, 2.0]))
        twins.run(20)
        assert {"disturbance_exceeded", "limit_broken"} <= twins.alarms


def boilers(**controller):
    links = [
        ("gas", "steam", {"gain": 1, "lags": [4]}),
        ("oil", "steam", {"gain": 1, "lags": [9]}),
        ("oil", "soot", {"gain": 1, "lags": [6]}),
    ]
    signals = {"inputs": ["gas", "oil"], "outputs": ["steam", "soot"]}
    tuning = {"N": 5, "Qy": 1, "Rdu": 1} | controller
    return channels(*links, **signals, limits={"u_min": 0, "u_max": 10}, controller=tuning)


@pytest.mark.parametrize(
    ("tuning", "terms"),
    [
        ({}, {"ramp": {"steam": 0.3}}),
        ({}, {"prices": {"gas": 3, "oil": 1}}),
        ({"on_request": ["steam", "soot"], "pace": {"steam": 0.5}}, {}),
    ],
)
def test_zones_ramps_prices_and_weights_on_request_agree(tuning, terms, tmp_path):
    first = {"y": {"steam": 12, "soot": {"min": 1, "max": 4}}} | terms
    with Generated(boilers(**tuning), tmp_path, first) as c:
        twins = Twins(c, first)
        twins.run(30)
        twins.disturb(load=-0.5)
        for values, zone in ((5, [1, 4]), (30, [1, 4]), (8, [6, 7])):
            assert c.set_named([values]) == c.set_zones(zone[:1], zone[1:]) == 0
            soot = dict(zip(["min", "max"], zone, strict=True))
            twins.python.set_reference({"y": {"steam": values, "soot": soot}} | terms)
            twins.run(25)
        assert c.set_zones([2], [1]) == c.set_zones([np.nan], [1]) == -1
        assert c.set_outputs([14, 6]) == 0
        twins.python.set_reference({"y": [14, 6]})
        twins.run(25)
        assert_selftest_passes(c)


def test_an_input_with_levels_agrees(tmp_path):
    config = boilers()
    config["limits"] |= {"levels": {"oil": [0, 4, 10]}, "min_hold": {"oil": 3}}
    with Generated(config, tmp_path) as c:
        twins = Twins(c)
        assert c.set_outputs([9, 2.7]) == 0
        twins.python.set_reference({"y": [9, 2.7]})
        twins.run(80)
        assert twins.last.u[1] in (0, 4)
        assert_selftest_passes(c)

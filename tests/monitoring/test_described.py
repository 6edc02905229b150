"""What `[sensors]` does, and what a loop does with a sensor that nobody described."""

import json
import math

import numpy as np
import pytest

import mpctrack
from mpctrack.control.loop import Loop
from mpctrack.simulation.plant import Transmitters
from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT, controller
from tests.support.rigs import channels

TURN = 2 * math.pi
LAG = channels(
    ("u", "y", {"gain": 1, "lags": [20], "dead_time": 3}),
    inputs=["u"],
    outputs=["y"],
    limits={"u_min": 0, "u_max": 100},
    u_op=50,
    y_op=50,
) | {"estimator": {"measurement_std": 0.1}}
TABLE = channels(
    ("u", "q", {"gain": 10, "lags": [0.5], "integrator": True}),
    inputs=["u"],
    outputs=["q"],
    dt=0.02,
    limits={"u_min": -1, "u_max": 1},
)
MOTOR = {
    "plant": {"dt": 0.02, "continuous": True, "states": ["q", "w"]}
    | {"A": [[0, 1], [0, -2]], "B": [[0], [20]]},
    "limits": {"u_min": -1, "u_max": 1},
    "controller": {"deadline": PATIENT, "N": 20, "Q": [10, 0.1], "R": 1, "terminal": "lqr"},
}
ARM = {
    "plant": {"dt": 0.02, "inputs": ["u"], "outputs": ["q"], "x_op": [-0.5, 0], "trim": ["q"]}
    | {"derivatives": {"q": "w", "w": "(u - 0.1 * w - 1.5 * cos(q)) / 0.065"}},
    "limits": {"u_min": -5, "u_max": 5},
    "controller": {"deadline": PATIENT},
    "estimator": {},
}


class Bench:
    """The simulator's sensor has the habits. The loop is told of them unless `is_told` is off."""

    def __init__(self, config, is_told=True, noise=0.0, true=None, **habits):
        self.config = described = config | {"sensors": habits}
        self.control = controller(described if is_told else config)
        self.rig = Rig(linear_plant(described | {"plant": true or config["plant"]}), noise=noise)
        self.moves, self.values = [], []

    def run(self, samples, reference=None, sensor=lambda k, y: y):
        if reference:
            self.control.set_reference(reference)
        rig = self.rig
        for _ in range(samples):
            reading = {"x" if rig.plant.full_state else "y": sensor(rig.k, rig.measure())}
            self.moves.append(self.control.step(**reading))
            self.values.append([*rig.y, *rig.x][0])
            rig.advance(self.moves[-1].u)
        return np.array(self.values[-samples:])

    @property
    def alarms(self):
        return {alarm.code: alarm.message for move in self.moves for alarm in move.alarms}


@pytest.mark.parametrize("is_told", [True, False])
def test_a_load_that_pegs_the_transmitter_is_rejected(is_told):
    bench = Bench(LAG, is_told, 0.1, y={"range": [0, 52]})
    bench.run(100, {"y": [50]})
    bench.rig.load["u"] = 30
    y = bench.run(400)
    assert y.max() > 54
    assert y[-1] == pytest.approx(50, abs=0.3)
    assert set(bench.alarms) == (set() if is_told else {"sensor_frozen"})
    assert is_told or "sensors.y.range if it cannot read beyond 52" in bench.alarms["sensor_frozen"]


@pytest.mark.parametrize("is_told", [True, False])
def test_a_plant_that_starts_below_its_range_and_is_weak_gets_there(is_told):
    weak = LAG["plant"] | {"channels": [LAG["plant"]["channels"][0] | {"gain": 0.5}]}
    bench = Bench(LAG, is_told, 0.1, weak, y={"range": [65, 100]})
    assert bench.run(500, {"y": [70]})[-1] == pytest.approx(70, abs=0.3)


def test_a_pegged_reading_is_a_bound():
    bench = Bench(LAG, y={"range": [0, 55]})
    y = bench.run(200, {"y": [60]})
    assert [move.y[0] for move in bench.moves] == pytest.approx(y, abs=1e-6)
    assert (y[-1], bench.alarms) == (pytest.approx(60, abs=1e-3), {})


@pytest.mark.parametrize("habit", [{"period": 10}, {"dead_band": 1}])
@pytest.mark.parametrize("config", [LAG, MOTOR], ids=["estimator", "none"])
def test_a_held_value_is_no_news(config, habit):
    name, key, scale = ("y", "y", 1) if config is LAG else ("q", "x", 0.02)
    bench = Bench(config, **{name: {key: scale * value for key, value in habit.items()}})
    plain = Bench(config)
    plain.control = controller(bench.config)
    reference = {key: {name: 60 * scale}}
    assert bench.run(150, reference) == pytest.approx(plain.run(150, reference), abs=0.05 * scale)


def test_nulls_between_readings_are_the_same_as_held_values():
    runs = []
    for sensor in (lambda k, y: y), (lambda k, y: [None] if k % 10 else y):
        bench = Bench(LAG, noise=0.1, y={"period": 10})
        bench.rig.load["u"] = 8
        runs.append(bench.run(200, {"y": [55]}, sensor))
        assert not bench.alarms
    assert runs[0] == pytest.approx(runs[1], abs=1e-9)
    bench.run(6, sensor=lambda k, y: [None])
    assert set(bench.alarms) == {"sensor_missing"}


def test_nulls_that_nobody_described_reject_a_load_no_worse_than_held_values():
    errors = []
    for sensor in (lambda k, y: y), (lambda k, y: [None] if k % 4 else y):
        bench = Bench(LAG, False, y={"period": 4})
        bench.run(40, {"y": [51]}, sensor)
        bench.rig.load["u"] = 8
        errors.append(abs(bench.run(200, None, sensor) - 51).sum())
    assert errors[1] <= 1.05 * errors[0]


def test_a_slow_noisy_analyser_that_freezes_is_alarmed_within_ten_readings():
    bench = Bench(LAG, noise=0.1, y={"period": 5})
    bench.run(300)
    stuck = bench.rig.measure()
    bench.run(50, sensor=lambda k, y: stuck)
    assert "sensors.y.period" not in bench.alarms["sensor_frozen"]


@pytest.mark.parametrize("config", [TABLE, MOTOR, ARM], ids=["channels", "state", "equations"])
def test_a_wrapped_angle_goes_the_short_way(config):
    bench, key = Bench(config, q={"wraps": TURN}), "x" if config is MOTOR else "y"
    for angle, reached in (1.5, 1.5), (3.1, 3.1), (-3.1, TURN - 3.1), (3.0, 3.0):
        q = bench.run(150, {key: {"q": angle}})
        assert q[-1] == pytest.approx(reached, abs=0.02)
        assert np.ptp(q) < abs(reached - q[0]) + 0.3
    assert not bench.alarms


def test_a_wrapped_angle_that_has_limits_goes_the_long_way():
    bench = Bench(
        TABLE | {"limits": TABLE["limits"] | {"y_min": -3.2, "y_max": 3.2}}, q={"wraps": TURN}
    )
    bench.run(200, {"y": [3.1]})
    assert bench.run(250, {"y": [-3.1]})[-1] == pytest.approx(-3.1, abs=0.02)


def test_a_loop_that_spins_for_want_of_wraps_is_told_so():
    bench = Bench(TABLE, False, q={"wraps": TURN})
    bench.run(400, {"y": [3.3]})
    assert "sensors.q.wraps" in bench.alarms["oscillation"]


def test_a_joint_that_sticks_is_neither_alarmed_nor_thrown():
    control, q, w, step, errors = controller(ARM, {"y": [0.5]}), -0.5, 0.0, TURN / 4096, []
    for _ in range(300):
        move = control.step(y=[round(q / step) * step])
        assert not move.alarms
        errors.append(abs(q - 0.5))
        for _ in range(20):
            w += 1e-3 * (move.u[0] - 0.1 * w - 1.5 * math.cos(q)) / 0.065
            w -= math.copysign(min(abs(w), 1e-3 * 0.08 / 0.065), w)
            q += 1e-3 * w
    assert max(errors[75:]) < 0.03


@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_estimate_does_not_jump_when_its_sensor_is_found_frozen(noise):
    bench = Bench(LAG, noise=noise)
    bench.run(80, {"y": [53]})
    stuck = bench.rig.measure()
    y = bench.run(300, {"y": [60]}, lambda k, y: stuck)
    assert "sensor_frozen" in bench.alarms
    estimates = np.array([move.y[0] for move in bench.moves])
    assert abs(np.diff(estimates)).max() < 50 / 20  # what full input does in a sample
    assert y[-1] == pytest.approx(60, abs=2)


def test_a_cycle_is_reported_with_its_period_and_size_and_survives_a_restart():
    strong = LAG["plant"] | {"channels": [LAG["plant"]["channels"][0] | {"gain": 6}]}
    bench = Bench(LAG | {"plant": LAG["plant"] | {"units": {"y": "K"}}}, true=strong)
    y = bench.run(400, {"y": [52]})[-150:]
    words = bench.alarms["oscillation"].split()
    peaks = np.flatnonzero((y[1:-1] > y[:-2]) & (y[1:-1] >= y[2:]))
    assert float(words[6]) == pytest.approx(np.diff(peaks).mean(), rel=0.1)
    assert (float(words[9]), words[10]) == (pytest.approx(np.ptp(y), rel=0.2), "K")

    old = bench.control._loop
    new = Loop(old.design, old.target)
    new.restore(json.loads(json.dumps(old.memory(), allow_nan=False)))
    for _ in range(50):
        reading = bench.rig.measure()
        move = old.step(y=reading)
        assert new.step(y=reading).alarms == move.alarms != ()
        bench.rig.advance(move.u)
    old.hold(np.array([50.0]))
    bench.run(16)
    assert "oscillation" not in [alarm.code for alarm in bench.moves[-1].alarms]


def test_a_slow_approach_is_not_off_target():
    slow = LAG | {"limits": LAG["limits"] | {"du_max": 0.05}}
    bench = Bench(slow, noise=0.1)
    assert bench.run(900, {"y": [80]})[[300, -1]] == pytest.approx([64, 80], abs=1)
    assert not bench.alarms


def test_both_simulators_read_alike():
    habits = {"range": [48, 53], "resolution": 0.25, "period": 2.5, "dead_band": 0.6}
    config = LAG | {"sensors": {"y": habits}}
    rig, ours, readings = Rig(linear_plant(config)), Transmitters(mpctrack.load(config)), []
    for k in range(200):
        readings.append(rig.measure()[0])
        assert ours.read(k, rig.y) == [readings[-1]]
        rig.advance([50 + 10 * math.sin(k / 15)])
    changes = np.diff(readings)
    assert (min(readings), max(readings)) == (48, 53)
    assert np.diff(np.flatnonzero(changes)).min() == 2
    assert np.all(changes % 0.25 == 0)
    assert np.all((abs(changes) > 0.6) | (changes == 0) | np.isin(readings[1:], [48, 53]))


@pytest.mark.parametrize(
    ("sensors", "field", "words"),
    [
        ({"Y": {}}, "sensors.Y", "did you mean 'y'"),
        ({"y": {"deadband": 1}}, "sensors.y.deadband", "dead_band"),
        ({"y": {"range": [2, 1]}}, "sensors.y.range", "lower end first"),
        ({"y": {"range": [2]}}, "sensors.y.range", "2"),
        ({"y": {"range": [0, 6], "wraps": 6}}, "sensors.y.range", "no ends"),
        ({"y": {"range": [0, 1], "resolution": 4096}}, "sensors.y.resolution", "own unit"),
        ({"y": {"period": 0}}, "sensors.y.period", "above zero"),
        ({"y": 5}, "sensors.y", "table"),
    ],
)
def test_a_description_that_cannot_be_right_is_refused(sensors, field, words):
    with pytest.raises(mpctrack.ConfigError, match=words) as caught:
        mpctrack.load(LAG | {"sensors": sensors})
    assert caught.value.field == field


def test_a_memory_of_release_0_2_keeps_its_frozen_sensor():
    bench = Bench(LAG, noise=0.1)
    bench.run(60)
    stuck = bench.rig.measure()
    bench.run(12, sensor=lambda k, y: stuck)
    old = bench.control._loop
    memory, row = old.memory(), [0.0] * 29
    row[0], row[1], row[2], row[6], row[11], row[28] = 3.0, 1.0, 60.0, stuck[0], 12.0, 64.0
    del memory["checks"], memory["alarms"]["errors"]
    new = Loop(old.design, old.target)
    new.restore(memory | {"sensors": [row], "ignored": memory["corrections"]})
    for _ in range(30):
        move = new.step(y=stuck)
        assert [alarm.code for alarm in move.alarms] == ["sensor_frozen"]
        assert move.u == pytest.approx(old.step(y=stuck).u, abs=0.5)

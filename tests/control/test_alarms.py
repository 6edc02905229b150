"""What a loop says when its plant is in trouble, and that it says nothing otherwise."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import mpctrack
import mpctrack.config
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.manual import with_held_inputs
from plant_sim import Rig, linear_plant
from tests.support.plants import PATIENT, controller
from tests.support.rigs import channels

EXAMPLES = Path(__file__).parents[2] / "examples"
CORNERS = [{"x": {"p1": a, "p2": b}} for a, b in ((0.2, -0.1), (-0.25, 0.2), (0.0, 0.0))]
BALL_NOISE = np.array([5e-4, 5e-4, 1e-4, 1e-4] * 2)
SPEEDING = {("limit_broken", "v1"), ("limit_broken", "v2")}
HEATERS = {
    "plant": {
        "dt": 5,
        "channels": [
            {"input": "Q1", "output": "T1", "gain": 0.6, "lags": [140], "dead_time": 16},
            {"input": "Q1", "output": "T2", "gain": 0.1, "lags": [140], "dead_time": 38},
            {"input": "Q2", "output": "T1", "gain": 0.2, "lags": [130], "dead_time": 41},
            {"input": "Q2", "output": "T2", "gain": 0.3, "lags": [150], "dead_time": 17},
        ],
        "y_op": [21, 21],
    },
    "limits": {"u_min": 0, "u_max": 100, "du_max": 20, "y_max": 60},
    "controller": {"deadline": PATIENT},
}
# Each with references to visit, and the noise on the state where there is no estimator.
HEALTHY = {
    "ball": (CORNERS, BALL_NOISE),
    "ball-mpct": (CORNERS, BALL_NOISE),
    "ball-periodic": (CORNERS, BALL_NOISE),
    "ball-standard": (CORNERS, BALL_NOISE),
    "ball-camera": ([*CORNERS, {"x": {"p1": 0.4}}], None),
    "two_tanks": ([{"x": {"lower_level": level}} for level in (0.3, 0.15, 0.5, 0.25)], None),
    "afti16": ([{"x": {"pitch": pitch}} for pitch in (0.3, -0.2, 0)], 1e-3),
    "cessna_citation": ([{"x": {"altitude": h}} for h in (400, -100, 0)], [1e-4] * 3 + [0.1, 0]),
    "crazyflie": ([{"x": {"x3": height}} for height in (2, -1, 0)], 1e-3),
    "quadcopter": ([{"x": {"x3": height}} for height in (1, -1, 0)], 1e-3),
    "heaters": ([{"y": y} for y in ([45, 35], [30, 25], [70, 35], [21, 21])], None),
}


def document(name, **tables):
    source = EXAMPLES / f"{name}.toml"
    found = (
        HEATERS
        if name == "heaters"
        else mpctrack.config.load(source if source.exists() else name).document
    )
    terminal = {} if name == "heaters" else {"terminal": "equality"}
    return found | {"controller": found["controller"] | terminal | {"deadline": PATIENT}} | tables


class Bench:
    """A loop on its own linear plant. `sensor` turns a true measurement into a reading."""

    def __init__(self, name, sensor=lambda y: y, plant=None, **tables):
        self.config = mpctrack.load(document(name, **tables))
        self.control, self.sensor = controller(self.config), sensor
        self.rig, self.moves, self.states = Rig(linear_plant(plant or self.config.document)), [], []

    def run(self, steps, reference=None):
        """Returns the alarms that were on at any time, as (code, signal)."""
        if reference is not None:
            self.control.set_reference(reference)
        key = "y" if self.config.sensors else "x"
        for _ in range(steps):
            self.moves.append(self.control.step(**{key: self.sensor(np.array(self.rig.measure()))}))
            self.rig.advance(self.moves[-1].u)
            self.states.append(np.array(self.rig.x))
        return {(alarm.code, alarm.signal) for move in self.moves[-steps:] for alarm in move.alarms}

    def switches(self):
        return sum(a.alarms != b.alarms for a, b in itertools.pairwise(self.moves))


def noisy(std, step=None, seed=0):
    rng, std = np.random.default_rng(seed), np.asarray(std, float)

    def sensor(y):
        y = y + std * rng.normal(size=len(y))
        return y if step is None else quantised(step)(y)

    return sensor


def quantised(step):
    step = np.where(np.asarray(step) > 0, step, 1e-12)
    return lambda y: np.round(y / step) * step


@pytest.mark.sweep
@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_loop_raises_no_false_alarm(name):
    """Over all of these, that is more than 100,000 steps. Noise on the ball's whole state does
    take it past its speed limit now and then, which is no false alarm."""
    references, std = HEALTHY[name]
    config = mpctrack.load(document(name))
    std = config.sensors.measurement_std if std is None else std
    step = 2.5 * np.asarray(std)
    for sensor in (noisy(std), lambda y: y, noisy(std, step), quantised(step)):
        bench = Bench(name, sensor)
        for reference in references:
            found = bench.run(2400 // len(references), reference)
            assert found <= (SPEEDING if std is BALL_NOISE else set())
        for k, (before, move) in enumerate(itertools.pairwise(bench.moves)):
            for alarm in set(move.alarms) - set(before.alarms):
                assert abs(bench.states[k][config.plant.states.index(alarm.signal)]) > 0.102


@pytest.mark.parametrize("gain", [1.4, 2.6])
@pytest.mark.parametrize("sensor", [lambda y: y, quantised(0.025)], ids=["exact", "coarse"])
def test_a_plant_that_stops_dead_with_its_input_is_not_taken_for_frozen(sensor, gain):
    def valve(gain):
        link = ("u", "flow", {"gain": gain, "dead_time": 1})
        return channels(link, inputs=["u"], outputs=["flow"], limits={"u_min": 0, "u_max": 1})

    control, rig = controller(valve(2)), Rig(linear_plant(valve(gain)))
    for flow in 3, 1, -1:
        control.set_reference({"y": [flow]})
        for _ in range(40):
            move = control.step(y=sensor(np.array(rig.measure())))
            assert not [alarm for alarm in move.alarms if alarm.code.startswith("sensor")]
            rig.advance(move.u)


def test_steps_of_uneven_size_are_not_taken_for_a_sensor_that_stopped():
    """As of a thermistor, or of counts that are scaled and then rounded."""
    bench = Bench("heaters", lambda y: np.round(np.exp(quantised(0.01)(np.log(y))), 4))
    for y in [45, 35], [30, 25], [55, 40]:
        assert bench.run(200, {"y": y}) == set()


@pytest.mark.sweep
@pytest.mark.parametrize("name", HEALTHY)
def test_the_first_repeat_of_a_coarse_sensor_is_no_freeze(name):
    references, std = HEALTHY[name]
    bench = Bench(name)
    std = np.asarray(bench.config.sensors.measurement_std if std is None else std)
    for seed in range(10):
        bench.control = controller(bench.config)
        bench.rig, bench.sensor = (
            Rig(linear_plant(bench.config.document)),
            noisy(std, 2.5 * std, seed),
        )
        assert "sensor_frozen" not in dict(bench.run(25, references[seed % len(references)]))


def test_a_frozen_state_is_alarmed_without_an_estimator():
    bench = Bench("ball", noisy(BALL_NOISE))
    bench.run(60)
    stuck, sensor = bench.moves[-1].x[4], bench.sensor
    bench.sensor = lambda y: np.where(np.arange(8) == 4, stuck, sensor(y))
    assert bench.run(10) == {("sensor_frozen", "p2")}


def test_a_rest_with_an_offset_after_a_rough_ride_is_not_taken_for_a_frozen_state():
    control = controller(
        {
            "plant": {"dt": 1, "A": [[0.5]], "B": [[1]]},
            "limits": {"x_min": -10, "x_max": 10, "u_min": -5, "u_max": 5},
            "controller": {"terminal": "lqr", "N": 5, "Q": 1, "R": 1, "deadline": PATIENT},
        }
    )
    x = 0.0
    for k in range(600):
        move = control.step([round(x, 6)])
        assert "sensor_frozen" not in [alarm.code for alarm in move.alarms]
        x = 0.5 * x + move.u[0] + 1 + (2 * np.sin(0.6 * k) if k < 70 else 0)


def test_missing_readings_are_alarmed_but_a_few_lost_ones_are_not():
    bench = Bench("ball-camera")
    bench.run(30, CORNERS[0])
    for lost, expected in ((4, set()), (5, {("sensor_missing", "p2")})):
        bench.sensor = lambda y: [*y[:2], None, y[3]]
        assert bench.run(lost) == expected
        bench.sensor = lambda y: y
        bench.run(20)
    assert bench.switches() == 2
    assert not bench.moves[-1].alarms


@pytest.mark.parametrize(("reading", "alarms"), [(-9999, {}), (5, {}), (0, {"sensor_min": 0.01})])
def test_an_implausible_reading_is_left_out(reading, alarms):
    bench = Bench("two_tanks", alarms=alarms)
    bench.run(200, {"x": {"lower_level": 0.3}})
    bench.sensor = lambda y: [reading]
    assert bench.run(50) == {("sensor_implausible", "lower_level")}
    assert bench.rig.x[1] == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(
    "sensor", [noisy(1e-3), noisy(1e-3, 2.5e-3), quantised(2.5e-3), lambda y: y]
)
@pytest.mark.parametrize(
    ("name", "kick"),
    [
        ("ball-camera", [0.2] + [0] * 7),
        ("ball-camera", [0, 0.08] + [0] * 6),
        ("two_tanks", [0, 0.15]),
        ("two_tanks", [-0.2, 0]),
    ],
)
def test_a_kick_is_not_taken_for_a_bad_sensor(name, kick, sensor):
    bench = Bench(name, sensor)
    bench.run(100)
    bench.rig.x += kick
    assert not [code for code, _ in bench.run(400) if code.startswith("sensor")]


def test_a_wrong_dead_time_is_not_taken_for_a_frozen_sensor():
    late = [each | {"dead_time": 1.5 * each["dead_time"]} for each in HEATERS["plant"]["channels"]]
    bench = Bench("heaters", plant={"plant": HEATERS["plant"] | {"channels": late}})
    assert bench.run(20) | bench.run(200, {"y": [45, 35]}) == set()


@pytest.mark.parametrize(
    ("alarms", "pump"),
    [
        ({"on_bad_sensor": "hold"}, 0.2),
        ({"u_safe": 0.05}, 0.05),
        ({"ignore": ["sensor_frozen"]}, 0.4),
    ],
)
def test_the_reaction_to_a_bad_sensor_can_be_chosen(alarms, pump):
    bench = Bench("two_tanks", alarms=alarms)
    bench.run(50)
    bench.sensor = lambda y: [0.25]
    bench.run(200, {"x": {"lower_level": 0.3}})
    assert bench.moves[-1].u == pytest.approx([pump], abs=1e-3)
    assert np.abs(np.diff([move.u[0] for move in bench.moves])).max() <= 0.05

    bench.sensor = lambda y: y
    bench.run(300)
    assert (bench.moves[-1].status, bench.moves[-1].alarms) == ("optimal", ())
    assert bench.rig.x[1] == pytest.approx(0.3, abs=1e-3)


def test_a_limit_that_is_really_broken_is_alarmed_once():
    bench = Bench("ball", noisy(BALL_NOISE))
    bench.run(20)
    bench.rig.x[5] += 0.15
    assert bench.run(100) == {("limit_broken", "v2")}
    assert bench.switches() == 2


def test_a_lasting_load_is_not_taken_for_noise_that_excuses_a_broken_limit():
    lag = {"plant": {"dt": 1, "A": [[0.9]], "B": [[0.1]]}, "limits": {"x_min": -1, "x_max": 2}}
    control = controller(lag | {"controller": {"terminal": "equality"}})
    moves = [control.step([x]) for x in [0.0] + [2.2] * 100]
    assert all([alarm.code for alarm in move.alarms] == ["limit_broken"] for move in moves[15:])


def test_fallbacks_are_alarmed_only_when_they_repeat():
    bench = Bench("ball")
    for late, expected in ((2, set()), (3, {("fallback", None)})):
        bench.control._loop.deadline = 0.0
        assert bench.run(late) == expected
        bench.control._loop.deadline = PATIENT
        bench.run(40)
    assert not bench.moves[-1].alarms


def test_a_push_past_the_robust_bound_is_alarmed():
    cart = {"dt": 1, "A": [[1, 1], [0, 1]], "B": [[0.5], [1]], "states": ["p", "v"]}
    control = controller({"plant": cart, "robust": {"G": [[0], [1]], "w_max": 0.1}})
    x, found = np.zeros(2), []
    for push in (0.1, -0.1, 0.1, 0.11, 0):
        move = control.step(x)
        found.append([(alarm.code, alarm.signal) for alarm in move.alarms])
        x = np.array(cart["A"]) @ x + np.array(cart["B"]) @ move.u + [0, push]
    assert found == [[], [], [], [], [("disturbance_exceeded", "v")]]


def test_alarms_and_their_evidence_survive_a_change_of_design():
    bench = Bench("two_tanks")
    bench.run(50)
    bench.sensor = lambda y: [0.25]
    bench.run(30, {"x": {"lower_level": 0.3}})
    old = bench.control._loop
    new = Loop(old.design, old.target)
    new.restore(old.memory())
    for _ in range(30):
        one, other = old.step(y=[0.25]), new.step(y=[0.25])
        assert one.alarms == other.alarms != ()
        assert other.u == pytest.approx(one.u, abs=1e-9)


def switched(loop, base, held, reference):
    """The loop that carries on with these inputs in manual."""
    held = np.array(held, dtype=float)
    new = Loop(*aim(with_held_inputs(base, held), reference))
    new.restore(loop.memory())
    new.hold(held)
    return new


def test_manual_and_auto_take_over_from_each_other_with_no_bump():
    base, reference = Design(mpctrack.load(HEATERS)), {"y": {"T1": 40}}
    loop, rig, moves = Loop(*aim(base, reference)), Rig(linear_plant(HEATERS)), []
    rig.load["T1"] = -3

    def run(steps):
        for _ in range(steps):
            moves.append(loop.step(y=rig.measure()))
            rig.advance(moves[-1].u)
        return np.array([move.u for move in moves[-steps:]])

    rest = run(400)[-1]
    loop = switched(loop, base, rest, reference)
    assert np.all(run(50) == rest)
    assert (moves[-1].status, moves[-1].prediction) == ("optimal", None)
    loop = switched(loop, base, [None, None], reference)
    assert run(50) == pytest.approx(np.tile(rest, (50, 1)), abs=0.01)

    loop = switched(loop, base, [None, 70], reference)
    last, u = moves[-1].u, run(400)
    assert np.abs(np.diff([last[1], *u[:, 1]])).max() <= 20
    assert (u[-1, 1], rig.y[0]) == (70, pytest.approx(40, abs=1e-3))
    assert moves[-1].y == pytest.approx(rig.y, abs=1e-3)


@pytest.mark.parametrize(
    ("first", "pump"), [({"k": 17}, 0.05), ({"k": 0}, 0.15), ({"k": 17, "applied": [0.3]}, 0.25)]
)
def test_a_manual_input_stays_at_its_value_when_a_plant_under_way_is_joined(first, pump):
    """As after a restart of the daemon. Only a new run starts from the operating point."""
    loop = Loop(*aim(Design(mpctrack.load(document("two_tanks"))), None))
    loop.hold(np.array([0.05]))
    assert loop.step(y=[0.25], **first).u == pytest.approx([pump])


def test_an_input_that_the_plant_cannot_do_without_is_held_all_the_same():
    base = Design(mpctrack.load(document("ball")))
    loop = switched(Loop(*aim(base, None)), base, [0, None], {"x": {"p2": 0.2}})
    rig = Rig(linear_plant(base.config.document))
    for _ in range(100):
        rig.advance(loop.step(rig.measure()).u)
    assert rig.x[[0, 4]] == pytest.approx([0, 0.2], abs=1e-4)


@pytest.mark.parametrize(
    ("alarms", "key"),
    [
        ({"u_safe": 1}, "u_safe"),
        ({"u_safe": 0.1, "on_bad_sensor": "hold"}, "u_safe"),
        ({"sensor_min": 1, "sensor_max": 0}, "sensor_min"),
        ({"sensor_max": [1, 1]}, "sensor_max"),
        ({"ignore": ["frozen"]}, "ignore"),
    ],
)
def test_alarm_settings_that_cannot_work_are_refused(alarms, key):
    with pytest.raises(mpctrack.ConfigError) as caught:
        mpctrack.load(document("two_tanks", alarms=alarms))
    assert caught.value.field == f"alarms.{key}"

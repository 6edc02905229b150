"""Sensors that fail in awkward ways, on plants with default settings."""

import numpy as np
import pytest

from plant_sim import Rig, linear_plant
from tests.support.plants import controller
from tests.support.rigs import channels

LAG = {"gain": 2, "lags": [30], "dead_time": 3}
LATE = {"gain": 2, "lags": [15], "dead_time": 25}
LEVEL = {"gain": 0.05, "integrator": True, "lags": [5], "dead_time": 2}
PLANTS = pytest.mark.parametrize("link", [LAG, LATE, LEVEL], ids=["lag", "late", "level"])


def plant(link):
    limits = {"u_min": -1, "u_max": 1, "y_min": -1, "y_max": 1}
    config = channels(("u", "y", link), inputs=["u"], outputs=["y"], limits=limits)
    return config | {"estimator": {"measurement_std": 0.005}}


def run(link, sensor, samples, true=None):
    """The set-point goes to 0.8 at sample 100. Returns the outputs, and each sample's codes."""
    control, rig = controller(plant(link)), Rig(linear_plant(plant(true or link)))
    outputs, codes = [], []
    for k in range(samples):
        if k == 100:
            control.set_reference({"y": [0.8]})
        move = control.step(y=[sensor(k, rig.measure()[0])])
        rig.advance(move.u)
        outputs.append(rig.y[0])
        codes.append({alarm.code for alarm in move.alarms})
    return np.array(outputs), codes


def coarse(y):
    return round(y / 0.0125) * 0.0125


@PLANTS
@pytest.mark.parametrize(("junk", "samples"), [(5, 1), (-9999, 1), (32767, 2)])
def test_what_a_sensor_reads_while_it_starts_up_does_not_lock_it_out(link, junk, samples):
    noise = np.random.default_rng(0).normal(0, 0.005, 300)
    y, codes = run(link, lambda k, y: junk if k < samples else y + noise[k], 300)
    assert "sensor_implausible" in codes[samples]
    assert abs(y[:100]).max() < 0.5
    assert (y[-1], codes[-1]) == (pytest.approx(0.8, abs=0.02), set())


def test_a_wild_reading_just_after_the_start_is_not_believed():
    noise = np.random.default_rng(0).normal(0, 0.005, 60)
    y, codes = run(LAG, lambda k, y: y + noise[k] + 5 * (k >= 3), 60)
    assert abs(y).max() < 0.1
    assert codes[-1] == {"sensor_implausible"}


@PLANTS
@pytest.mark.parametrize("moment", [110, 300])
def test_a_sensor_that_drops_to_zero_and_sticks_is_alarmed(link, moment):
    noise = np.random.default_rng(0).normal(0, 0.005, 500)
    y, codes = run(link, lambda k, y: (y + noise[k]) * (k < moment), 500)
    assert "sensor_frozen" in codes[moment + 9]
    assert y.max() < 1.25
    assert y[moment + 150] == pytest.approx(0.8, abs=0.05)


@PLANTS
@pytest.mark.parametrize("sensor", [float, coarse], ids=["exact", "coarse"])
def test_a_plant_that_answers_late_after_a_long_rest_is_not_taken_for_frozen(link, sensor):
    true = link | {"dead_time": 1.5 * link["dead_time"]}
    _, codes = run(link, lambda k, y: sensor(y), 200, true)
    assert "sensor_frozen" not in set().union(*codes)


@pytest.mark.parametrize(("gain", "load"), [(0.8, 0), (1, -0.1)])
@pytest.mark.parametrize("sensor", [np.float32, coarse], ids=["single", "coarse"])
def test_a_filter_with_no_loads_may_rest_with_a_wrong_model(sensor, gain, load):
    """It is surprised at every sample, and its model alone would go on for ever."""
    control = controller(
        {
            "plant": {"dt": 1, "A": 0.97, "B": 0.12},
            "limits": {"u_min": -1, "u_max": 1, "x_min": -4, "x_max": 4},
            "controller": {"kind": "mpct", "terminal": "equality"},
            "estimator": {"measurement_std": 0.005},
        }
    )
    control.set_reference({"x": [2], "u": [0.5]})
    x = 0.0
    for _ in range(400):
        move = control.step(y=[float(sensor(x))])
        assert [alarm.code for alarm in move.alarms] in ([], ["off_target"])
        x = 0.97 * x + 0.12 * (gain * move.u[0] + load)
    words = move.alarms[0].message.split()
    assert (float(words[3]), words[4]) == (pytest.approx(2 - x, abs=0.01), "below")
    assert "estimator.Bd," in words

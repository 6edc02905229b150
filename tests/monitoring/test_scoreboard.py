"""Small versions of benchmarks/scoreboard, and as sweeps the size that the manual states."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scoreboard import cases, plants, scores
from benchmarks.scoreboard.running import run

LAG, SERVO, TANKS = (
    plants.loops(1, 7, [kind]) for kind in (plants.lag, plants.servo, plants.tanks)
)


@pytest.mark.parametrize("name", cases.HABITS)
def test_a_sensor_that_nobody_described_costs_nothing(name):
    assert scores.healthy(cases.HABITS[name], TANKS, 600).cost <= 1.1


@pytest.mark.parametrize("name", cases.FRICTION)
def test_friction_is_not_taken_for_a_frozen_sensor(name):
    score = scores.healthy(cases.FRICTION[name], SERVO if "dry" in name else LAG, 800)
    assert (score.alarms, score.cost) == (0, 1)


@pytest.mark.parametrize("name", cases.FAULTS)
def test_every_fault_is_alarmed(name):
    score = scores.faulty(cases.FAULTS[name], TANKS)
    is_plain = name in ("freeze, noisy", "drop and stick", "dropout", "jump to -9999")
    assert score.delays[0] <= (10 if is_plain else 4 * TANKS[0].pace)
    assert score.harm[0] * TANKS[0].size < 0.3  # friction hides 0.2 m, and the sensor more


def frozen_tank(seed, moment, level):
    """The delay of the alarm, and the highest level. Noise alone takes the tank past 0.61 m in
    about one run in a hundred, so what it would also have reached with no freeze is left out."""
    traces, peaks = [], []
    for at in 40 + moment, math.inf:
        case = cases.FAULTS["freeze, noisy"](TANKS[0], at)
        traces.append(run(replace(case, load=0, reference={40: level}.get), 160, seed))
        rig = TANKS[0].rig()
        peaks.append(max(max(rig.x) for move in traces[-1].moves if len(rig.advance(move.u))))
    (start,) = traces[0].starts(["sensor_frozen"])
    return start + 1 - 40 - moment, peaks[0] * (peaks[0] > peaks[1])


@pytest.mark.parametrize("seeds", [8, pytest.param(200, marks=pytest.mark.sweep)])
def test_a_noisy_level_that_freezes_is_alarmed_and_the_tank_does_not_overflow(seeds):
    found = [
        frozen_tank(seed, [0, 2, 4, 6, 11, 16, 25, 40][seed % 8], [0.3, 0.35, 0.5][seed % 3])
        for seed in range(seeds)
    ]
    assert np.all(np.max(found, axis=0) <= [10, 0.61])


@pytest.mark.parametrize("loops", [LAG, SERVO, TANKS], ids=["lag", "servo", "tanks"])
def test_a_loop_that_is_far_too_strong_is_alarmed_within_five_periods(loops):
    (periods,) = scores.periods_to_alarm(cases.CYCLES["gain 6 times the model's"], loops, 900)
    assert periods <= 5


@pytest.mark.parametrize("name", cases.NO_CYCLES)
def test_noise_and_what_was_asked_for_are_no_oscillation(name):
    assert scores.false_cycles(cases.NO_CYCLES[name], LAG, 700) == (700, 0)


@pytest.mark.sweep
@pytest.mark.parametrize(("table", "described"), [(cases.HABITS, True), (cases.FRICTION, False)])
def test_described_sensors_and_friction_raise_no_alarm_in_100_000_samples(table, described):
    found = [scores.healthy(make, plants.loops(10), 2500, described) for make in table.values()]
    assert sum(each.samples for each in found) >= 100_000
    assert not any(each.alarms for each in found)
    assert max(each.cost for each in found) <= 1.1

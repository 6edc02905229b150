"""Generated C uses the descriptions and raises the alarms just as Python does."""

import math

import numpy as np

from plant_sim import Transmitter
from tests.codegen.test_closed_loop import Twins
from tests.support.generated import Generated
from tests.support.plants import PATIENT
from tests.support.rigs import channels

HABITS = {
    "angle": {"wraps": 2 * math.pi, "resolution": 2**-7, "period": 1},
    "heat": {"range": [-1, 0.75], "period": 3, "dead_band": 2**-6, "resolution": 2**-8},
}


def test_described_sensors_and_a_cycle_agree(tmp_path):
    config = channels(
        ("motor", "angle", {"gain": 0.2, "lags": [3], "integrator": True}),
        ("heater", "heat", {"gain": 2, "lags": [8], "dead_time": 1}),
        inputs=["motor", "heater"],
        outputs=["angle", "heat"],
        limits={"u_min": -1, "u_max": 1},
    )
    config |= {"estimator": {"measurement_std": 0.005}, "sensors": HABITS}
    with Generated(config, tmp_path) as c:
        twins, sensors = Twins(c), [Transmitter(**each) for each in HABITS.values()]

        def read(values):
            """Both rigs get the same reading, since a transmitter reports once in its period."""
            return np.array(
                [each.read(twins.k, y) for each, y in zip(sensors, values, strict=True)]
            )

        for goal in [3.0, 0.5], [-3.0, 1.0], [-3.0, 0.0]:
            assert c.set_outputs(goal) == 0
            twins.python.set_reference({"y": goal})
            twins.run(60, read)
        assert not twins.alarms
        assert abs(twins.rigs[0].plant.outputs(np.zeros(0))[0] - (2 * math.pi - 3)) < 0.05

        twins.run(120, lambda y: read([y[0] + 0.5 * math.sin(twins.k / 3), y[1]]))
        assert "oscillation" in twins.alarms


def test_an_offset_agrees(tmp_path):
    plant, limits = {"dt": 1, "A": 0.8, "B": 0.2}, {"u_min": -1, "u_max": 1}
    config = {"plant": plant, "limits": limits, "controller": {"deadline": PATIENT}}
    with Generated(config, tmp_path) as c:
        twins = Twins(c)
        twins.disturb(load=0.5)
        twins.run(140)
        assert twins.alarms == {"off_target"}

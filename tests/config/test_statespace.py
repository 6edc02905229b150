from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from mpctrack import load

MATRICES = ([[0.0, 1], [0, 0]], [[0.0], [1]], [[1.0, 0]], [[0.0]])
CONTINUOUS = signal.StateSpace(*MATRICES)
DISCRETE = CONTINUOUS.to_discrete(0.2)


def like_python_control(dt, states=("x[0]", "x[1]"), inputs=("u[0]",)):
    matrices = dict(zip("ABCD", map(np.array, MATRICES), strict=True))
    return SimpleNamespace(**matrices, dt=dt, state_labels=states, input_labels=inputs)


@pytest.mark.parametrize(
    "source",
    [
        DISCRETE,
        {"plant": DISCRETE},
        {"plant": {"system": DISCRETE, "dt": 0.2}},
        {"plant": {"model": CONTINUOUS, "dt": 0.2}},
        {"plant": {"sys": CONTINUOUS, "dt": 0.2, "continuous": True}},
        {"plant": CONTINUOUS, "dt": 0.2},
        {"plant": signal.dlti(DISCRETE.A, DISCRETE.B, DISCRETE.C, DISCRETE.D), "dt": 0.2},
        {"plant": like_python_control(0), "dt": 0.2},
        {"plant": like_python_control(None), "dt": 0.2, "continuous": True},
    ],
)
def test_every_way_to_give_an_object_is_the_same_plant(source):
    plant = load(source).plant
    np.testing.assert_allclose(np.hstack([plant.A, plant.B]), [[1, 0.2, 0.02], [0, 1, 0.2]])
    assert (plant.dt, plant.states, plant.inputs) == (0.2, ("x1", "x2"), ("u1",))


def test_labels_become_names_unless_the_table_has_its_own():
    system = like_python_control(0, ["p", "v"], ["a"])
    plant = load({"plant": {"model": system, "dt": 1, "inputs": ["force"]}}).plant
    assert (plant.states, plant.inputs) == (("p", "v"), ("force",))


def test_an_estimator_measures_the_objects_outputs():
    config = load({"plant": DISCRETE, "estimator": {"measurement_std": 0.1}})
    assert config.sensors.C.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("plant", "field"),
    [
        (CONTINUOUS, "plant.dt"),
        (like_python_control(True), "plant.dt"),
        ({"model": DISCRETE, "dt": 0.1}, "plant.dt"),
        ({"model": DISCRETE, "continuous": True}, "plant.continuous"),
        ({"model": like_python_control(None), "dt": 1}, "plant.continuous"),
        ({"model": DISCRETE, "A": [[1]]}, "plant.A"),
        (signal.TransferFunction([1], [1, 1]), "plant.dt"),
    ],
)
def test_a_missing_or_contradictory_key_is_named(refusal, plant, field):
    assert refusal({"plant": plant}).field == field

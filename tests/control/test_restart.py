"""What a controller makes of `applied` when it knows nothing else of the plant's moves."""

import numpy as np
import pytest

import mpctrack


def held_at_five(delay):
    plant = {"dt": 100, "A": [[0.9]], "B": [[0.1]]}
    limits = {"u_min": -10, "u_max": 10, "du_max": 0.1}
    tuning = {"kind": "mpct", "N": 10, "delay": delay}
    config = mpctrack.load({"plant": plant, "limits": limits, "controller": tuning})
    control = mpctrack.Controller(config)
    control.set_reference({"x": {"x1": 5}})
    return control


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_a_plant_at_its_target_is_taken_over_without_a_bump(delay):
    control = held_at_five(delay)
    np.testing.assert_allclose(control.step([5], k=7, applied=[5]).plan, 5, atol=1e-6)
    np.testing.assert_allclose(control.step([5], k=0, applied=[5]).plan, 5, atol=1e-6)
    control.step([0], k=0)
    control.set_reference({"x": {"x1": -3}})
    np.testing.assert_allclose(control.step([-3], k=900, applied=[-3]).plan, -3, atol=1e-6)


def test_only_the_same_applied_makes_a_repeat():
    control = held_at_five(0)
    move = control.step([5], k=3, applied=[5])
    assert control.step([5], k=3, applied=np.array([5.0])) is move
    for other in [4], None:
        with pytest.raises(mpctrack.StaleError):
            control.step([5], k=3, applied=other)

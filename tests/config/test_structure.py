import itertools

import numpy as np
import pytest

from mpctrack import ConfigWarning, load

UNITS = [np.array(units) for units in itertools.product([1e-4, 1.0, 1e4], repeat=3)]
EQUALITY = {"terminal": "equality"}


@pytest.fixture(params=[False, True], ids=["discrete", "continuous"])
def in_all_units(request):
    """Makes one plant with two states and an input, in every mix of small and large units."""

    def make(A, B, Q=((2, 1), (1, 2)), N=4, **estimator):
        for units in UNITS:
            x, u = units[:2], units[2:]
            drift = np.array(A) - request.param * np.eye(2)
            plant = {"A": drift * x[:, None] / x, "B": np.array(B) * x[:, None] / u}
            document = {
                "plant": plant | {"dt": 0.1, "continuous": request.param, "states": ["p", "v"]},
                "controller": {"N": N, "Q": Q / np.outer(x, x), "R": u**-2} | EQUALITY,
            }
            if estimator:
                document["estimator"] = estimator | {"measurement_std": 1, "C": estimator["C"] / x}
                if "Bd" in estimator:
                    document["estimator"]["Bd"] = estimator["Bd"] * x
            yield document

    return make


CART = ([[1, 1], [0, 1]], [[0], [1]])


@pytest.mark.parametrize(
    ("model", "keys", "field", "words"),
    [
        (([[1, 1], [0, 1]], [[1], [0]]), {}, "plant.B", "not stabilisable: no input reaches v,"),
        (([[2, 0], [0, 2]], [[1], [1]]), {}, "plant.B", "a combination of p, v"),
        (([[1, 0], [0, 0.5]], [[0], [0]]), {}, "plant.B", "reaches p,"),
        (CART, {"C": [0, 1]}, "estimator.C", "not detectable: no measurement shows p,"),
        (CART, {"C": [1, 0], "Cd": [[1]]}, "estimator.Cd", "p, disturbance 1"),
        (CART, {"C": [1, 0], "Bd": [1, 0]}, "estimator.Bd", "v, disturbance 1"),
        (CART, {"Q": [[1, 2], [2, 1]]}, "controller.Q", "not positive definite"),
        (CART, {"Q": [[0, 0], [0, 1]]}, "controller.Q", "it hides p,"),
        (CART, {"Q": [[1, 0.1], [0, 1]]}, "controller.Q", "not symmetric"),
    ],
)
def test_a_hopeless_loop_is_refused_in_any_units(in_all_units, refusal, model, keys, field, words):
    for document in in_all_units(*model, **keys):
        error = refusal(document)
        assert error.field == field
        assert words in str(error)


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (CART, {"N": 2}),
        (CART, {"C": [1, 0], "Bd": [0, 1]}),
        (([[1, 1], [0, 0.5]], [[1], [0]]), {"N": 1}),
        (([[1, 0], [0, 0.5]], [[1], [1]]), {"C": [1, 0]}),
    ],
    ids=["shortest horizon", "load", "stable and unreached", "stable and unseen"],
)
def test_a_workable_loop_is_accepted_in_any_units(in_all_units, model, keys):
    for document in in_all_units(*model, **keys):
        assert load(document).plant.states == ("p", "v")


def test_a_short_horizon_gets_a_warning_in_any_units(in_all_units):
    for document in in_all_units(*CART, N=1):
        with pytest.warns(ConfigWarning, match="controllability index of 2") as caught:
            load(document)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("dt", [1e-4, 0.2, 10])
def test_the_verdict_on_the_ball_holds_at_any_sample_rate(refusal, dt):
    document = load("ball-camera").document
    document["plant"]["dt"] = dt
    document["controller"] |= {"N": 3} | EQUALITY
    with pytest.warns(ConfigWarning, match="index of 4"):
        load(document)
    document["plant"]["B"][7] = [0, 0]
    assert refusal(document).field == "plant.B"


@pytest.mark.parametrize("dt", [0.01, 0.5])
def test_one_unreached_state_is_found_beside_a_long_chain(refusal, dt):
    springs = 2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
    A = np.block([[0 * springs, np.eye(40)], [-springs, 0 * springs]])
    plant = {"dt": dt, "continuous": True, "A": A, "B": np.eye(80)[40]}
    assert load({"plant": plant}).tuning.N == 80
    plant["A"], plant["B"] = np.pad(A, (1, 0)), np.pad(plant["B"], (1, 0))
    plant["A"][50, 0] = 1
    assert "reaches x1," in str(refusal({"plant": plant}))

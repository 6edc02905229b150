import contextlib
import copy
import json
import math
import random
import tracemalloc
import warnings

import numpy as np
import pytest

from mpctrack import ConfigError, ConfigWarning, caps, load
from mpctrack.config import from_document

ESTIMATOR = {"measurement_std": 0.1}


@pytest.mark.parametrize(
    ("table", "keys", "field", "words"),
    [
        ("plant", {"dt": None}, "dt", "give a number"),
        ("plant", {"dt": 0}, "dt", "above zero"),
        ("plant", {"dt": "0.2"}, "dt", "without quotes"),
        ("plant", {"dt": True}, "dt", "is true"),
        ("plant", {"continuous": 1}, "continuous", "true or false"),
        ("plant", {"A": [[1, 0], [0, math.nan]]}, "A", "nan at row 2, entry 2"),
        ("plant", {"A": [[1, 0], [0, True]]}, "A", "true at row 2, entry 2"),
        ("plant", {"A": [[1, 0], [0]]}, "A", "row 2"),
        ("plant", {"A": [[1, 0]]}, "A", "square"),
        ("plant", {"A": []}, "A", "empty"),
        ("plant", {"A": [[1e308, 0], [0, 1]]}, "A", "at most"),
        ("plant", {"A": [[10**5000, 0], [0, 1]]}, "A", "huge integer"),
        ("plant", {"A": [[1, 1e40], [0, 1]]}, "A", "too large"),
        ("plant", {"A": [[1e4, 0], [0, 1]], "continuous": True}, "A", "shorten dt"),
        ("plant", {"A": np.eye(2) * 1j}, "A", "give a number"),
        ("plant", {"B": [[0, 1]]}, "B", "transpose"),
        ("plant", {"states": ["p"]}, "states", "2 states"),
        ("plant", {"states": ["p", "p"]}, "states", "twice"),
        ("plant", {"states": ["p", "v\n"]}, "states", "one line"),
        ("plant", {"inputs": ["p"]}, "inputs", "both a state and an input"),
        ("plant", {"state": ["p", "v"]}, "state", "did you mean 'states'?"),
        ("plant", {"u_max": [1]}, "u_max", "belongs in [limits]"),
        ("plant", {"sigm": 1}, "sigm", "'sigma', in [controller]"),
        ("limits", {"x_min": [2, 0]}, "x_min", "swap"),
        ("limits", {"u_min": [3]}, "u_min", "leave room"),
        ("limits", {"x_min": [math.inf, 0]}, "x_min", "write -inf"),
        ("limits", {"x_max": [1, math.nan]}, "x_max", "nan at entry 2"),
        ("limits", {"x_max": [1]}, "x_max", "1 entry"),
        ("limits", {"du_max": [0]}, "du_max", "above zero"),
        ("limits", {"x_margin": [0, 2]}, "x_margin", "no room for v"),
        ("limits", {"x_margin": -1}, "x_margin", "at least 0"),
        ("limits", {"upper": [1]}, "upper", "add E or F"),
        ("limits", {"E": [[1, 1]], "F": [[1], [2]]}, "F", "1 row"),
        ("limits", {"E": [[0, 0]], "lower": [1]}, "lower", "never hold"),
        ("controller", {"kind": "MPCT"}, "kind", "did you mean 'mpct'?"),
        ("controller", {"kind": "periodic"}, "period", "missing"),
        ("controller", {"horizon": 5}, "horizon", "did you mean 'N'?"),
        ("controller", {"N": 2.5}, "N", "whole number"),
        ("controller", {"N": True}, "N", "whole number"),
        ("controller", {"N": 10**30}, "N", str(caps.MAX_HORIZON)),
        ("controller", {"period": caps.MAX_PERIOD + 1}, "period", str(caps.MAX_PERIOD)),
        ("controller", {"delay": caps.MAX_DELAY + 1}, "delay", str(caps.MAX_DELAY)),
        ("controller", {"Q": [1, -1]}, "Q", "weight of v is -1"),
        ("controller", {"Q": [[1, 2], [2, 1]]}, "Q", "not positive definite"),
        ("controller", {"T": [[1, 0.5], [0, 1]]}, "T", "not symmetric"),
        ("controller", {"w": math.pi}, "w", "mpct"),
        ("controller", {"w": 0}, "w", "mpct"),
        ("controller", {"sigma": 1}, "sigma", "no room for p"),
        ("estimator", {}, "measurement_std", "missing"),
        ("estimator", {"measurement_std": [1, 0]}, "measurement_std", "above zero"),
        ("estimator", ESTIMATOR | {"C": [[1, 0, 0]]}, "C", "2 columns"),
        ("estimator", ESTIMATOR | {"disturbance_std": 1}, "disturbance_std", "add Bd or Cd"),
    ],
)
def test_a_refusal_names_the_key_and_the_remedy(cart, refusal, table, keys, field, words):
    error = refusal(cart(**{table: keys}))
    assert error.field == f"{table}.{field}"
    assert str(error).startswith(error.field)
    assert words in str(error)


def test_numbers_too_small_to_scale_by_are_refused(cart, refusal):
    assert refusal(cart(limits={"x_min": 0, "x_max": 1e-320})).field == "limits"
    assert refusal(cart(estimator=ESTIMATOR | {"Bd": [0, 1e-320]})).field == "estimator"


def test_a_margin_and_sigma_share_the_room(cart, refusal):
    document = cart(limits={"x_margin": [0.6, 0]}, controller={"sigma": 0.4})
    assert refusal(document).field == "controller.sigma"


def test_a_degenerate_frequency_does_not_trouble_mpct(cart):
    assert load(cart(controller={"kind": "mpct", "w": 0})).tuning.w == 0


@pytest.mark.parametrize("name", ["", "a/b", "..", "a\nb", " a", "\u202ea", "a" * 101, "\ud800"])
def test_a_name_that_would_spoil_a_url_or_a_log_is_refused(cart, name):
    with pytest.raises(ConfigError) as caught:
        from_document(cart(), name)
    assert caught.value.field == "name"
    assert str(caught.value).isprintable()


def lags(n, **controller):
    return {"plant": {"dt": 1, "A": np.eye(n) / 2, "B": np.ones(n)}, "controller": controller}


def test_several_times_a_large_real_problem_is_accepted(refusal):
    assert load(lags(80, kind="periodic", N=750, period=1250)).tuning.period == 1250
    assert load(lags(240, N=450)).tuning.N == 450
    assert refusal(lags(240, N=caps.MAX_HORIZON)).field == "controller.N"
    assert refusal(lags(240, kind="periodic", period=caps.MAX_PERIOD)).field == "controller.period"
    assert refusal(lags(caps.MAX_STATES + 1)).field == "plant.A"


def test_a_huge_or_endless_value_is_refused_before_it_is_copied(cart, refusal):
    endless = []
    endless.append(endless)
    tracemalloc.start()
    try:
        assert "too large" in str(refusal(cart(plant={"A": np.broadcast_to(1, (10**5, 10**5))})))
        assert "nested" in str(refusal(cart(plant={"A": endless})))
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_any_values_give_a_finite_loop_or_a_config_error():
    odd = [None, True, "", "1", [], [[]], {}, [None], 0, -1, 1e-320, 1e308, 10**400, math.nan]
    odd += [1e50, -1e50, 1e-50, 1e20, 1e-20, 3] * 5
    base = load("ball-camera").document
    base["limits"] |= {"E": [[1] * 8], "F": [[1, 1]], "upper": [5], "du_max": [1, 1]}
    base["estimator"]["Bd"] = [[0, 0] for _ in range(8)]
    rng, accepted = random.Random(0), 0
    for _ in range(400):
        document = copy.deepcopy(base)
        for _ in range(rng.randint(1, 3)):
            holder, key = document, rng.choice(list(document))
            while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.9:
                holder = holder[key]
                key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            holder[key] = copy.deepcopy(rng.choice(odd))
        with (
            contextlib.suppress(ConfigError),
            warnings.catch_warnings(action="ignore", category=ConfigWarning),
        ):
            config = from_document(document, "rig")
            json.dumps(config.document, allow_nan=False)
            assert np.isfinite(config.plant.A).all()
            accepted += 1
    assert 20 < accepted < 380

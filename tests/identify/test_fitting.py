"""Models of known plants, from logs that SciPy simulates."""

import numpy as np
import pytest

from mpctrack.identify.doubts import doubts, objections
from mpctrack.identify.fitting import fit_model
from mpctrack.identify.report import tables
from mpctrack.identify.writing import dynamics
from tests.support.logs import hard_log, lags, log_of, noise, response, steps, under_feedback

FORMS = {
    "lag": (([2], lags(30), 7.5), {"gain": 2, "lags": [30], "dead_time": 7.5}),
    "two lags": (([-2], lags(40, 12)), {"gain": -2, "lags": [40, 12]}),
    "mostly dead time": (([2], lags(2), 60), {"gain": 2, "lags": [2], "dead_time": 60}),
    "inverse": (([-30, 2], lags(30, 10)), {"gain": 2, "lags": [30, 10], "leads": [-15]}),
    "oscillating": (
        ([2], [100, 4, 1], 5),
        {"gain": 2, "num": [1], "den": [100, 4, 1], "dead_time": 5},
    ),
    "integrating": (([0.02], [15, 1, 0]), {"gain": 0.02, "lags": [15], "integrator": True}),
    "twice integrating": (([1e-3], [1, 0, 0]), {"gain": 1e-3, "num": [1], "den": [1, 0, 0]}),
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def warned(model, words):
    return any(words in doubt for doubt in doubts(model))


@pytest.mark.parametrize("form", FORMS)
def test_a_channel_gets_its_true_form_and_no_more(form, rng):
    plant, keys = FORMS[form]
    u = steps(rng, 600, 110)
    y = response(u, *plant)
    model = fit_model(log_of(u + 5, y + 50 + noise(rng, 600, 0.01 * y.std())))
    (link,) = model.outputs[0].links
    found = dynamics(link, 1.0)
    assert found == {key: pytest.approx(value, rel=0.06) for key, value in keys.items()}
    assert np.ravel(model.operating_point()) == pytest.approx([5, 50], abs=0.01 * y.std())
    assert model.outputs[0].noise == pytest.approx(0.01 * y.std(), rel=0.1)
    assert doubts(model) == []


def test_coloured_noise_is_not_taken_for_a_channel(rng):
    u = [steps(rng, 600, 70), steps(rng, 600, 50)]
    y = response(u[0], [2], lags(20), 4) + noise(rng, 600, 0.2, 0.95)
    model = fit_model(log_of(u, y))
    real, absent = model.outputs[0].links
    assert abs(real.gain - 2) < real.margin < 0.5
    assert real.block.order == 1
    assert absent.block is None
    assert warned(model, "u2 has no effect")


def test_a_log_that_begins_in_motion_gives_the_true_gain_and_a_true_rest(rng):
    u = steps(rng, 700, 80)
    u, y = u[130:], response(u, [2], lags(60, 10))[130:]
    model = fit_model(log_of(u, y + noise(rng, len(y), 0.01)))
    (u_op,), (y_op,) = model.operating_point()
    assert model.outputs[0].start == "moving"
    assert model.outputs[0].links[0].gain == pytest.approx(2, rel=0.02)
    assert y_op == pytest.approx(2 * u_op, abs=0.02)


def test_a_step_at_the_first_row_is_a_step_from_zero(rng):
    u = np.repeat([0, 70, 30, 90], [1, 150, 150, 150])
    y = 21 + response(u, [0.5], lags(40), 6) + noise(rng, len(u), 0.1)
    model = fit_model(log_of(u[1:], y[1:]))
    assert np.ravel(model.operating_point()) == pytest.approx([0, 21], abs=0.1)


def test_two_resonances_get_four_poles(rng):
    slow, quick = [100, 2, 1], [9, 0.3, 1]
    u = steps(rng, 600, 8)
    y = response(u, np.polyadd(slow, quick), np.polymul(slow, quick))
    model = fit_model(log_of(u, y + noise(rng, 600, 0.03 * y.std())))
    poles = np.sort_complex(model.outputs[0].links[0].block.roots)
    assert poles == pytest.approx(np.sort_complex(np.roots(np.polymul(slow, quick))), abs=2e-3)
    (link,) = model.outputs[0].links
    assert abs(link.gain - 2) < 2 * link.margin < 0.2


@pytest.mark.parametrize("disturbance", ["load", "hum"])
def test_a_disturbance_is_not_taken_for_states(disturbance, rng):
    u, k = steps(rng, 500, 70), np.arange(500)
    added = response(1.0 * (k > 280), [0.8], lags(20)) if disturbance == "load" else np.sin(k) / 3
    model = fit_model(log_of(u, response(u, [2], lags(25), 5) + added + noise(rng, 500, 0.03)))
    (link,) = model.outputs[0].links
    assert link.block.order <= 2
    assert (link.margin > 0.3) == (disturbance == "load")  # only a load leaves the gain in doubt


@pytest.mark.sweep
def test_a_long_log_is_fitted_in_blocks(rng):
    u = steps(rng, 9000, 900)
    y = response(u, [2], lags(200), 80) + noise(rng, 9000, 0.1)
    (output,) = fit_model(log_of(u, y)).outputs
    assert output.links[0].dead_time == pytest.approx(80, abs=2)
    assert output.noise == pytest.approx(0.1, rel=0.1)


@pytest.mark.sweep
def test_true_gains_lie_inside_their_intervals_and_absent_channels_are_not_invented():
    links, gains = [], []
    for log, truth in map(hard_log, range(200, 260)):
        links, gains = [*links, *fit_model(log).outputs[0].links], [*gains, *truth]
    pairs = list(zip(links, gains, strict=True))
    ratios = np.array([abs(link.gain - gain) / link.margin for link, gain in pairs if gain])
    assert np.mean(ratios <= 1) >= 0.9
    assert np.median(ratios) > 0.15  # an exact interval gives 0.34
    assert np.mean([link.block is not None for link, gain in pairs if not gain]) < 0.02


@pytest.mark.parametrize(
    ("den", "pid", "load", "keys"),
    [
        ([20, 1], (2, 0.1, 0), 0.8, {"gain": 1, "lags": [20]}),
        ([15, -1], (3, 0.08, 0), 0.1, {"gain": -1, "lags": [-15]}),
        ([100, 0, 0], (1, 0, 15), 0.02, {"gain": 0.01, "num": [1], "den": [1, 0, 0]}),
    ],
    ids=["a heavy load", "unstable", "two integrators"],
)
def test_a_log_taken_under_feedback_gives_the_plant(den, pid, load, keys, rng):
    model = fit_model(log_of(*under_feedback(rng, [1], den, pid, load)))
    (output,) = model.outputs
    found = dynamics(output.links[0], 1.0)
    assert found == {key: pytest.approx(value, rel=0.3) for key, value in keys.items()}
    assert abs(output.links[0].gain - keys["gain"]) < output.links[0].margin
    assert output.feedback
    assert objections(model) == []


def test_a_log_that_shows_only_the_controller_is_called_so(rng):
    y = noise(rng, 200, 1, 0.9)
    (objection,) = objections(fit_model(log_of(-3 * y, y)))
    assert "only a controller" in objection


def test_an_answer_in_the_same_row_is_found(rng):
    u = rng.choice([-1.0, 1.0], 301)
    model = fit_model(log_of(u[:-1], response(u, [2], lags(2))[1:] + noise(rng, 300, 0.05)))
    assert dynamics(model.outputs[0].links[0], 1.0)["lags"] == pytest.approx([2], rel=0.05)
    assert model.outputs[0].held_out > 90
    assert warned(model, "same row")


def test_a_tank_that_is_not_linear_gets_no_channel_from_its_neighbour(rng):
    u = 1 + np.repeat([[0, 1, 0, -1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1, 0, -1, 0]], 40, axis=1) / 2
    level = [1.0]
    for inflow in u[1, :-1]:
        level.append(level[-1] + (inflow - level[-1] ** 0.5) / 2.5)
    model = fit_model(log_of(u, level + noise(rng, 360, 0.005)))
    neighbour, own = model.outputs[0].links
    assert neighbour.block is None
    low, high = model.uncertainty(1.0)[0]
    assert low * own.gain < 1.5 < 2.5 < high * own.gain  # the gains of its two steps


def test_the_share_of_a_misfit_that_is_noise_is_told(rng):
    u = steps(rng, 400, 60)
    model = fit_model(log_of(u, response(u, [1], lags(10)) + noise(rng, 400, 0.35)))
    (output,) = model.outputs
    assert output.held_out == pytest.approx(output.fit, abs=5)
    assert output.fit < 60
    assert "the rest is mostly sensor noise" in tables(model, 1.0)[1][1]
    assert doubts(model) == []


def test_an_input_that_never_moved_has_no_known_gain(rng):
    u = steps(rng, 300, 60)
    y = response(u, [2], lags(10)) + noise(rng, 300, 0.02)
    model = fit_model(log_of([u, np.full(300, 30.0)], y))
    assert warned(model, "u2 never moved")
    assert model.outputs[0].links[1].margin == np.inf
    assert model.operating_point()[0] == pytest.approx([0, 30])


def test_inputs_that_moved_together_have_no_known_gains(rng):
    u = steps(rng, 300, 60)
    y = response(u, [2], lags(10)) + response(3 * u, [1], lags(20)) + noise(rng, 300, 0.02)
    model = fit_model(log_of([u, 3 * u], y))
    assert warned(model, "u1, u2 moved together")
    assert [link.margin for link in model.outputs[0].links] == [np.inf, np.inf]
    assert "with the other inputs still" in objections(model)[0]


def test_steps_at_different_times_did_not_move_together(rng):
    u = [1.0 * (np.arange(400) > start) for start in (190, 200)]
    y = response(u[0], [2], lags(3)) + response(u[1], [1], lags(5)) + noise(rng, 400, 0.02)
    assert doubts(fit_model(log_of(u, y))) == []


@pytest.mark.parametrize("lag", [150, 3000])
def test_a_test_too_short_to_settle_is_called_so(lag, rng):
    u = 1.0 * (np.arange(200) > 20)
    y = response(u, [2], lags(lag))
    model = fit_model(log_of(u, y + noise(rng, 200, 0.05 * y.std())))
    assert warned(model, "too short")
    assert warned(model, "Step u1 by")

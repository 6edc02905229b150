"""Plants as equations: the grammar, the equilibrium, the linearisation and the true plant."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpctrack import ConfigError
from mpctrack.config import load
from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.simulation.mismatch import true_plant
from mpctrack.simulation.plant import started
from mpctrack.simulation.simulation import Simulation
from plant_sim import Rig, linear_plant
from tests.support.equations import EXPRESSIONS, FOUR_TANKS, REACTOR, TANK, reactor_rates, varied

LINEARISED = varied(REACTOR, controller={"nonlinear": False})


def tank(**plant):
    return varied(TANK, plant=plant, controller={"nonlinear": False})


def test_the_controller_and_the_simulator_read_each_expression_as_python_would():
    definitions = {f"e{i}": text for i, text in enumerate(EXPRESSIONS)}
    document = tank(definitions=definitions, outputs=list(definitions), x_op=0.36, u_op=0.3)
    plant = load(document).plant
    expected = [meaning(0.36) for meaning in EXPRESSIONS.values()]
    slopes = [(f(0.36 + 1e-6) - f(0.36 - 1e-6)) / 2e-6 for f in EXPRESSIONS.values()]
    assert plant.y_op == pytest.approx(expected, rel=1e-12)
    assert Rig(linear_plant(document)).y == pytest.approx(expected, rel=1e-12)
    assert plant.process.C[:, 0] == pytest.approx(slopes, rel=1e-6, abs=1e-8)


def test_definitions_may_come_in_any_order_and_take_any_name():
    definitions = {"lambda": "θ * E", "θ": "sin / pi", "sin": "sqrt(h)", "E": 1, "pi": 2}
    document = tank(definitions=definitions, derivatives={"h": "(q - lambda) / 5"}, states=None)
    assert load(document).plant.process.A[0, 0] == pytest.approx(-0.05)
    assert Rig(linear_plant(document)).x == pytest.approx([1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "q - 0.5 * sqrt(H)",
            "name 'H' at character 16, in \"q - 0.5 * sqrt(>>>H)\"; did you mean",
        ),
        ("q - sin(t)", "cannot use the time"),
        ("q - sqr(h)", "function 'sqr' at character 5"),
        ("q - 2 h", 'character 7, in "q - 2 >>>h"; an operator such as * is missing'),
        ("q - (h", 'in "q - >>>(h"; this bracket is never closed'),
        ("q - h)", "never opened"),
        ("q - h *", "the text ends"),
        ("q - 0,5 * h", "write 0.5"),
        ("q \u2212 h", "plain minus"),
        ("q - atan2(h)", "gives atan2 1 argument"),
        ("q - h * 1e999", "too large"),
        (" ", "is empty"),
        ("__import__('os').getpid()", "unknown function '__import__'"),
        ("h.real", "syntax error"),
        ("q if h else 0", "syntax error"),
        ("q - h * 9^9^9", 'overflows or leaves its domain at character 10, in "q - h * 9>>>^9^9"'),
        ("q - log(h - 2)", "leaves its domain at character 5"),
        ("q - 0.5 - sqrt(h - 1)", "no finite slope in h"),
        ("(" * 5000 + "h" + ")" * 5000, "more than 50 deep"),
        ("-" * 5000 + "h", "more than 50 deep"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_in_an_expression_is_pointed_at(text, words):
    with pytest.raises(ConfigError) as caught:
        load(tank(derivatives={"h": text}))
    assert caught.value.field == "plant.derivatives.h"
    assert words in str(caught.value)
    assert len(str(caught.value)) < 350


@pytest.mark.parametrize(
    ("plant", "field", "words"),
    [
        ({"definitions": {"a": "b", "b": "1 + c", "c": "a"}}, "definitions.a", "a uses b uses c"),
        ({"definitions": {"a": "a"}}, "definitions.a", "circular"),
        ({"definitions": {"q": 1}}, "definitions.q", "also an input"),
        ({"definitions": {"a": True}}, "definitions.a", "is true"),
        ({"derivatives": {"H": "q"}}, "derivatives.H", "did you mean 'h'"),
        ({"derivatives": {"h": "1 + h^2 + q^2"}}, "x_op", "no equilibrium: plant.derivatives.h"),
        ({"derivatives": {"h": "exp(-h) + 0 * q"}}, "x_op", "no equilibrium"),
        ({"derivatives": {"h": "h" + " + h" * 9000}}, "derivatives", "the limit is 30,000"),
        ({"derivatives": {"h": "h - 1 + 0 * q"}}, "derivatives", "not stabilisable"),
        ({"trim": ["h", "q"], "u_op": 0.6}, "trim", "hold fewer signals"),
        ({"trim": ["level"]}, "trim", "not a signal"),
        ({"states": ["h", "g"], "x_op": 1}, "derivatives.g", "is missing"),
        ({"inputs": ["q in"]}, "inputs", "cannot use"),
        ({"outputs": ["flow"]}, "outputs", "no state or definition"),
        ({"A": [[1]]}, "A", "one way"),
        ({"dead_time": 0.5}, "dead_time", "whole samples"),
    ],
)
def test_a_fault_in_the_plant_names_its_key(plant, field, words):
    with pytest.raises(ConfigError, match=words) as caught:
        load(tank(**plant))
    assert caught.value.field == f"plant.{field}"


def test_long_chains_of_definitions_and_terms_take_no_recursion():
    doubling = {f"d{i}": f"(d{i + 1} + d{i + 1}) / 2" for i in range(900)} | {"d900": "h"}
    document = tank(definitions=doubling, derivatives={"h": "q - d0 / 2" + "+0" * 3000})
    assert load(document).plant.process.A[0, 0] == pytest.approx(-0.5)
    assert Rig(linear_plant(document)).x == pytest.approx([1])


@pytest.mark.parametrize(
    ("keys", "h", "q"),
    [
        ({"x_op": 30, "u_op": 0.25}, 0.25, 0.25),
        ({"x_op": 4, "trim": ["h"]}, 4, 1),
        ({"outputs": ["out"], "y_op": 0.3, "trim": ["out"]}, 0.36, 0.3),
        ({"derivatives": {"h": "q - 0.7"}}, 1, 0.7),
    ],
)
def test_the_equilibrium_holds_what_is_trimmed_or_else_the_inputs(keys, h, q):
    document = tank(definitions={"out": "0.5 * sqrt(h)"}, **keys)
    for plant in (load(document).plant, linear_plant(document)):
        assert [*plant.x_op, *plant.u_op] == pytest.approx([h, q], rel=1e-9)


def test_a_drag_whose_chain_rule_divides_by_zero_still_has_its_slope():
    derivatives = {"h": "q - h - h * sqrt(h^2 + q^2)"}
    process = load(tank(derivatives=derivatives, x_op=0, u_op=0)).plant.process
    assert [*process.A[0], *process.B[0]] == pytest.approx([-1, 1], rel=1e-5)


def test_both_true_plants_follow_the_reactor_through_ignition():
    plant = load(LINEARISED).plant
    rig, own, x = Rig(linear_plant(REACTOR)), started(plant, plant.x_op, plant.u_op), plant.x_op
    peak = 0
    for _ in range(20):
        step = solve_ivp(lambda _, x: reactor_rates(x, 310, 350, math), (0, 3), x, rtol=1e-12)
        rig.advance([310])
        own.advance(np.array([310.0]), plant.v_op)
        x, peak = step.y[:, -1], max(peak, x[1])
        assert [*rig.x, *own.x] == pytest.approx([*x, *x], rel=1e-4, abs=1e-5)
    assert peak > 420


def test_dead_time_and_feedthrough_are_alike_in_both_true_plants():
    document = tank(definitions={"net": "q - h / 2"}, outputs=["net"], dead_time=2)
    plant = load(document).plant
    rig, own = Rig(linear_plant(document)), started(plant, plant.x_op, plant.u_op)
    seen = []
    for _ in range(5):
        seen.append(rig.y[0])
        assert own.outputs(plant.v_op) == pytest.approx(rig.y, abs=1e-8)
        rig.advance([0.9])
        own.advance(np.array([0.9]), plant.v_op)
    assert seen[:3] == pytest.approx([0, 0, 0], abs=1e-9)
    assert seen[3] > 0.3


def test_a_wrong_gain_and_dead_time_apply_to_the_equations():
    config = load(tank(derivatives={"h": "q - 0.5"}, dead_time=1))
    plant = true_plant(config, config.plant, np.array([2.0]), np.array([1.25]))
    own = started(plant, plant.x_op, plant.u_op)
    for _ in range(3):
        own.advance(np.array([0.6]), plant.v_op)
    assert own.x == pytest.approx([1 + 2 * 0.1 * (3 - 1.25)])


def test_a_simulation_shows_the_linearised_reactor_running_away():
    simulation = Simulation(*aim(Design(load(LINEARISED)), {"x": {"T": 370}}))
    simulation.advance(40)
    assert simulation.run().signals[:, 1].max() > 410


def test_a_linearised_loop_leaves_no_offset_in_its_outputs():
    config = load(varied(FOUR_TANKS, controller={"nonlinear": False}, estimator={}))
    simulation = Simulation(*aim(Design(config), {"y": [10, 11]}))
    simulation.advance(400)
    assert simulation.run().signals[-1, :2] == pytest.approx([10, 11], abs=0.01)


def test_without_the_extra_the_error_gives_the_pip_line():
    code = f"import sys; sys.modules['casadi'] = None; import mpctrack; mpctrack.load({TANK!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ConfigError: plant.derivatives needs" in done.stderr
    assert "pip install 'mpctrack[nonlinear]'" in done.stderr

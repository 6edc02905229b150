"""What a firmware's author relies on, beyond the moves."""

import re
import subprocess

import numpy as np
import pytest

import mpctrack
from mpctrack.codegen import names
from mpctrack.errors import Error
from tests.support.generated import STRICT, Generated, compile_c
from tests.support.plants import ball, resting


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    with Generated(ball(limits={"du_max": [0.07, 0.03]}), tmp_path_factory.mktemp("ball")) as c:
        yield c


@pytest.fixture
def c(built):
    built.init()
    return built


def drive(c, x, steps):
    """Returns the statuses, the moves and the last state."""
    plant, statuses, moves = c.config.plant, [], []
    for _ in range(steps):
        status, u = c.move(x)
        x = plant.A @ x + plant.B @ u
        statuses.append(status)
        moves.append(u)
    return statuses, np.array(moves), x


def test_optimised_code_has_no_warning_no_global_state_and_calls_only_mathematics(built, tmp_path):
    compile_c(*STRICT, "-O2", "-c", built.files.code, "-o", tmp_path / "loop.o")
    listing = subprocess.run(
        ["nm", tmp_path / "loop.o"], capture_output=True, text=True, check=True
    )
    symbols = [line.split()[-2:] for line in listing.stdout.splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    assert all(name.startswith("loop_") for kind, name in symbols if kind == "T")
    library = {"sqrt", "sin", "cos", "sincos", "nextafter", "memset", "memcpy", "memmove"}
    assert {name for kind, name in symbols if kind == "U" and name[0] != "_"} <= library


def test_a_build_that_would_ignore_nan_is_refused(built):
    with pytest.raises(AssertionError, match="without -ffast-math"):
        compile_c("-ffast-math", "-fsyntax-only", built.files.code)


def test_beyond_the_cap_it_plays_the_plan_and_then_recovers(c):
    c.set_reference(resting(0.25, -0.2), None)
    _, _, x = drive(c, resting(), 1)
    needed, plan = c.iterations(), np.zeros((c.sizes["PLAN_ROWS"], 2))
    c.plan(plan)
    c.set_max_iterations(0)
    c.set_reference(resting(-0.25, 0.2), None)
    statuses, moves, x = drive(c, x, 4)
    assert statuses == ["fallback"] * 4
    np.testing.assert_array_equal(moves, plan[1:5])
    assert c.alarms(-1) == 64
    c.set_max_iterations(c.sizes["MAX_ITERATIONS"])
    assert drive(c, x, 1)[0] == ["optimal"]
    for cap, status in ((needed, "optimal"), (needed - 1, "fallback")):
        c.init()
        c.set_max_iterations(cap)
        c.set_reference(resting(0.25, -0.2), None)
        assert c.move(resting())[0] == status


def test_a_long_fallback_follows_the_same_artificial_reference_as_python(c):
    python, reference = mpctrack.Controller(c.config), resting(0.25, -0.2)
    python.set_reference({"x": reference})
    c.set_reference(reference, None)
    for x in [resting(), *[resting(1e30)] * 60]:
        move, (status, u) = python.step(x), c.move(x)
        assert status == move.status
        np.testing.assert_allclose(u, move.u, atol=1e-5)
    assert status == "fallback"
    assert abs(u).max() > 1e-3


def test_any_reading_gives_a_legal_move_and_does_no_lasting_harm(c):
    rng, last = np.random.default_rng(0), np.zeros(2)
    for _ in range(150):
        x = rng.normal(size=8) * 10.0 ** rng.integers(-3, 9)
        x[rng.integers(8)] = rng.choice([0.0, 0.0, np.nan, np.inf, -np.inf, 1e308, 5e-324])
        status, u = c.move(x)
        assert np.all(abs(u) <= 0.1)
        assert np.all(abs(u - last) <= [0.07, 0.03])
        assert status == "fallback" or abs(x).max() < 1e300
        last = u
    statuses, _, x = drive(c, resting(0.1), 80)
    assert statuses[-1] == "optimal"
    assert abs(x).max() < 1e-3


def test_single_precision_keeps_the_limits_to_the_last_bit(tmp_path):
    config = {
        "plant": {"dt": 1, "A": [[0.9]], "B": [[0.1]]},
        "limits": {"u_min": [-0.1], "u_max": [0.1], "du_max": [0.03]},  # floats round these up
        "controller": {"N": 3, "Q": [1], "R": [1e-3], "terminal": "lqr"},
    }
    with Generated(config, tmp_path, single=True) as c:
        moves = np.array(
            [c.move([x])[1][0] for x in [*np.linspace(1, 2, 15), *np.linspace(-1, -2, 15)]]
        )
    assert abs(moves).max() == 0.1
    assert 0.0299 < abs(np.diff(moves)).max() <= 0.03


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_bad_set_point_is_refused_and_changes_nothing(c, bad):
    assert c.set_reference(resting(0.1), None) == 0
    assert c.set_reference(resting(-0.1, bad), None) == -1
    assert c.set_reference(resting(-0.1), [0.0, bad]) == -1
    assert c.set_reference(None, None) == -1
    assert c.set_applied([np.nan, 0.0]) == -1
    np.testing.assert_allclose(drive(c, resting(), 80)[2], resting(0.1), atol=1e-3)


def test_an_alarm_names_its_signal(c):
    for k in range(10):
        c.move(resting(0.0, 0.5 + k * 1e-3))
    index = int(re.search(r"(\d) p2[^\n]*\n#define loop_ALARMED", c.files.header.read_text())[1])
    assert [bool(c.alarms(i) & 8) for i in range(8)] == [i == index for i in range(8)]


@pytest.mark.parametrize(
    ("name", "prefix"),
    [("ball-camera", "ball_camera"), ("2nd", "loop_2nd"), ("Kühler", "Kuhler"), ("炉", "loop"),
     ("../a;int b", "a_int_b"), ("_x__y_", "x_y")],
)  # fmt: skip
def test_any_name_becomes_an_identifier(name, prefix):
    assert names.prefix(name) == prefix


def test_a_name_that_would_hide_a_system_header_is_refused():
    with pytest.raises(Error, match=r"math\.h would hide"):
        names.prefix("math")

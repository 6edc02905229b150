import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import mpctrack
from mpctrack.analysis import metrics
from mpctrack.analysis.comparison import compare, contenders
from mpctrack.config import PRESETS
from mpctrack.simulation.step import trial
from tests.support.simulated import rows_of, simulated

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_comparison_gives_the_figures_that_cvxpy_and_clarabel_gave(command):
    known = {
        "mpct N=15": (30.04, 0.1, 30),
        "mpct N=8": (44.97, 0.0563, 52),
        "hmpc N=8 w=0.3254": (30.5, 0.1, 32),
        "periodic N=8 period=15": (30.05, 0.1, 28),
    }
    done = command(
        *("simulate", "ball", "p1=0.25", "p2=0.15", "--start=p1=-0.2", "--start=p2=-0.1"),
        *(f"--compare={each}" for each in ("mpct:15", "mpct:8", "hmpc", "periodic:8:period=15")),
        *("--steps=150", "--band=0.005", "--show=v1", "--out=a/b"),
    )
    rows = rows_of("a/b/ball-simulation.csv")
    for name, (cost, speed, settled) in known.items():
        assert re.search(rf"{name} +{cost} +\S+ s \(sample {settled}\) +none +150 opt", done.out)
        speeds = [float(row["v1"]) for row in rows if row["controller"] == name]
        assert max(speeds) == pytest.approx(speed, abs=1e-4)


def test_a_preset_alone_is_enough(command):
    done = command("simulate", "ball")
    assert (done.code, done.err) == (0, "")
    assert "Wrote ball-simulation.png and ball-simulation.csv" in done.out
    assert imread("ball-simulation.png").std() > 0.01
    assert float(rows_of("ball-simulation.csv")[-1]["p1"]) == pytest.approx(0.2)


@pytest.mark.parametrize(
    "source", [*PRESETS, *sorted(EXAMPLES.glob("*.toml"))], ids=lambda s: Path(s).stem
)
def test_the_default_step_moves_the_plant_and_settles_within_its_limits(source):
    result = simulated(source)
    assert result.settled_at(result.first) > 0
    assert metrics.worst_violation(result.first) is None


def test_the_default_step_does_not_depend_on_units(cart):
    metres = trial(mpctrack.load(cart)).reference()["x"]["p"]
    cart["plant"]["A"][0][1] = 1000
    cart["limits"] |= {"x_min": [-2000, -1], "x_max": [2000, 1]}
    cart["controller"]["Q"][0] = 1e-5
    assert trial(mpctrack.load(cart)).reference()["x"]["p"] == pytest.approx(1000 * metres)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_plant_without_limits_settles(cart, solver):
    result = simulated({"plant": cart["plant"], "controller": {"solver": solver}})
    assert result.settled_at(result.first) > 0


def test_a_delay_shifts_the_motion(cart):
    prompt = simulated(cart, steps=40).first.signals
    cart["controller"]["delay"] = 3
    np.testing.assert_allclose(simulated(cart, steps=43).first.signals[3:], prompt, atol=1e-8)


def test_the_deadline_has_no_say(cart):
    cart["controller"]["deadline"] = 1e-9
    assert set(simulated(cart).first.statuses) == {"optimal"}


def test_a_slow_run_is_made_longer_until_it_settles(cart):
    cart["limits"] |= {"x_max": [2, 0.05]}
    result = simulated(cart, {"x": {"p": 1.5}})
    assert 290 < result.settled_at(result.first) < len(result.first.signals) == 600


def test_a_run_that_diverges_is_cut_short():
    plant = {"dt": 1, "A": [[10]], "B": [[1]]}
    result = simulated({"plant": plant, "limits": {"u_min": [-1], "u_max": [1]}}, start=[5.0])
    assert result.first.diverged
    assert (result.settled_at(result.first), metrics.cost(result.first)) == (None, np.inf)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ([1.95, 0, 0], None),  # inside the margin only
        ([-2.5, 0, 0], (0.5, "p", 2)),
        ([-2.5, 1.3, 0], (0.3, "v", 2)),  # the larger share
        ([1.9, 0.9, 0], (0.3, "coupled row 1", 2)),
        ([0, 0, 0.7], (0.2, "step of a", 2)),
    ],
)
def test_the_worst_violation_names_its_limit(cart, row, expected):
    cart["limits"] |= {"du_max": [0.5], "x_margin": [0.1, 0], "E": [[1, 1]], "upper": [2.5]}
    run = replace(simulated(cart, steps=3).first, signals=np.array([[0, 0, 0], [0, 0, 0], row]))
    assert metrics.worst_violation(run) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        (
            "r.csv",
            "p\n" + "\n".join(str(0.1 * np.sin(np.pi * k / 10)) for k in range(20)),
            "periodic",
        ),
        ("r.toml", f'kind = "harmonic"\nw = {np.pi / 10}\nsin.x.p = 0.1', "hmpc"),
        (
            "r.json",
            json.dumps({"kind": "harmonic", "sin": {"x": {"p": 0.1}}}),
            f"hmpc:w={np.pi / 10}",
        ),
    ],
    ids=["csv", "toml", "json"],
)
def test_a_moving_reference_is_followed_in_phase(command, cart, name, text, kind):
    cart["controller"]["delay"] = 2
    Path("cart.json").write_text(json.dumps(cart))
    Path(name).write_text(text)
    assert command("simulate", "cart.json", "--file", name, "--compare", kind, "--show=p").code == 0
    for row in rows_of("cart-simulation.csv")[-20:]:
        assert float(row["p"]) == pytest.approx(0.1 * np.sin(np.pi * int(row["k"]) / 10), abs=1e-6)


def test_names_stay_text(command, cart):
    cart["plant"] |= {"states": ["=1+1", "$\\bad{$ [/b] \u6c34"], "inputs": ["time"]}
    Path("cart.json").write_text(json.dumps(cart | {"name": "[red]$x^$"}))
    done = command("simulate", "cart.json", "--steps=5")
    assert (done.code, done.err) == (0, "")
    assert "[red]$x^$-simulation.png" in done.out
    header = [*rows_of("[red]$x^$-simulation.csv")[0]]
    assert header[2:] == [
        "time_",
        "'=1+1",
        cart["plant"]["states"][1],
        "time",
        "status",
        "'=1+1_ref",
    ]


@pytest.mark.parametrize("role", ["reference", "matrix"])
def test_an_input_is_never_overwritten(command, cart, role):
    precious = Path("cart-simulation.csv")
    precious.write_text(text := "p\n0\n0.1\n" if role == "reference" else "0\n1\n")
    if role == "matrix":
        cart["plant"]["B"] = precious.name
    Path("cart.json").write_text(json.dumps(cart))
    more = ["--compare=periodic", "--file", precious.resolve()] if role == "reference" else []
    done = command("simulate", "cart.json", *more)
    assert "would be overwritten" in done.err
    assert precious.read_text() == text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate bal", "ball"),
        ("simulate ball p3=1", "p3"),
        ("simulate ball p1", "p1=0.2"),
        ("simulate ball p1=1 --file path.csv", "not both"),
        ("simulate ball --file none.json", "none.json"),
        ("simulate ball --file path.csv", "--compare periodic"),
        ("simulate ball --start alpha1=1", "not a state"),
        ("simulate ball --start p1=1e300", "too far"),
        ("simulate ball --show p", "not a signal"),
        ("simulate ball --compare mpc:8", "--compare mpc:8"),
        ("simulate ball --compare mpct:0", "controller.N"),
        ("simulate ball --compare mpct:8:9", "write it like"),
        ("simulate ball --compare 8 --compare hmpc", "twice"),
        ("simulate ball --steps 0", "--steps"),
        ("simulate ball --band nan", "--band"),
        ("simulate ball --out path.csv", "is a file"),
        ("simulate ball --noise -1", "negative"),
        ("simulate ball --noise 1,2", "one each for p1"),
        ("simulate ball --bias q=1", "'q'"),
        ("simulate ball --gain inf", "not a number"),
        ("simulate ball --dead-time 2", "no dead time"),
        ("simulate ball --load alpha1=1", "SAMPLE:VALUES"),
        ("simulate ball --load 5:p1=1", "alpha1"),
        ("simulate ball --load 50:0.1 --steps 20", "sample 50"),
        ("simulate ball --measured 5:1", "has none"),
        ("simulate ball --forecast 5", "has none"),
        ("simulate ball --plant none.toml", "none.toml"),
        ("check ball p3=1", "p3"),
        ("reproduce --out path.csv", "is a file"),
        ("check none.toml", "none.toml"),
    ],
)
def test_a_mistake_ends_in_one_line_and_writes_nothing(command, words, cause):
    Path("path.csv").write_text("p1\n0\n0.1\n")
    done = command(*words.split())
    assert done.code != 0
    assert done.err.count("\n") == 1
    assert cause in done.err
    assert list(Path().iterdir()) == [Path("path.csv")]


def test_a_violent_move_does_not_widen_the_band_and_shows_as_overshoot(command):
    plant = {"dt": 1, "continuous": True, "A": [[-0.1, 0], [0, -0.0666667]], "B": [[0.2], [0.2]]}
    lags = {"plant": plant, "limits": {"u_max": -2}, "controller": {"terminal": "equality"}}
    Path("lags.json").write_text(json.dumps(lags))
    out = command("simulate", "lags.json", "x1=1", "--show=x1").out
    x1 = np.array([float(row["x1"]) for row in rows_of("lags-simulation.csv")])
    assert "settling band  x1=0.08\n" in out  # 2% of the way from 0 to -4
    assert f"(sample {np.flatnonzero(abs(x1 + 4.0004) > 0.08)[-1] + 1})" in out
    assert f"x1 by {-4 - x1.min():.3g} at sample 1" in out
    assert x1.min() < -60


def test_a_broken_output_limit_is_named_with_its_unit(command, oven):
    Path("oven.json").write_text(json.dumps(oven))
    out = command("simulate", "oven.json", "T=69", "--load=80:T=6", "--show=T").out
    assert re.search(r"T by 5 C at sample 8\d +\d+ optimal", out)
    assert re.search(r"from sample +alarm\nmpct N=\d+ terminal=lqr +8\d +\w+ +.*T", out)


def test_a_compared_weight_is_not_undone_by_choosing_the_others_again(oven):
    loops = contenders(mpctrack.load(oven), ["lqr", "Rdu=0.01"], {"y": {"T": 21}})
    usual, calm = (run.signals[0, 0] for run in compare(loops, steps=1).runs.values())
    assert calm < usual / 5


def test_costs_by_different_weights_are_said_to_differ(command, cart):
    Path("cart.json").write_text(json.dumps(cart))
    words = "simulate", "cart.json", "--steps=3", "--show=p", "--compare=equality"
    assert "those differ" in command(*words, "--compare=R=1").out
    assert "those differ" not in command(*words, "--compare=lqr").out

"""`mpctrack identify`, from a file to a config."""

import re
import tomllib

import numpy as np
import pytest

import mpctrack
from mpctrack.identify.fitting import fit_model
from mpctrack.identify.grid import on_grid
from mpctrack.identify.log import Signal
from mpctrack.identify.reading import read_log
from mpctrack.identify.writing import config_text, sample_time
from tests.support.daemon import command
from tests.support.logs import lags, log_of, noise, response, steps

PERIOD = 0.5


def replayed(plant, u):
    """The first output of a config's plant from its operating point, by SciPy."""
    u = np.column_stack([plant["u_op"], u])
    parts = [
        (
            plant["inputs"].index(c["input"]),
            c["gain"] * np.atleast_1d(c.get("num", lags(*c.get("leads", [])))),
            c.get("den", np.append(lags(*c.get("lags", [])), [0] * c.get("integrator", 0))),
            c.get("dead_time", 0),
        )
        for c in plant["channels"]
    ]

    def per_sample(polynomial):
        return polynomial / PERIOD ** np.arange(len(polynomial))[::-1]

    responses = (response(u[j], per_sample(n), per_sample(d), t / PERIOD) for j, n, d, t in parts)
    return plant["y_op"][0] + sum(responses)[1:]


PLANTS = {
    "two inputs": [([-0.3, 0.02], [10, 1, 0], 0), ([2], [25, 2, 1], 4)],
    "two resonances": [([109, 2.3, 2], np.polymul([100, 2, 1], [9, 0.3, 1]), 0)],
}


@pytest.mark.parametrize("kind", PLANTS)
def test_the_config_alone_simulates_the_log(kind):
    rng = np.random.default_rng(0)
    u = np.array([1000 + steps(rng, 500, 25) for _ in PLANTS[kind]])
    y = 1e5 + sum(response(row, *part) for row, part in zip(u, PLANTS[kind], strict=True))
    signals = Signal('a "1"', "m³/h"), Signal("b\\"), Signal("y")
    values = np.vstack([u, y + noise(rng, 500, 0.02)])
    log = on_grid(
        signals[: len(u)], signals[2:], [(PERIOD * np.arange(500), row) for row in values]
    )
    config = tomllib.loads(config_text(fit_model(log), PERIOD, "log\n[x]", ["a\ndoubt"]))
    assert np.abs(replayed(config["plant"], u) - y).max() < 0.03 * y.std()
    move = mpctrack.Controller(mpctrack.load(config)).step(y=config["plant"]["y_op"])
    assert move.status == "optimal"
    assert move.u == pytest.approx(config["plant"]["u_op"], abs=0.01)
    assert config["plant"]["units"] == {'a "1"': "m³/h"}
    assert config["limits"]["u_min"] == pytest.approx(u.min(axis=1), abs=1e-3)
    assert config["limits"]["u_max"] == pytest.approx(u.max(axis=1), abs=1e-3)


def test_a_dead_time_of_very_many_samples_gets_a_slower_loop():
    u = 1.0 * (np.arange(1500) > 50)
    model = fit_model(log_of(u, response(u, [1], lags(100), 400)))
    assert [sample_time(model, asked) for asked in (None, 1, 2)] == [5, 5, 2]


@pytest.fixture
def identify(tmp_path):
    rng = np.random.default_rng(0)
    u = steps(rng, 200, 40)
    columns = [np.arange(200), u, 0 * u, response(u, [2], lags(8)), noise(rng, 200, 1)]
    np.savetxt(tmp_path / "log.csv", np.transpose(columns), header="t u idle y hiss")
    return lambda *more: command("identify", "log.csv", "--out", "a.toml", *more, cwd=tmp_path)


def test_it_writes_a_config_and_a_plot_and_keeps_an_edited_config(identify, tmp_path):
    (tmp_path / "a.toml").write_text("# edited")
    result = identify("--inputs", "u,idle", "--outputs", "hiss,y", "--dt", "2")
    assert result.returncode == 0, result.stderr
    assert "lag 8 s" in result.stdout
    assert "warning: idle never moved" in result.stderr
    assert (tmp_path / "a.toml.1.bak").read_text() == "# edited"
    assert (tmp_path / "a-fit.png").read_bytes().startswith(b"\x89PNG")
    text = (tmp_path / "a.toml").read_text()
    assert "REVIEW" in text
    assert tomllib.loads(text)["plant"]["dt"] == 2
    controller = mpctrack.Controller(mpctrack.load(tmp_path / "a.toml"))
    controller.set_reference({"y": {"y": 1}})
    u, idle = controller.step(y=[0, 0]).u
    assert (u > 0.1, idle) == (True, 0)


def test_noise_alone_gives_no_config(identify, tmp_path):
    result = identify("--inputs", "u", "--outputs", "hiss")
    assert result.returncode == 1
    assert "no response to any input" in result.stderr
    assert not (tmp_path / "a.toml").exists()
    assert result.stdout.startswith("This model is not good enough to close a loop on")
    assert re.search(r"Step u by \d.*hold it for \d", " ".join(result.stdout.split()))


def test_a_measured_disturbance_and_the_sensors_habits_reach_a_config_that_loads(tmp_path):
    rng = np.random.default_rng(0)
    heat, outside = steps(rng, 400, 60), 5 + noise(rng, 400, 1, 0.95)
    room = 20 + response(heat, [3], lags(15)) + response(outside, [0.8], lags(15))
    read = np.repeat(np.round((room + noise(rng, 400, 0.05))[::4], 1), 4)
    columns = np.transpose([60 * np.arange(400), heat, outside, read])
    np.savetxt(tmp_path / "log.csv", columns, header="t,heat (k\x07W),outside,room", delimiter=",")
    model = fit_model(read_log(tmp_path / "log.csv", ["heat"], ["room"], measured=["outside"]))
    config = tomllib.loads(config_text(model, sample_time(model), "log", []))
    gains = {channel["input"]: channel["gain"] for channel in config["plant"]["channels"]}
    assert gains == pytest.approx({"heat": 3, "outside": 0.8}, rel=0.05)
    assert config["sensors"] == {"room": {"resolution": 0.1, "period": 240}}
    assert config["uncertainty"] == {"gain": [0.7, 1.4], "lag": 60}
    assert list(mpctrack.load(config).plant.measured) == ["outside"]

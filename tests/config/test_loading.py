import json
import math
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from mpctrack import ConfigError, load
from mpctrack.config import PRESETS, from_document, parse_reference, read_reference, retuned

EXAMPLES = Path(__file__).parents[2] / "examples"
CART = "[plant]\r\ndt = 1 # durée\r\nA = [[1, 1], [0, 1]]\r\nB = [[0], [1]]\r\n"


@pytest.mark.parametrize("source", [*PRESETS, *sorted(EXAMPLES.glob("*.toml"))], ids=str)
def test_a_document_is_strict_json_that_loads_to_the_same_loop(source):
    config = load(source)
    again = from_document(json.loads(json.dumps(config.document, allow_nan=False)), config.name)
    assert config.name == Path(source).stem
    assert again.document == config.document
    for part in ("plant", "limits", "tuning", "sensors"):
        if getattr(config, part) is not None:
            np.testing.assert_equal(asdict(getattr(again, part)), asdict(getattr(config, part)))


def test_the_example_path_fits_the_ball():
    plant = load("ball").plant
    request = parse_reference(read_reference(EXAMPLES / "figure_of_eight.csv", plant), plant)
    phase = 2 * np.pi * np.arange(50) / 50
    np.testing.assert_allclose(request.reference.table[:, 4], 0.03 * np.sin(2 * phase), atol=1e-6)


def test_the_ball_is_sampled_exactly():
    plant, g, h = load("ball").plant, 5 / 7 * 9.81, 0.2
    np.testing.assert_allclose(plant.A[0, :4], [1, h, g * h**2 / 2, g * h**3 / 6])
    np.testing.assert_allclose(plant.B[4:, 1], [g * h**4 / 24, g * h**3 / 6, h**2 / 2, h])


@pytest.mark.parametrize("preset", [name for name in PRESETS if name != "ball-nonlinear"])
def test_every_linear_preset_can_switch_to_every_kind(preset):
    for kind in ("standard", "mpct", "periodic", "hmpc"):
        tuning = retuned(load(preset), {"kind": kind}).tuning
        assert (tuning.kind, tuning.w, tuning.period) == (kind, 0.3254, 25)


def test_a_plant_alone_is_a_whole_config():
    config = load({"plant": {"dt": 2, "A": 0.5, "B": 1}})
    assert (config.name, config.plant.states, config.plant.inputs) == ("loop", ("x1",), ("u1",))
    assert (config.tuning.kind, config.tuning.N, config.tuning.deadline) == ("hmpc", 10, 1.0)
    assert config.limits.x_max == [math.inf]
    assert config.limits.E.shape == (0, 1)
    assert config.document == {"name": "loop", "plant": {"dt": 2, "A": 0.5, "B": 1}}


def test_default_offset_weights_follow_the_horizon_and_kind(cart):
    config = load(cart(controller={"S": 7}))
    longer = retuned(config, {"N": 8.0}).tuning
    periodic = retuned(config, {"kind": "periodic", "period": 4}).tuning
    assert (longer.N, longer.T[0, 0], longer.Th[0, 0], longer.Sh[0, 0]) == (8, 80, 80, 7)
    assert (periodic.T[0, 0], periodic.S[0, 0]) == (10, 7)
    assert retuned(config, {"S": None}).tuning.S[0, 0] == 2.5
    assert config.document["controller"] == cart(controller={"S": 7})["controller"]


@pytest.mark.parametrize("changes", [{"n": None}, {"N": 0}, [], None])
def test_a_bad_change_is_refused(cart, changes):
    with pytest.raises(ConfigError, match="controller"):
        retuned(load(cart()), changes)


def test_infinite_and_null_bounds_are_the_same(cart):
    config = load(cart(limits={"x_min": [-math.inf, None], "u_max": math.inf, "du_max": 0.5}))
    assert config.document["limits"]["x_min"] == [None, None]
    assert [*config.limits.x_min, *config.limits.u_max] == [-math.inf, -math.inf, math.inf]
    assert config.limits.du_max == [0.5]


def test_either_coupling_matrix_is_enough(cart):
    limits = load(cart(limits={"F": [[2]], "upper": [1]})).limits
    np.testing.assert_equal([limits.E, limits.lower], [[[0, 0]], [-math.inf]])
    np.testing.assert_equal(load(cart(limits={"E": [1, 1], "lower": 0})).limits.F, [[0]])


def test_an_estimator_needs_only_its_noise(cart):
    sensors = load(cart(plant={"x_op": [0.5, 0]}, estimator={"measurement_std": 0.1})).sensors
    np.testing.assert_equal([sensors.C, sensors.y_op], [np.eye(2), [0.5, 0]])
    assert (sensors.Bd.shape, sensors.Cd.shape, sensors.process_std) == ((2, 0), (2, 0), None)


def test_a_disturbance_is_sampled_with_a_continuous_plant(cart):
    plant = {"continuous": True, "A": [[0, 1], [0, 0]], "B": [0, 1]}
    config = load(cart(plant=plant, estimator={"C": [1, 0], "measurement_std": 1, "Bd": [0, 3]}))
    np.testing.assert_allclose(config.sensors.Bd, [[0.06], [0.6]])
    assert config.document["estimator"]["Bd"] == [0, 3]


def test_numpy_values_stand_anywhere_and_are_copied(cart):
    A = np.array([[1, 0.2], [0, 1]])
    plant = {"A": A, "states": np.array(["p", "v"]), "x_op": np.zeros((2, 1)), "inputs": ("a",)}
    controller = {"N": np.int64(5), "Q": np.array([10, 1]), "R": np.float32(0.5)}
    config = load(cart(plant=plant, controller=controller))
    A[0, 0] = 9
    assert config.document == load(cart(plant={"x_op": [0, 0]})).document
    assert config.plant.A[0, 0] == 1


def test_a_document_from_the_network_cannot_name_a_file(cart):
    document = cart(plant={"A": str(EXAMPLES / "two_tanks_A.csv")})
    assert load(document).plant.A[1, 1] == -0.02
    with pytest.raises(ConfigError, match=r"plant\.A .* cannot be named"):
        from_document(document, "rig")
    with pytest.raises(ConfigError, match="table"):
        from_document("ball", "rig")
    with pytest.raises(ConfigError, match="cannot be named"):
        retuned(load(cart()), {"Q": document["plant"]["A"]})


def test_the_name_of_the_route_replaces_the_documents():
    assert from_document(load("ball").document, "copy").document["name"] == "copy"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_config_loads_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "Banc d'essai n° 2 é.TOML"
    path.write_bytes(CART.encode(encoding))
    config = load(path)
    assert (config.name, config.plant.A.tolist()) == (path.stem, [[1, 1], [0, 1]])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.json", b'{"plant": {"dt": 1, "dt": 2}}', "'dt' twice"),
        ("a.json", b'{"plant": {"dt": 1,}}', "not valid JSON.*line 1"),
        ("a.json", b"[" * 100_000, "nested"),
        ("a.json", b"[1]", "table"),
        ("a.toml", b"[plant]\ndt = 0,2", "line 2.*'dt = 0,2'"),
        ("a.toml", "name = \u201crig\u201d".encode(), "ASCII"),
        ("a.toml", 'name = "é"'.encode("cp1252"), "name.*UTF-8"),
        ("a.toml", b"", "empty"),
        ("a.toml", CART.replace("dt = 1", "dt = -1").encode(), "plant.dt is -1; give"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ConfigError, match=f"{name}: .*{words}"):
        load(tmp_path / name)


def test_a_missing_source_is_explained(tmp_path, refusal):
    assert "did you mean 'ball-mpct'?" in str(refusal("ball_mpct"))
    assert "gone.toml: cannot be read" in str(refusal(tmp_path / "gone.toml"))
    assert "cannot be read" in str(refusal(tmp_path))

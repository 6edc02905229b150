"""A program that was written against a release keeps working."""

import numpy as np
import pytest

import mpctrack
from tests.release import interface
from tests.release.closed_loop import RELEASES, document, released
from tests.release.plants import Plant
from tests.release.scenarios_0_1 import SCENARIOS
from tests.release.serving import drive, released_client, serve


@pytest.fixture(scope="module")
def daemon():
    with serve() as daemon:
        yield daemon


def lost(name, now, releases=RELEASES):
    return [
        f"{release}, {subject}: {fact}"
        for release in releases
        for subject, facts in released(release, name).items()
        for fact in facts
        if fact not in now.get(subject, ())
    ]


def test_every_flag_remains():
    assert lost("flags", interface.flags()) == []


def test_every_python_name_and_parameter_remains():
    assert lost("python", interface.python()) == []


def test_the_header_of_generated_code_keeps_its_functions_and_constants(tmp_path):
    assert lost("header", interface.header(tmp_path), RELEASES[1:]) == []


def test_a_presets_signals_can_be_renamed_without_touching_its_units():
    tables = mpctrack.load("ball").document
    renamed = mpctrack.load(tables | {"plant": tables["plant"] | {"inputs": ["a", "b"]}})
    assert renamed.plant.inputs == ("a", "b")
    assert set(renamed.plant.units) == set(renamed.plant.states)


def test_every_field_of_every_reply_and_route_remains(daemon):
    assert lost("service", interface.service(daemon)) == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_client_gets_the_released_moves_and_recovers_its_run(daemon, release):
    package, scenario = released_client(release), SCENARIOS["two-tanks-delay"]
    config = document(scenario.config, scenario.changes)
    daemon.http.put("/v1/loops/old", json=config).raise_for_status()
    daemon.http.put("/v1/loops/old/reference", json=scenario.references[0]).raise_for_status()
    plant = Plant(config, scenario.load)
    with package.Client(daemon.endpoint, "old", timeout=60) as client:
        moves = drive(client, plant, 15, skipped=scenario.lost)
        with pytest.raises(package.RefusedError, match="bad_request"):
            client.step(y=[0.25, 0.25])
        with package.Client(daemon.endpoint, "old", timeout=60) as stray:
            stray.step(y=[0.25], k=500)
        moves += drive(client, plant, 15)
    answered = np.delete(moves, scenario.lost, axis=0)
    pinned = released("0.1", "moves")["two-tanks-delay"]["u"]
    np.testing.assert_allclose(answered, pinned[: len(answered)], rtol=0, atol=1e-6)

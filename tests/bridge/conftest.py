import asyncio
import json
import tomllib
from pathlib import Path

import pytest

from mpctrack.bridge.settings import read_settings
from tests.support.daemon import Daemon

EXAMPLES = Path(__file__).parents[2] / "examples" / "plc"


@pytest.fixture(scope="session")
def tank():
    return tomllib.loads((EXAMPLES / "tank.toml").read_text())


@pytest.fixture(scope="session")
def daemon():
    with Daemon(EXAMPLES / "tank.toml", token="secret") as daemon:
        yield daemon


@pytest.fixture(scope="module")
def run():
    """Runs a coroutine. Connections and servers live on between calls."""
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def bridge_file(tmp_path):
    def write(**keys):
        path = tmp_path / "bridge.json"
        path.write_text(
            json.dumps({key: value for key, value in keys.items() if value is not None})
        )
        return path

    return write


@pytest.fixture
def settings(bridge_file):
    return lambda **keys: read_settings(bridge_file(**keys))

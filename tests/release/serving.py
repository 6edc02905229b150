"""A daemon and the released client, reached only as a user reaches them."""

import contextlib
import importlib
import os
import re
import subprocess
import sys
import tempfile
import time
from types import SimpleNamespace
from unittest import mock

import httpx

from tests.release.closed_loop import DATA

VARIABLES = {k: v for k, v in os.environ.items() if not k.startswith("MPCTRACK_")}


def output(module, *arguments):
    # Without -P, the `plant_sim` in the current folder would hide the installed one.
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=VARIABLES, timeout=170)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@contextlib.contextmanager
def serve(*arguments):
    """It shares nothing with tests/support, so that it also runs against the release."""
    ports = ["--zmq", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]
    command = [sys.executable, "-m", "mpctrack", "serve", *ports, *map(str, arguments)]
    with (
        tempfile.TemporaryFile("ab+") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=VARIABLES) as process,
    ):
        try:
            url, endpoint = _addresses(process, log)
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
                yield SimpleNamespace(url=url, endpoint=endpoint, http=http)
        finally:
            process.terminate()


def _addresses(process, log):
    for _ in range(3400):
        text = os.pread(log.fileno(), 2**20, 0).decode()
        if ready := re.search(r"ready: HTTP on (\S+), control on (\S+)", text):
            return ready.groups()
        assert process.poll() is None, text
        time.sleep(0.05)
    raise TimeoutError(text)


def released_client(release):
    """The package `mpctrack_client` as released, leaving today's in its place."""
    archive = str(DATA / release / "client.zip")
    with mock.patch.object(sys, "path", [archive, *sys.path]):
        today = _unload_client()
        try:
            package = importlib.import_module("mpctrack_client")
        finally:
            _unload_client()
            sys.modules.update(today)
    assert package.__file__.startswith(archive)
    return package


def _unload_client():
    names = [name for name in sys.modules if name.partition(".")[0] == "mpctrack_client"]
    return {name: sys.modules.pop(name) for name in names}


def drive(client, plant, samples, skipped=()):
    """Close the loop, and return its moves."""
    moves = []
    for k in range(samples):
        seen = plant.measure()
        move = client.skip() if k in skipped else client.step(**seen)
        assert move.status in (["playout"] if k in skipped else ["optimal", "relaxed"])
        moves.append(move.u)
        plant.advance(move.u)
    return moves

"""A daemon in a tight spot: few descriptors, a full disk, orphans, and a terminal that closes."""

import contextlib
import os
import resource
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from mpctrack.daemon.replay import replay
from mpctrack_client import Client
from tests.support.daemon import (
    AT_REST,
    Ball,
    Daemon,
    ball_config,
    ball_file,
    is_running,
    wait_until,
)

# As a container's first process does, the daemon inherits its descendants' orphans.
ADOPTING = """
import ctypes, os, resource, sys
ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 128))
os.execv(sys.argv[1], sys.argv[1:])
"""


@pytest.fixture(scope="module")
def confined(tmp_path_factory):
    folder = tmp_path_factory.mktemp("confined")
    launcher = [sys.executable, "-c", ADOPTING]
    with Daemon(ball_file(folder), "--state", folder / "state", launcher=launcher) as daemon:
        daemon.state = folder / "state"
        yield daemon


@pytest.mark.sweep
def test_plants_past_the_hard_file_limit_are_turned_away_and_logged(confined):
    assert confined.worker.rlimit(resource.RLIMIT_NOFILE) == (128, 128)
    with contextlib.ExitStack() as stack:
        served = [stack.enter_context(confined.socket()) for _ in range(80)]
        for plant in served:
            plant.send_json({"x": AT_REST})
            assert "u" in plant.recv_json()
        with contextlib.ExitStack() as more:
            for _ in range(70):
                more.enter_context(confined.socket(reconnect_ivl=-1))
            wait_until(lambda: "the open-file limit of 128 is reached" in confined.log)
            turned_away = {"code": "too_many_connections"}
            wait_until(
                lambda: confined.metric("mpctrack_refused_requests_total", **turned_away) >= 38
            )
            # With descriptors to spare, libzmq has no connection to try again and again.
            wait_until(lambda: confined.worker.num_fds() <= 112)
            served[0].send_json({"x": AT_REST})
            assert "u" in served[0].recv_json()
    assert "u" in confined.ask({"x": AT_REST})


def test_orphans_are_reaped(confined):
    confined.http.put("/v1/loops/library", json=ball_config(solver="clarabel")).raise_for_status()
    orphans = confined.worker.children(recursive=True)
    assert len(orphans) == 2
    confined.http.delete("/v1/loops/library")
    confined.worker.kill()
    wait_until(lambda: not any(psutil.pid_exists(orphan.pid) for orphan in orphans))
    assert "u" in confined.ask({"x": AT_REST})
    assert "the worker was killed by signal 9" in confined.log


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_to_the_whole_group_loses_no_step(confined, number):
    if confined.process.poll() is not None:
        confined.start()
    name, processes = f"loop{number:d}", confined.processes
    confined.http.put(f"/v1/loops/{name}", json=ball_config()).raise_for_status()
    with Client(confined.endpoint, name, timeout=60) as client:
        Ball(client).run(60)
        os.killpg(confined.process.pid, number)
    assert confined.process.wait(20) == 0
    assert not any(map(is_running, processes))
    assert replay(confined.state, name)[0].steps == 60


@pytest.mark.sweep
def test_set_points_are_saved_on_a_disk_that_another_program_has_filled(tmp_path):
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f'mount -t tmpfs -o size=3m none "{tmp_path}"'
    if subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk in a namespace of its own")
    launcher = [*private, f'{mount} && exec "$@"', "sh"]
    with Daemon("--state", tmp_path / "state", launcher=launcher) as daemon:
        disk = Path(f"/proc/{daemon.process.pid}/root{tmp_path}")
        daemon.http.put("/v1/loops/ball", json=ball_config()).raise_for_status()
        with Client(daemon.endpoint, timeout=60) as client:
            for _ in range(12):  # more than the disk holds
                for _ in range(1000):
                    client.step(AT_REST)
                (last,) = daemon.http.get("/v1/loops/ball/history?limit=1").json()["steps"]
        assert last["k"] == 11_999
        assert psutil.disk_usage(str(disk)).free > 2**17
        for p1 in (0.1, 0.2, 0.25):
            with contextlib.suppress(OSError), (disk / "filler").open("ab", 0) as filler:
                for _ in range(1000):
                    filler.write(bytes(4096))
            assert psutil.disk_usage(str(disk)).free == 0
            daemon.http.put("/v1/loops/ball/reference", json={"x": {"p1": p1}}).raise_for_status()
        copy = (disk / "state").read_bytes()

        def is_alarmed():
            return "disk" in [a["code"] for a in daemon.ask({"x": AT_REST}).get("alarms", [])]

        wait_until(is_alarmed)
        assert daemon.metric("mpctrack_alarms", code="disk") == 1
    (tmp_path / "copy").write_bytes(copy)
    with contextlib.closing(sqlite3.connect(tmp_path / "copy")) as db:
        assert db.execute("SELECT reference FROM loops").fetchall() == [('{"x":{"p1":0.25}}',)]

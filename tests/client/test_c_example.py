import subprocess

import pytest

from tests.support.daemon import Daemon


def test_the_c_example_steers_the_ball_through_the_real_daemon(c_build):
    with Daemon("ball") as daemon:
        reference = {"x": {"p1": -0.1, "p2": 0.2}}
        daemon.http.put("/v1/loops/ball/reference", json=reference).raise_for_status()
        command = [c_build / "example", daemon.endpoint]
        lines = subprocess.check_output(command, text=True, timeout=120).splitlines()
    _, k, _, p1, _, p2, _ = lines[-1].split()
    assert (int(k), float(p1), float(p2)) == pytest.approx((99, -0.1, 0.2), abs=1e-4)

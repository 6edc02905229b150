"""mpctrack demo"""

import os
import subprocess
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

from mpctrack import api
from mpctrack.cli.options import option
from mpctrack.daemon.settings import DEFAULT_HTTP, DEFAULT_ZMQ, Settings
from mpctrack.errors import Error

if TYPE_CHECKING:
    from mpctrack.daemon.supervisor import Supervisor

_START = "p1=-0.1,p2=0.1"  # off centre, so that there is something to see at once


def demo(
    zmq: Annotated[
        str | None, option("--zmq", "ENDPOINT", f"By default {DEFAULT_ZMQ}, or a free port.")
    ] = None,
    http: Annotated[
        str | None, option("--http", "[HOST:]PORT", f"By default {DEFAULT_HTTP}, or a free port.")
    ] = None,
) -> None:
    """Run the daemon, its dashboard and a simulated ball."""
    from mpctrack.daemon.addresses import http_address, zmq_address
    from mpctrack.daemon.logs import start_logging
    from mpctrack.daemon.supervisor import Supervisor

    start_logging("warning")
    zmq = zmq or zmq_address(DEFAULT_ZMQ).or_free_port().endpoint
    http = http or str(http_address(DEFAULT_HTTP).or_free_port())
    supervisor = Supervisor(Settings(("ball",), zmq, http, log_level="warning"), api)
    print("Starting. The first start also compiles the solver, which takes a while.", flush=True)
    simulator = _Simulator(supervisor)
    supervisor.run(simulator.tend, simulator.stop)


class _Simulator:
    def __init__(self, daemon: "Supervisor") -> None:
        self._daemon = daemon
        self._process: subprocess.Popen[bytes] | None = None

    def tend(self) -> None:
        if self._process is None and self._daemon.ready:
            self._start()
        elif self._process is not None and self._process.poll() is not None:
            raise Error("the simulator has ended, and so does the demo")

    def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            try:
                self._process.wait(2)
            except subprocess.TimeoutExpired:
                self._process.kill()

    def _start(self) -> None:
        from mpctrack.daemon.ipc.processes import die_with

        url, body = self._daemon.url, '{"x": {"p1": 0.2, "p2": -0.1}}'
        print(
            f"\nDashboard: {url}/\n\nMove the ball from another terminal:\n\n"
            f"  curl -X PUT {url}/v1/loops/ball/reference -d '{body}'\n\nCtrl-C stops the demo.\n",
            flush=True,
        )
        options = ["--zmq", self._daemon.endpoint, "--loop", "ball", "--start", _START]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "plant_sim", *options],
            stdin=subprocess.DEVNULL,
            env={key: value for key, value in os.environ.items() if key != "MPCTRACK_KEYS"},
            preexec_fn=partial(die_with, os.getpid()),
            start_new_session=True,  # Ctrl-C comes here, and `stop` passes it on
        )

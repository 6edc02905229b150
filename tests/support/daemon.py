"""A real daemon, on free loopback ports.

with Daemon("ball", "--state", tmp_path / "state") as daemon:
    daemon.http.put("/v1/loops/ball/reference", json={"x": {"p1": 0.2}})
    reply = daemon.ask({"x": [0] * 8})
    client = Client(daemon.endpoint)
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time

import httpx
import psutil
import zmq

MPCTRACK = [sys.executable, "-m", "mpctrack"]
FREE_PORTS = ["--zmq", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]

_READY = re.compile(r"ready: HTTP on (\S+), control on (\S+)")


def wait_until(condition, timeout=60.0):
    """Returns the condition's first true value."""
    give_up = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < give_up, f"waited {timeout} s in vain"
        time.sleep(0.01)
    return value


def environment(**more):
    return {k: v for k, v in os.environ.items() if not k.startswith("MPCTRACK_")} | more


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Daemon:
    """`mpctrack serve ARGUMENTS`. It keeps its ports when it is started again.

    `url` and `endpoint` are its addresses, and `http` is an httpx client for it.
    """

    def __init__(self, *arguments, token=None, verify=True, env=None):
        self.arguments = [*map(str, arguments), *(["--token", token] if token else [])]
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._verify, self._env = verify, environment(**(env or {}))
        self._ports = FREE_PORTS
        self._cleanup = contextlib.ExitStack()
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.stop()
        self._cleanup.close()

    def start(self):
        """Returns once it is ready, which the first time includes compiling the kernel."""
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile("ab+"))  # noqa: SIM115
        self.process = subprocess.Popen(
            [*MPCTRACK, "serve", *self._ports, *self.arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=self._env,
            start_new_session=True,
        )

        def ready():
            assert self.process.poll() is None, self.log
            return _READY.search(self.log)

        self.url, self.endpoint = wait_until(ready, 170).groups()
        self._ports = ["--zmq", self.endpoint, "--http", self.url.partition("//")[2]]
        self.http = httpx.Client(
            base_url=self.url,
            headers=self._headers,
            verify=self._verify,
            timeout=60,
            trust_env=False,
        )
        self._cleanup.callback(self.http.close)
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns the exit code."""
        if self.process is not None and self.process.poll() is None:
            self.process.send_signal(number)
            try:
                self.process.wait(20)
            except subprocess.TimeoutExpired:
                self.kill()
        return self.process and self.process.returncode

    def kill(self):
        """kill -9 of every process at once."""
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    @property
    def log(self):
        return os.pread(self._log.fileno(), 2**26, 0).decode()

    @property
    def processes(self):
        supervisor = psutil.Process(self.process.pid)
        return [supervisor, *supervisor.children(recursive=True)]

    @property
    def worker(self):
        return wait_until(lambda: self._child("mpctrack.daemon.worker"))

    @property
    def api(self):
        return wait_until(lambda: self._child("mpctrack.api.server"))

    def is_healthy(self):
        try:
            return self.http.get("/healthz").status_code == 200
        except httpx.TransportError:
            return False

    @contextlib.contextmanager
    def socket(self, kind=zmq.REQ, **options):
        with zmq.Context.instance().socket(kind) as socket:
            for name, value in ({"linger": 0, "rcvtimeo": 60_000} | options).items():
                setattr(socket, name, value)
            socket.connect(self.endpoint)
            yield socket

    def ask(self, request):
        """The decoded reply to one request, given as bytes or as a dict."""
        with self.socket() as socket:
            socket.send(request if isinstance(request, bytes) else json.dumps(request).encode())
            return socket.recv_json()

    def _child(self, module):
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                if module in child.cmdline():
                    return child
        return None

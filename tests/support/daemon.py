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
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import psutil
import zmq

import mpctrack
from mpctrack_client import NoPlanError
from plant_sim._ball import ball_and_plate

MPCTRACK = [sys.executable, "-m", "mpctrack"]
FREE_PORTS = ["--zmq", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]

AT_REST = [0.0] * 8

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


def customised(folder, code):
    """The environment in which each Python process first runs the code, with FOLDER defined."""
    (folder / "sitecustomize.py").write_text(f"FOLDER = {str(folder)!r}\n{code}")
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    }


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def command(*arguments, env=None, **options):
    """Run `mpctrack ARGUMENTS` to its end."""
    return subprocess.run(
        [*MPCTRACK, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=environment(**(env or {})),
        timeout=170,
        **options,
    )


def refusal(*arguments, **options):
    """The one line with which a command must fail."""
    result = command(*arguments, **options)
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: ")
    return line


def ball_config(preset="ball", **controller):
    """A preset as JSON, with a deadline that a busy test machine does not miss."""
    document = mpctrack.load(preset).document
    tuning = document["controller"] | {"deadline": 60.0} | controller
    return {key: table for key, table in document.items() if key != "name"} | {"controller": tuning}


def ball_file(folder, name="ball", **controller):
    path = folder / f"{name}.json"
    path.write_text(json.dumps(ball_config(**controller)))
    return path


@contextlib.contextmanager
def paused(process):
    process.suspend()
    try:
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
        yield
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()


@contextlib.contextmanager
def listening(loop, **parameters):
    """Yields the events, as (name, data)."""

    def events(lines):
        name = "step"
        for line in lines:
            if line.startswith("event: "):
                name = line[7:]
            elif line.startswith("data: "):
                yield name, json.loads(line[6:])
                name = "step"

    with loop.daemon.http.stream("GET", f"{loop.path}/stream", params=parameters) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield events(response.iter_lines())


def kill_during_changes(daemon, dice):
    """Returns what the ball's reference may be now: the last acknowledged, or the one under way."""
    references = [{"x": {"p1": dice.uniform(-0.3, 0.3)}} for _ in range(2000)]
    acknowledged = 0

    def change():
        nonlocal acknowledged
        with contextlib.suppress(httpx.TransportError):
            for reference in references:
                daemon.http.put("/v1/loops/ball/reference", json=reference).raise_for_status()
                acknowledged += 1

    user = threading.Thread(target=change)
    user.start()
    wait_until(lambda: acknowledged)
    time.sleep(dice.uniform(0, 0.2))  # picks the moment; nothing is waited for
    daemon.kill()
    user.join()
    return references[acknowledged - 1 : acknowledged + 1]


class Ball:
    """The nonlinear ball, stepped by the test, so that no sample depends on the machine's load."""

    def __init__(self, client, camera=False, noise=0.0):
        self._noise, self._dice = noise, np.random.default_rng(0)
        self.client, self.plant = client, ball_and_plate(camera=camera)
        self.x, self.moves = np.zeros(8), []

    def start(self):
        """Try for a first plan until one comes, for a client with a short timeout."""

        def answered():
            with contextlib.suppress(NoPlanError):
                return self.client.step(**self._measure(), k=0)

        wait_until(answered)

    def run(self, samples, patient=False):
        """If `patient`, ask again at each sample until the daemon answers."""
        for _ in range(samples):
            seen = self._measure()
            move = self.client.step(**seen)
            while patient and move.status == "playout":
                move = self.client.step(**seen, k=move.k)
            self.moves.append(move)
            self.x = self.plant.advance(self.x, np.array(self.moves[-1].u))
            assert self.plant.mishap(self.x) is None
        return self.x

    def _measure(self):
        exact = self.plant.observe(self.x)
        noisy = exact + self._dice.normal(0, self._noise, len(exact))
        return {"x" if self.plant.full_state else "y": noisy}


class Daemon:
    """`mpctrack serve ARGUMENTS`. It keeps its ports when it is started again.

    `url` and `endpoint` are its addresses, and `http` is an httpx client for it.
    """

    def __init__(self, *arguments, token=None, verify=True, env=None, launcher=()):
        self._launcher = launcher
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
        self.last_log = self.log
        self._cleanup.close()

    def start(self):
        """Returns once it is ready, which the first time includes compiling the kernel."""
        self.launch()
        return self.wait_until_ready()

    def launch(self):
        self._log = self._cleanup.enter_context(tempfile.TemporaryFile("ab+"))  # noqa: SIM115
        self.process = subprocess.Popen(
            [*self._launcher, *MPCTRACK, "serve", *self._ports, *self.arguments],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=self._env,
            start_new_session=True,
        )

    def wait_until_ready(self):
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
        return wait_until(lambda: self._child("mpctrack.api"))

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

    def unread_bytes(self):
        """What plants have sent and a paused worker has yet to read."""
        port = f":{int(self.endpoint.rpartition(':')[2]):04X}"
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        return sum(int(r[4].partition(":")[2], 16) for r in rows if r[1].endswith(port))

    def metric(self, name, **labels):
        from prometheus_client.parser import text_string_to_metric_families

        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def _child(self, module):
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                if module in child.cmdline():
                    return child
        return None

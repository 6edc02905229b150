"""The daemon over loopback, with recording on: round trips, many loops, and one fast loop."""

import json
import math
import multiprocessing
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

import httpx
import msgspec
import numpy as np
import zmq

import mpctrack
from benchmarks.report import table, verdict
from tests.support.daemon import Daemon

PLANT = mpctrack.load("ball").plant
SPAWN = multiprocessing.get_context("spawn")


def echo(addresses):
    """The yardstick: a bare server that parses a JSON request and sends it back."""
    socket = zmq.Context().socket(zmq.REP)
    addresses.put(f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}")
    while socket.poll(600_000):
        for _ in range(10**6):
            socket.send(json.dumps(json.loads(socket.recv())).encode())


def change_references(url, seconds):
    """Thirty a second, some of them unreachable."""
    dice, start = np.random.default_rng(0), perf_counter()
    with httpx.Client(base_url=url, trust_env=False) as http:
        for count in range(30 * seconds):
            time.sleep(max(0, start + count / 30 - perf_counter()))
            p1, p2 = dice.uniform(-0.35, 0.35, 2)
            http.put(
                "/v1/loops/ball/reference", json={"x": {"p1": p1, "p2": p2}}
            ).raise_for_status()


@contextmanager
def beside(function, *arguments):
    process = SPAWN.Process(target=function, args=arguments, daemon=True)
    process.start()
    try:
        yield
        assert process.is_alive(), f"{function.__name__} stopped early"
    finally:
        process.kill()
        process.join()


@contextmanager
def served(*configs):
    with (
        tempfile.TemporaryDirectory() as folder,
        Daemon(*configs, "--state", Path(folder, "state")) as daemon,
    ):
        yield daemon


class Caller:
    """The same client code for the daemon and for the echo."""

    def __init__(self, endpoint):
        self.socket = zmq.Context.instance().socket(zmq.REQ)
        self.socket.linger, self.socket.rcvtimeo = 0, 10_000
        self.socket.connect(endpoint)
        self.x, self.k = np.zeros(8), 0

    def call(self):
        """Seconds from encoding the request to having decoded the reply."""
        request = {"loop": "ball", "k": self.k, "x": self.x.tolist()}
        start = perf_counter()
        self.socket.send(msgspec.json.encode(request))
        reply = msgspec.json.decode(self.socket.recv())
        seconds = perf_counter() - start
        assert "error" not in reply
        self.x = PLANT.A @ self.x + PLANT.B @ reply.get("u", (1e-9, 1e-9))
        self.k += 1
        return seconds


def round_trips(callers):
    """Back to back, in alternating bursts so that both meet the same machine."""
    trips = {name: [] for name in callers}
    for _ in range(100):
        for name, caller in callers.items():
            trips[name] += [caller.call() for _ in range(400)]
    figures = {name: 1e6 * np.percentile(t, [50, 99]) for name, t in trips.items()}
    median, p99 = figures["daemon"] / figures["echo"]
    table("Round trip", ["", "median us", "p99 us"], [[name, *f] for name, f in figures.items()])
    verdict("median at most 1.6 echoes", median, median <= 1.6)
    verdict("p99 at most 3 echoes", p99, p99 <= 3)


def kilohertz(callers, samples=2000, bursts=10):
    """A sample is late if its reply comes after the next one is due."""
    late = dict.fromkeys(callers, 0)
    for _ in range(bursts):
        for name, caller in callers.items():
            start = perf_counter()
            for k in range(samples):
                time.sleep(max(0, start + k / 1000 - perf_counter()))
                caller.call()
                late[name] += perf_counter() > start + (k + 1) / 1000
    rows = [[name, f"{count / samples / bursts:.2%}"] for name, count in late.items()]
    table("One loop at 1 kHz", ["", "late samples"], rows)


def one_loop():
    addresses = SPAWN.Queue()
    with served("ball") as daemon, beside(echo, addresses):
        callers = {"echo": Caller(addresses.get(timeout=60)), "daemon": Caller(daemon.endpoint)}
        with beside(change_references, daemon.url, 600):
            time.sleep(3)  # for that process to start
            round_trips(callers)
        kilohertz(callers)


def crowd(daemon, loops, rate, seconds):
    """Each ball is due at its own instant of the period. Returns the missed share, and latencies.

    A sample is missed unless it is answered `optimal` or `relaxed` before the ball's next one.
    """
    encode, decode = msgspec.json.encode, msgspec.json.Decoder(Answer).decode
    x = np.zeros((loops, 8))
    x[:, [0, 4]] = np.random.default_rng(0).uniform(-0.25, 0.25, (loops, 2))
    u, gap = np.zeros((loops, 2)), 1 / rate / loops
    total, sent, latencies = int(seconds * rate) * loops, 0, []
    with daemon.socket(zmq.DEALER, sndhwm=0, rcvhwm=0) as socket:
        start = perf_counter() + 0.2
        while len(latencies) < total and perf_counter() < start + seconds + 2:
            while sent < total and start + sent * gap <= perf_counter():
                k, i = divmod(sent, loops)
                x[i] = PLANT.A @ x[i] + PLANT.B @ u[i]
                socket.send(b"%d" % sent, zmq.SNDMORE)
                socket.send(encode({"loop": f"ball{i}", "k": k, "x": x[i].tolist()}))
                sent += 1
            while socket.get(zmq.EVENTS) & zmq.POLLIN:
                number, answer = int(socket.recv()), decode(socket.recv())
                solved = answer.status in ("optimal", "relaxed")
                u[number % loops] = answer.u
                latencies.append(perf_counter() - start - number * gap if solved else math.inf)
            time.sleep(0.0005)
    return 1 - np.sum(np.array(latencies) < 1 / rate) / total, np.array(latencies)


class Answer(msgspec.Struct):
    u: tuple[float, float] = (0.0, 0.0)
    status: str = "error"


def many_loops():
    config, made, rows = mpctrack.load("ball").document, 0, []
    dice = np.random.default_rng(1)
    with served() as daemon:
        for loops, seconds in ((1000, 60), *((loops, 15) for loops in range(1500, 5001, 500))):
            for i in range(made, loops):
                daemon.http.put(f"/v1/loops/ball{i}", json=config).raise_for_status()
                reference = {
                    "x": dict(zip(("p1", "p2"), dice.uniform(-0.35, 0.35, 2), strict=True))
                }
                daemon.http.put(f"/v1/loops/ball{i}/reference", json=reference).raise_for_status()
            made = loops
            missed, latencies = crowd(daemon, loops, 5, seconds)
            usage = [process.memory_full_info() for process in daemon.processes]
            memory, shared_once = np.sum([(part.rss, part.pss) for part in usage], axis=0) / 1e6
            p99 = 1e3 * np.percentile(latencies, 99, method="nearest")
            rows.append([loops, seconds, f"{missed:.3%}", p99, memory, shared_once])
            if loops == 1000:
                first = missed, memory
            if missed > 0.01:
                break
    header = ["loops", "seconds", "missed", "p99 ms", "sum of RSS, MB", "sum of PSS, MB"]
    table("Many loops at 5 Hz", header, rows)
    verdict("1,000 loops miss no sample", first[0], first[0] == 0)
    verdict("in under 500 MB", first[1], first[1] < 500)


def main():
    one_loop()
    many_loops()


if __name__ == "__main__":
    main()

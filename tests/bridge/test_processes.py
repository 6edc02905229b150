"""The examples as three real processes: the daemon, the simulator as a PLC, and the bridge."""

import contextlib
import csv
import json
import re
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

from tests.support.daemon import (
    MPCTRACK,
    Daemon,
    command,
    customised,
    environment,
    refusal,
    wait_until,
)
from tests.support.plcs import ModbusDevice, unused_port
from tests.support.system import needs

EXAMPLES = Path(__file__).parents[2] / "examples" / "plc"


class Site:
    """The example's tank, five times as fast."""

    def __init__(self, stack, folder, tank, example):
        self._stack, self._folder = stack, folder
        self._config, self.file = folder / "tank.json", folder / "bridge.json"
        faster = {"dt": 0.1, "A": -0.25, "B": 0.5}
        tables = {"plant": tank["plant"] | faster, "estimator": tank["estimator"] | {"Bd": 0.5}}
        self._config.write_text(json.dumps(tank | tables))
        keys = tomllib.loads((EXAMPLES / example).read_text())
        self._url = re.sub(r"\d+$", "0", keys["server"])
        self.daemon = stack.enter_context(Daemon(self._config, "--state", folder / "state"))
        self._traces = []
        self.start_server()
        own = {"server": self._url, "zmq": self.daemon.endpoint, "http": self.daemon.url}
        self.file.write_text(json.dumps(keys | own))

    def start_server(self):
        self._traces.append(self._folder / f"{len(self._traces)}.csv")
        arguments = ["--linear", self._config, "--serve", self._url, "--trace", self._traces[-1]]
        self.server, log = self._start(sys.executable, "-m", "plant_sim", *arguments)
        self._url = wait_until(lambda: re.search(r"tags at (\S+)\n", log.read_text()))[1]
        wait_until(self.rows)

    def start_bridge(self):
        self.bridge, self.log = self._start(*MPCTRACK, "bridge", self.file)

    def rows(self, run=-1):
        text = self._traces[run].read_text() if self._traces[run].exists() else ""
        return list(csv.DictReader(text.splitlines()[:-1]))  # the last may be half written

    def wait_for(self, status, samples=1):
        """Until so many new samples in a row have had this status."""
        first = len(self.rows())
        wait_until(
            lambda: [r["status"] for r in self.rows()[first:][-samples:]] == [status] * samples
        )

    def mbpoll(self, options, *values):
        port = self._url.rpartition(":")[2]
        arguments = ["mbpoll", "-1", "-0", "-B", "-o", "10", "-p", port, *options.split()]
        out = subprocess.check_output([*arguments, "127.0.0.1", *values], text=True, timeout=60)
        return [float(number) for number in re.findall(r"^\[\d+\]:\s+(\S+)", out, re.M)]

    def _start(self, *arguments):
        log = self._folder / f"{len(list(self._folder.glob('*.log')))}.log"
        with log.open("w") as file:
            process = subprocess.Popen(arguments, stdout=file, stderr=file, env=environment())
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process, log


@pytest.fixture
def site(tmp_path, tank, example):
    if example == "modbus.toml":
        needs("mbpoll")
    with contextlib.ExitStack() as stack:
        yield Site(stack, tmp_path, tank, example)


def settle(site, level):
    wait_until(lambda: all(abs(float(r["level"]) - level) < 0.003 for r in site.rows()[-3:]))


@pytest.mark.sweep
@pytest.mark.parametrize("example", ["opcua.toml", "modbus.toml"])
def test_control_reaches_its_set_point_and_resumes_after_each_process_is_killed(site, example):
    modbus = example == "modbus.toml"
    site.start_bridge()
    if modbus:
        site.mbpoll("-t 4:float -r 2000", "0.45")
    else:
        site.daemon.http.put("/v1/loops/tank/reference", json={"x": {"level": 0.45}})
    settle(site, 0.45)
    if modbus:
        assert site.mbpoll("-t 3:float -r 0") == pytest.approx([0.45], abs=0.01)
        assert site.mbpoll("-t 4:float -r 1000") == pytest.approx([0.225], abs=0.05)
        assert site.mbpoll("-t 4 -r 0")[0] > 3

    site.daemon.kill()
    site.wait_for("watchdog", 3)
    if modbus:  # the watchdog's own input is still there
        assert site.mbpoll("-t 4:float -r 1000") == [0.2]
        assert site.mbpoll("-t 4 -r 0") == site.mbpoll("-t 4 -r 0")
    site.daemon.start()
    site.wait_for("remote", 3)

    site.bridge.kill()
    site.wait_for("watchdog", 3)
    site.start_bridge()
    site.wait_for("remote", 3)

    site.server.kill()
    wait_until(lambda: "no answer from " + example[:3] in site.log.read_text())
    site.start_server()
    if modbus:
        site.mbpoll("-t 4:float -r 2000", "0.45")
    settle(site, 0.45)

    frozen = psutil.Process(site.bridge.pid)
    frozen.suspend()
    site.wait_for("watchdog")
    frozen.resume()
    site.wait_for("remote", 2)

    for run in 0, 1:
        assert all(0 <= float(row["pump"]) <= 0.4 for row in site.rows(run))
    site.bridge.terminate()
    assert site.bridge.wait(30) == 0
    assert "Traceback" not in site.log.read_text()


@pytest.fixture
def file(daemon, bridge_file, tmp_path):
    (tmp_path / "token").write_text("secret\n")
    with ModbusDevice(holding={0: 200, 1: 9}, input={0: 13824}) as device:
        keys = {"loop": "tank", "http": daemon.url, "zmq": daemon.endpoint, "token_file": "token"}
        keys |= {"server": device.url, "heartbeat": 40002, "timeout": 30}
        keys["read"] = {"level": {"tag": "input 0", "scale": 1 / 27648, "offset": 0.1}}
        keys["write"] = {"pump": {"tag": "holding 0", "scale": 0.001}}
        yield lambda **more: bridge_file(**keys | more)
        assert device.writes == []


def test_check_prints_engineering_units_and_writes_nothing(file):
    done = command("bridge", file(), "--check")
    assert (done.returncode, done.stderr) == (0, "")
    assert [line.split()[-3:] for line in done.stdout.splitlines()[1:]] == [
        ["int16", "13824", "0.6"],
        ["int16", "200", "0.2"],
        ["int16", "9", "9"],
    ]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"read": {"level": "input 5"}}, "read.level (input 5) is refused"),
        ({"read": {"levl": "input 0"}}, "did you mean 'level'"),
        ({"write": {"pump": "holding 0"}}, "too coarse"),
        ({"write": {"pump": {"tag": "holding 0", "scale": 0.2}}}, "could never move"),
        ({"loop": "tnak"}, "did you mean 'tank'"),
        ({"token_file": None}, "MPCTRACK_TOKEN"),
    ],
)
def test_a_mistake_is_one_line_at_the_start(file, keys, cause):
    assert cause in refusal("bridge", file(**keys))


def test_check_does_not_wait_for_a_server(file):
    absent = f"modbus://127.0.0.1:{unused_port()}"
    assert f"no answer from {absent}" in refusal("bridge", file(server=absent), "--check")


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
def test_a_simulated_plc_that_cannot_listen_gives_the_real_cause(scheme):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        url = f"{scheme}://127.0.0.1:{taken.getsockname()[1]}"
        arguments = ["-m", "plant_sim", "--linear", EXAMPLES / "tank.toml", "--serve", url]
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert "address already in use" in done.stderr.lower()


def test_without_the_extra_the_error_gives_the_pip_line(file, tmp_path):
    (tmp_path / "pymodbus.py").write_text("raise ModuleNotFoundError(name='pymodbus')")
    line = refusal("bridge", file(), env=customised(tmp_path, ""))
    assert line.endswith("needs pymodbus: pip install 'mpctrack[plc]'")

"""Against servers from other code bases: libmodbus and node-opcua."""

import asyncio
import contextlib
import ctypes.util
import os
import re
import shutil
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest
from asyncua import Client as UaClient

from mpctrack.bridge.modbus import ModbusPlc
from tests.support.daemon import MPCTRACK, environment, wait_until
from tests.support.plcs import unused_port
from tests.support.system import lacks, needs

PEERS = Path(__file__).parent / "peers"
MODULES = Path(__file__).parents[2] / "build" / "node"


@pytest.fixture
def start(tmp_path):
    """Starts a process, and returns it with its log once that has the word."""
    with contextlib.ExitStack() as stack:

        def started(word, *command, **variables):
            log = tmp_path / f"{len(list(tmp_path.glob('*.log')))}.log"
            with log.open("w") as file:
                options = {"stdout": file, "stderr": file, "env": environment(**variables)}
                process = stack.enter_context(subprocess.Popen([*map(str, command)], **options))
            stack.callback(process.kill)
            wait_until(lambda: word in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            return process, log

        yield started


def test_libmodbus_holds_what_the_bridge_writes_in_every_type_and_order(start, settings, run):
    def registers(first, count, *values):
        counted = [] if values else ["-c", count]
        arguments = ["-1", "-0", "-o", 10, "-p", port, "-t", "4:hex", "-r", first, *counted]
        command = map(str, [needs("mbpoll"), *arguments, "127.0.0.1", *values])
        printed = subprocess.check_output([*command], text=True, timeout=60)
        return bytes.fromhex("".join(re.findall(r"0x(\w{4})", printed)))

    library, port = ctypes.util.find_library("modbus") or lacks("libmodbus5"), unused_port()
    start("serving", sys.executable, "-P", PEERS / "libmodbus.py", library, port)
    registers(20, 1, 0x0F0F)
    values = {"0 float64": 0.1, "4 int64 dcba": -(2**40), "8 float32 badc": -1.5}
    values |= {"20.4": 1, "20.0": 0}
    keys = {"read": {"y": "input 0"}, "write": {key: f"holding {key}" for key in values}}

    async def write_and_read_back():
        plc = ModbusPlc(settings(server=f"modbus://127.0.0.1:{port}", enable="hr 20.8", **keys))
        await plc.open()
        tags = plc.settings.signals["write"]
        assert await plc.write({tags[k]: v for k, v in values.items()}, time.monotonic() + 30) == {}
        reading = await plc.read()
        await plc.close()
        return reading.values(tags)

    assert run(write_and_read_back()) == values
    assert (
        registers(0, 10) == struct.pack(">d", 0.1) + struct.pack("<q", -(2**40)) + b"\xc0\xbf\0\0"
    )
    assert registers(20, 1) == b"\x0f\x1e"


@pytest.fixture(scope="session")
def node():
    node, npm = needs("node", package="nodejs"), needs("npm")
    MODULES.mkdir(parents=True, exist_ok=True)
    shutil.copy(PEERS / "package.json", MODULES)
    subprocess.run([npm, "install", "--silent", "--ignore-scripts"], cwd=MODULES, check=True)
    return node


@pytest.mark.sweep
def test_node_opcua_with_arrays_stalls_and_a_restart(node, start, daemon, bridge_file, tmp_path):
    def serve(pump_type):
        command = node, PEERS / "node_opcua.js", tmp_path, port, pump_type
        return start("serving", *command, NODE_PATH=str(MODULES / "node_modules"))[0]

    def held(name):
        async def read():
            async with UaClient(url, 30) as client:  # it takes the other of the two sessions
                return await client.get_node(f"ns=1;s={name}").read_value()

        return asyncio.run(read())

    def starts():
        return log.read_text().count("writing moves")

    port = unused_port()
    url, server = f"opc.tcp://127.0.0.1:{port}", serve("Float")
    keys = {"loop": "tank", "http": daemon.url, "zmq": daemon.endpoint, "server": url}
    keys |= {"read": {"level": "ns=1;s=Levels[1]"}, "write": {"pump": "ns=1;s=Pump"}}
    keys |= {"heartbeat": "ns=1;s=Words[1]", "enable": "ns=1;s=Words[2]", "coast": 1000}
    _, log = start("writing", *MPCTRACK, "bridge", bridge_file(**keys), MPCTRACK_TOKEN="secret")
    wait_until(lambda: held("Words")[1] > 2)
    assert held("Words")[::2] == [11, 1]
    assert daemon.http.get("/v1/loops/tank").json()["last"]["y"] == pytest.approx([0.4])

    for _ in range(3):
        before = starts()
        os.kill(server.pid, signal.SIGSTOP)
        time.sleep(3)
        os.kill(server.pid, signal.SIGCONT)
        wait_until(lambda before=before: starts() > before, 15)  # a session lasts twice as long
    assert held("Pump") > 0  # so the bridge has no more than one session

    server.kill()
    serve("Int16")
    wait_until(lambda: "is int16, too coarse" in log.read_text())
    assert held("Words") == [11, 0, 1]

"""The commands, as a shell runs them."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import psutil
import pytest

import mpctrack
from mpctrack.cli.reference import reference
from mpctrack.cli.status import status
from mpctrack.daemon.addresses import http_address, http_url, zmq_address
from tests.support.daemon import (
    AT_REST,
    FREE_PORTS,
    MPCTRACK,
    command,
    environment,
    is_running,
    refusal,
)
from tests.support.system import needs


def test_help_imports_nothing_heavy():
    run = [sys.executable, "-X", "importtime", "-m", "mpctrack", "serve", "--help"]
    result = subprocess.run(run, capture_output=True, text=True, check=True)
    assert "--state" in result.stdout
    assert not re.search(r"\| +(numpy|scipy|numba|fastapi|matplotlib|zmq)$", result.stderr, re.M)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["serv"], "serve"),
        (["serve", "--port", "1"], "--port"),
        (["serve", "--http", "localhost"], "127.0.0.1:8000"),
        (["serve", "--state", "no/folder/state"], "no/folder/state"),
        (["serve", "--token-file", "nothing"], "nothing"),
        (["reference", "ball", "p1=0,2"], "p1=0.2"),
        (["export"], "CONFIG"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, arguments, cause):
    assert cause.lower() in refusal(*arguments, cwd=tmp_path).lower()


def test_export_prints_a_config_that_loads_again_and_warns_in_one_line(tmp_path):
    file = tmp_path / "rig.toml"
    file.write_text("[plant]\ndt = 1\nA = [[1, 1], [0, 1]]\nB = [[0], [1]]\n[controller]\nN = 1\n")
    result = command("export", file)
    with pytest.warns(mpctrack.ConfigWarning) as caught:
        assert json.loads(result.stdout) == mpctrack.load(file).document
    assert result.stderr == f"warning: {caught[0].message}\n"


def test_status_shows_a_loop_and_its_signals(daemon, loop):
    env = {"MPCTRACK_HTTP": daemon.url}
    assert re.search(rf"{loop.name} +hmpc N=8 .* waiting", command("status", env=env).stdout)
    loop.ask(k=41, x=[0.125, *AT_REST[1:]])
    shown = command("status", loop.name, env=env).stdout
    assert re.search(r" 41 .* s ago", shown)
    assert re.search(r"^p1 +0.125 +-0.3 +0.3 +m$", shown, re.M)


def test_a_bare_port_finds_the_daemon(daemon, capsys):
    port = daemon.url.rpartition(":")[2]
    assert http_url(port, "http") == daemon.url  # first, so that no other host is ever dialled
    status(http=port)
    assert "ball" in capsys.readouterr().out


def test_status_says_when_no_daemon_answers():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert f"no daemon answers at http://{address}" in refusal("status", "--http", address)


@pytest.mark.parametrize(
    ("text", "url"),
    [
        ("8000", "http://127.0.0.1:8000"),
        (" 8000/", "http://127.0.0.1:8000"),
        ("https://8000", "https://127.0.0.1:8000"),
        ("*:8000", "http://127.0.0.1:8000"),
        ("0.0.0.0:8000", "http://127.0.0.1:8000"),
        ("[::]:8000", "http://[::1]:8000"),
        ("https://localhost/rig/", "https://localhost/rig"),
    ],
)
def test_an_address_becomes_a_url(text, url):
    assert http_url(text, "http") == url


def test_a_bare_port_is_on_loopback_for_the_daemon_too():
    assert str(http_address("8000")) == "127.0.0.1:8000"
    assert zmq_address("5555").endpoint == "tcp://127.0.0.1:5555"


@pytest.mark.parametrize("text", ["", "80000", ":8000", "8000:8000", "tcp://localhost:1"])
def test_what_is_no_address_is_refused_on_both_sides(text):
    for parse in (http_address, lambda text: http_url(text, "http")):
        with pytest.raises(mpctrack.Error, match="not an address"):
            parse(text)


@pytest.mark.parametrize("name", ["ball/reference", "ball/history", ""])
def test_a_route_is_no_loop(daemon, name):
    for run in (status, reference):
        with pytest.raises(mpctrack.Error, match="there is no loop"):
            run(name, http=daemon.url)


@pytest.mark.parametrize("words", [["p1=0.2"], ["p1=0.2", "p2=0.1"], ["p1=0.2", "ball"]])
def test_reference_asks_for_the_loop_first(daemon, words):
    with pytest.raises(mpctrack.Error, match=r"loop first, as in: mpctrack reference ball p1=0\.2"):
        reference(words[0], words[1:], http=daemon.url)


_KEYS = ["status", "loops", "name", "states", "inputs", "config", "reference", "reachable"]


@pytest.mark.parametrize("answer", [[], {"status": "ok"}, dict.fromkeys(_KEYS, 1)])
def test_another_managers_answer_is_an_error_and_nothing_else(answer, capsys):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(answer).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            for run, loop in ((status, None), (status, "ball"), (reference, "ball")):
                with pytest.raises(mpctrack.Error, match="not what was asked for"):
                    run(loop, http=f"127.0.0.1:{server.server_port}")
        finally:
            server.shutdown()
    assert not capsys.readouterr().out


def test_reference_sets_and_shows_a_set_point(daemon, loop):
    at = ("reference", loop.name, "--http", daemon.url)
    shown = command(*at, "p1=0.5", "p2=-0.1", "alpha1=0").stdout
    assert "not admissible" in shown
    assert re.search(r"p1 +0.2999 +m$", shown, re.M)
    assert "p3" in refusal(*at, "p3=0")
    expected = {"x": {"p1": 0.5, "p2": -0.1}, "u": {"alpha1": 0}}
    assert json.loads(command(*at, "--json").stdout)["reference"] == expected


def test_reference_takes_a_path_from_a_file(daemon, make_loop, tmp_path):
    loop = make_loop(kind="periodic")
    (tmp_path / "path.csv").write_text("p1;p2\n0,1;0\n0,1;0\n0,1;0\n")
    shown = command("reference", loop.name, "--http", daemon.url, "--file", tmp_path / "path.csv")
    assert re.search(r"p1 +0.1 to 0.1 +m$", shown.stdout, re.M)
    assert loop.get()["period"] == 3


def test_the_demo_prints_a_curl_line_that_moves_the_ball_and_stops_on_ctrl_c(tmp_path):
    needs("curl")
    (tmp_path / "numpy.py").write_text("raise SystemExit('imported from the current folder')")
    with subprocess.Popen(
        [sys.executable, "-P", *MPCTRACK[1:], "demo", *FREE_PORTS],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=environment(),
        start_new_session=True,
    ) as demo:

        def read_up_to(pattern):
            return next(filter(None, (re.search(pattern, line) for line in demo.stdout)))

        try:
            read_up_to(r"Dashboard: http://127.0.0.1:\d+/")
            curl = shlex.split(read_up_to("curl .*")[0])
            answer = subprocess.check_output(curl, env=environment(no_proxy="*"))
            assert json.loads(answer)["admissible"]
            read_up_to(r" s +p1 +0\.0*[1-9]")  # from p1 = -0.1, past the centre
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            os.killpg(demo.pid, signal.SIGINT)
        rest = demo.stdout.read()
    assert demo.returncode == 0
    assert "Stopped after" in rest
    assert not re.search("Traceback|error", rest)
    assert len(children) == 3
    assert not any(map(is_running, children))


def test_the_version_is_one_number_everywhere():
    root = Path(__file__).parents[2]
    for folder in root, root / "clients" / "python":
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        assert project["version"] == mpctrack.__version__
    assert command("--version").stdout == f"mpctrack {mpctrack.__version__}\n"

"""Who may move the plant."""

import asyncio
import contextlib
import shutil
import socket
import ssl
import subprocess

import httpx
import pytest
import zmq.auth
from starlette.responses import Response

import mpctrack
from mpctrack.api.guard import Guard
from mpctrack.daemon.addresses import http_address, zmq_address
from mpctrack.daemon.security import check_exposure, make_keys, read_curve, read_token
from mpctrack.daemon.settings import Settings
from mpctrack_client import Client, NoPlanError
from tests.support.daemon import AT_REST, Daemon, command, refusal, wait_until
from tests.support.system import needs

MOVE = {"x": {"p1": 0.1}}


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys") / "new"
    assert command("keys", folder).returncode == 0
    return folder


@pytest.fixture(scope="module")
def locked(keys):
    needs("openssl")
    make = """openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2
        -subj /CN=rig -addext subjectAltName=IP:127.0.0.1 -keyout tls.pem -out cert.pem"""
    subprocess.run(make.split(), cwd=keys, check=True, capture_output=True)
    tls = ("--tls-cert", keys / "cert.pem", "--tls-key", keys / "tls.pem")
    trust = ssl.create_default_context(cafile=keys / "cert.pem")
    with Daemon("ball", *tls, verify=trust, env=credentials(keys)) as daemon:
        yield daemon


def credentials(keys):
    return {"MPCTRACK_KEYS": str(keys), "MPCTRACK_TOKEN_FILE": str(keys / "token")}


def test_keys_are_private_and_never_overwritten(keys):
    secret = (keys / "server.key_secret").read_text()
    for name in ("server.key_secret", "client.key_secret", "token"):
        assert (keys / name).stat().st_mode & 0o077 == 0
    assert "never overwritten" in refusal("keys", keys)
    assert (keys / "server.key_secret").read_text() == secret


def test_every_route_but_health_and_the_dashboard_needs_the_token(locked, keys):
    token = (keys / "token").read_text().strip()
    right = {"Authorization": f"Bearer {token}"}
    paths = locked.http.get("/openapi.json", headers=right).json()["paths"]
    assert locked.http.get("/healthz").status_code == 200
    del paths["/healthz"]
    wrongs = ["Bearer", f"Bearer {token[:-1]}", f"Basic {token}", "Bearer \u00e9".encode()]
    for path, methods in paths.items():
        for method in methods:
            for headers in [{}, *({"Authorization": wrong} for wrong in wrongs)]:
                response = locked.http.request(method, path.format(name="ball"), headers=headers)
                assert response.status_code == 401
    assert locked.http.get("/").status_code != 401
    assert locked.http.get("/static/%2E%2E/v1/loops").status_code == 404
    assert locked.http.put("/v1/loops/ball/reference", json=MOVE, headers=right).is_success
    assert token not in locked.log
    assert not any(token in " ".join(process.cmdline()) for process in locked.processes)


def test_commands_reach_a_daemon_behind_tls_and_a_token(locked, keys):
    reach = ("status", "--http", locked.url, "--tls-ca", keys / "cert.pem")
    assert "ball" in command(*reach, env=credentials(keys)).stdout
    assert "token" in refusal(*reach)
    assert "certificate" in refusal(*reach[:3], env=credentials(keys))


def test_only_a_plant_with_a_known_key_is_served(locked, keys, tmp_path):
    make_keys(tmp_path)
    shutil.copy(keys / "server.key", tmp_path)  # the server's public key is no secret
    token = {"Authorization": f"Bearer {(keys / 'token').read_text().strip()}"}
    for folder in (None, tmp_path):
        with (
            Client(locked.endpoint, timeout=0.3, keys=folder) as client,
            pytest.raises(NoPlanError),
        ):
            client.step(AT_REST)
    with Client(locked.endpoint, timeout=60, keys=keys) as client:
        assert client.step(AT_REST).k == 0
    assert locked.http.get("/v1/loops/ball", headers=token).json()["steps"] == 1
    with Client(locked.endpoint, keys=tmp_path):
        wait_until(lambda: "unknown_key" in locked.log)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example"},
    ],
)
def test_a_page_from_another_site_changes_nothing(daemon, loop, headers):
    before = loop.get("/reference")
    response = daemon.http.put(f"{loop.path}/reference", json=MOVE, headers=headers)
    assert (response.status_code, response.json()["error"]["field"]) == (403, next(iter(headers)))
    assert loop.get("/reference") == before


def test_the_control_port_hangs_up_on_a_peer_without_a_greeting(daemon, loop):
    """The oldest ZeroMQ protocol has none, so a web page's POST could pass for it."""
    body = loop.frame(x=AT_REST)
    host, _, port = daemon.endpoint.removeprefix("tcp://").partition(":")
    with socket.create_connection((host, int(port)), timeout=30) as peer:
        peer.sendall(b"\x01\x00" + bytes([len(body) + 1, 0]) + body)
        with contextlib.suppress(ConnectionResetError):
            while answer := peer.recv(4096):
                assert b"plan" not in answer
    assert loop.get()["steps"] == 0


def test_the_daemons_own_page_may_change_things_and_cannot_be_framed(daemon, loop):
    response = daemon.http.put(f"{loop.path}/reference", json=MOVE, headers={"Origin": daemon.url})
    assert response.status_code == 200
    assert "frame-ancestors 'none'" in response.headers["content-security-policy"]


@pytest.mark.parametrize(
    ("settings", "host", "status"),
    [
        ({}, "localhost:8000", 200),
        ({}, "[::1]:8000", 200),
        ({"hosts": ("Rig.example",)}, "rig.example", 200),
        ({"token": "t"}, "rig.example", 403),
        ({"http": "0.0.0.0:1"}, "192.0.2.1:1", 200),
        ({"http": "0.0.0.0:1"}, "rig.example:1", 403),
        ({"http": "0.0.0.0:1", "token": "t"}, "rig.example:1", 200),
    ],
)
def test_a_host_name_must_be_known_unless_a_token_guards_an_open_port(settings, host, status):
    settings = Settings((), **settings)
    guard = Guard(Response(), settings, http_address(settings.http))

    async def ask():  # in this process: no socket is involved
        async with httpx.AsyncClient(transport=httpx.ASGITransport(guard)) as client:
            headers = {"Host": host, "Authorization": "Bearer t"}
            return await client.get("http://localhost/v1/loops", headers=headers)

    assert asyncio.run(ask()).status_code == status


def test_listening_beyond_loopback_needs_a_lock_on_that_door(keys):
    assert "a token" in refusal("serve", "ball", "--http", "0.0.0.0:0", "--keys", keys)
    assert "CURVE keys" in refusal("serve", "ball", "--zmq", "tcp://*:0", "--token", "t")
    doors = zmq_address("tcp://*:1"), http_address("[::]:2")
    check_exposure(Settings((), insecure=True), *doors)
    check_exposure(Settings((), token="t", curve=read_curve(keys)), *doors)


def test_keys_and_tokens_that_cannot_work_are_refused(tmp_path):
    with pytest.raises(mpctrack.Error, match=r"server\.key_secret is missing"):
        read_curve(tmp_path)
    zmq.auth.create_certificates(tmp_path, "server")
    with pytest.raises(mpctrack.Error, match=r"no client\.key"):
        read_curve(tmp_path)
    (tmp_path / "client.key").write_text('public-key = "short"')
    with pytest.raises(mpctrack.Error, match="not a ZeroMQ certificate"):
        read_curve(tmp_path)
    (tmp_path / "token").write_text("\n")
    with pytest.raises(mpctrack.Error, match="one word"):
        read_token(None, tmp_path / "token")
    (tmp_path / "token").write_text("word\r\n", encoding="utf-16")
    assert read_token(None, tmp_path / "token") == "word"

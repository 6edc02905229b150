"""Requests that must be refused, clearly and without effect."""

import json
import socket
import subprocess
import sys

import pytest

from mpctrack.daemon.limits import MAX_BODY_BYTES
from tests.support.daemon import AT_REST, ball_config, environment


def changed(table, **keys):
    config = ball_config()
    return json.dumps(config | {table: config[table] | keys})


CASES = [
    ("PUT", "/reference", "", 400, None, "empty"),
    ("PUT", "/reference", '{"x": ', 400, None, "not valid JSON"),
    ("PUT", "/reference", "null", 400, None, "object"),
    ("PUT", "/reference", b"\xff\xfe\x00", 400, None, "body"),
    ("PUT", "/reference", "[" * 100_000, 400, None, "nested"),
    ("PUT", "/reference", '{"x": {"p1": 1, "p1": 2}}', 400, "p1", "twice"),
    ("PUT", "/reference", '{"x": {"p1": %s}}' % ("9" * 5000), 400, None, "JSON"),
    ("PUT", "/reference", '{"x": %s}' % ("[" * 50 + "]" * 50), 422, "x", "nested"),
    ("PUT", "/reference", '{"x": {"p1": NaN}}', 422, "x.p1", "p1"),
    ("PUT", "/reference", '{"x": {"p1": 1e999}}', 422, "x.p1", "p1"),
    ("PUT", "/reference", '{"x": {"p1": 1e49}}', 422, "x.p1", "far"),
    ("PUT", "/reference", '{"x": {"\\ud800": 1}}', 422, "x", "text"),
    ("PUT", "/reference", '{"x": {"p3": 1}}', 422, "x.p3", "did you mean"),
    ("PUT", "/reference", '{"x": [0, 0]}', 422, "x", "8 states"),
    ("PUT", "/reference", '{"kind": "periodic", "x": {"p1": [0, 1]}}', 422, "kind", "periodic"),
    ("PUT", "/reference", " " * (MAX_BODY_BYTES + 1), 413, None, str(MAX_BODY_BYTES)),
    ("PATCH", "/controller", '{"N": 1000000}', 422, "controller.N", "2000"),
    ("PATCH", "/controller", '{"period": 1000000}', 422, "controller.period", "5000"),
    ("PATCH", "/controller", '{"Q": -1}', 422, "controller.Q", "positive"),
    ("PATCH", "/controller", '{"solver": "osqp"}', 422, "controller.solver", "cone"),
    ("PATCH", "/controller", '{"horizon": 3}', 422, "controller.horizon", "horizon"),
    ("PATCH", "/controller", '{"Q": "weights.csv"}', 422, "controller.Q", "Q"),
    ("PUT", "", '{"plant": {"dt": 1, "A": [[1]]}}', 422, "plant.B", "B"),
    ("PUT", "", changed("plant", A=[[0] * 401] * 401), 422, "plant.A", "400"),
    ("GET", "/history?limit=0", None, 422, "limit", "limit"),
    ("GET", "/history?before=nan", None, 422, "before", "finite"),
    ("GET", "/history?format=xls", None, 422, "format", "csv"),
    ("GET", "/stream?every=x", None, 422, "every", "integer"),
    ("GET", "-not/stream", None, 404, "name", "no loop"),
    ("PUT", "-not/reference", "{}", 404, "name", "no loop"),
    ("DELETE", "-not", None, 404, "name", "no loop"),
    ("PUT", "%0A", changed("plant"), 422, "name", "printable"),
    ("GET", "/nothing", None, 404, None, "route"),
    ("POST", "/reference", "{}", 405, None, "GET, PUT"),
]


@pytest.mark.parametrize(
    ("method", "part", "body", "status", "field", "cause"),
    CASES,
    ids=[f"{case[0]} {case[1]} {case[5]}" for case in CASES],
)
def test_a_refusal_names_its_cause_and_changes_nothing(
    daemon, loop, method, part, body, status, field, cause
):
    before = loop.get()
    response = daemon.http.request(method, loop.path + part, content=body)
    error = response.json()["error"]
    assert (response.status_code, error["field"]) == (status, field)
    assert cause in error["message"]
    assert loop.get() == before
    assert loop.ask(x=AT_REST)["u"] == [0, 0]


def test_a_config_cannot_name_a_file(daemon, loop, tmp_path):
    (tmp_path / "R.csv").write_text("1,0\n0,1\n")
    response = daemon.http.put(loop.path, content=changed("controller", R=str(tmp_path / "R.csv")))
    assert (response.status_code, response.json()["error"]["field"]) == (422, "controller.R")


def test_a_body_of_unstated_size_is_cut_off_at_the_limit(daemon, loop):
    pieces = (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))
    assert daemon.http.put(loop.path, content=pieces).status_code == 413


def test_a_body_that_never_comes_holds_up_no_other_change(daemon, loop):
    with socket.create_connection((daemon.http.base_url.host, daemon.http.base_url.port)) as slow:
        head = f"PUT {loop.path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{{"
        slow.sendall(head.encode())
        assert loop.aim({"x": {"p1": 0.1}})["admissible"]


@pytest.mark.parametrize("path", ["..%2Fapp.py", "%2E%2E/app.py", __file__, "a%00", "a" * 999])
def test_only_the_dashboards_own_files_are_served(daemon, path):
    assert daemon.http.get(f"/static/{path}").json()["error"]["code"] == "not_found"


@pytest.mark.sweep
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(daemon, loop, tmp_path):
    # Most calls go to a real loop. DELETE would end that, and a stream does not end.
    (tmp_path / "schemathesis.toml").write_text(f'[parameters]\n"path.name" = "{loop.name}"\n')
    loop.ball.run(3)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    options = f"""--seed 1 --max-examples 8 --phases examples,fuzzing --no-shrink
        --exclude-method DELETE --exclude-path-regex stream --suppress-health-check all
        --request-timeout 120 --checks {checks},response_schema_conformance"""
    run = [sys.executable, "-m", "schemathesis.cli", "run", f"{daemon.url}/openapi.json"]
    result = subprocess.run(
        run + options.split(),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=environment(no_proxy="*"),
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Tested: 15" in result.stdout
    shown = loop.get()
    u, limits = loop.ask(x=[0.1] * len(shown["states"]))["u"], shown["limits"]
    for low, v, high in zip(limits["u_min"], u, limits["u_max"], strict=True):
        assert low is None or low <= v
        assert high is None or v <= high

"""python -m plant_sim against a scripted daemon."""

import csv
import json
import signal
import subprocess
import sys
import time

import pytest

from plant_sim import _options, _run, _setup
from plant_sim._plant import SimulatorError
from tests.support.daemon import environment, wait_until
from tests.support.mock_daemon import MockDaemon, failure, free_endpoint

COMMAND = [sys.executable, "-m", "plant_sim"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def gentle(request):
    """A move too small to lose the ball, whose plan tells its rows apart."""
    plan = [[1e-9 * row, 0.0] for row in range(3)]
    return {"k": request["k"], "u": plan[0], "status": "optimal", "plan": plan, "solve_us": 1.0}


def simulate(arguments, **variables):
    command = [*COMMAND, *arguments.split()]
    return subprocess.run(command, env=environment(**variables), timeout=120, **PIPES)


def rig_for(arguments):
    options = _options.parse(arguments.split())
    rig = _setup.build_rig(options)
    _setup.reply_timeout(options, rig.plant.dt)
    return rig


def test_the_trace_and_summary_tell_what_the_daemon_saw(tmp_path):
    trace = tmp_path / "run.csv"
    with MockDaemon(gentle) as daemon:
        done = simulate(
            f"--lock-step --timeout 30 --camera --start p1=0.1 --bias theta=0.01 --trace {trace} "
            "--steps 40 --loss 0.2",
            MPCTRACK_ZMQ=daemon.endpoint,
            MPCTRACK_LOOP="mine",
            MPCTRACK_JSON="true",
            MPCTRACK_STEPS="5",
        )
    summary, rows = json.loads(done.stdout), list(csv.DictReader(trace.read_text().splitlines()))
    sent = [int(row["k"]) for row in rows if row["status"] == "optimal"]
    assert (done.returncode, summary["ending"], summary["steps"]) == (0, "finished", 40)
    assert summary["statuses"]["optimal"] == len(sent) < len(rows) == 40
    assert summary["x"]["p1"] == pytest.approx(0.1, abs=1e-5)
    assert daemon.requests[0] == {"loop": "mine", "k": 0, "y": [0.1, 0.01, 0, 0.01]}
    assert [request["k"] for request in daemon.requests] == sent
    for request in daemon.requests[1:]:
        last = request.get("applied") or request["issued"]  # the latter once the plan has run out
        assert last[0] == float(rows[request["k"] - 1]["alpha1"])
        assert request["y"][0] == float(rows[request["k"]]["measured_p1"])


def test_a_ball_that_leaves_the_plate_ends_the_run_with_an_error():
    with MockDaemon(gentle) as daemon:
        done = simulate(f"--zmq {daemon.endpoint} --lock-step --timeout 30 --kick 5:v2=-0.5")
    assert done.returncode == 1
    assert "after 9 samples" in done.stdout
    assert done.stderr.startswith("error: the ball left the plate")
    assert done.stderr.endswith("p2 = -0.4 m) at 1.8 s\n")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_it_waits_for_the_daemon_keeps_its_pace_and_sums_up_on_a_signal(stop):
    endpoint = free_endpoint()
    with subprocess.Popen([*COMMAND, "--zmq", endpoint], **PIPES) as process:
        try:
            assert "Waiting for the daemon" in process.stdout.readline()
            began = time.monotonic()
            with MockDaemon(gentle, endpoint) as daemon:
                wait_until(lambda: any(request["k"] >= 2 for request in daemon.requests))
                assert time.monotonic() - began >= 0.25
                process.send_signal(stop)
                out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, err) == (0, "")
    assert "Stopped after" in out


def test_real_time_does_not_drift_and_the_physics_outlasts_the_plan(monkeypatch):
    """On a clock of the test's own, each sleep overruns and each request takes 0.15 s."""
    clock, asked = [0.0], []

    def sleep(seconds):
        clock[0] += seconds + 0.01

    def answer(request):
        asked.append(clock[0])
        clock[0] += 0.15
        return failure("internal") if 2 <= request["k"] < 6 else gentle(request)

    monkeypatch.setattr(_run, "sleep", sleep)
    monkeypatch.setattr(_run, "monotonic", lambda: clock[0])
    with MockDaemon(answer) as daemon, _run.Client(daemon.endpoint, timeout=30) as client:
        run = _run.samples(rig_for("--start v1=0.01"), client, lock_step=False, wait=1, on_wait=id)
        samples = [next(run) for _ in range(50)]
    assert asked[1:] == pytest.approx([0.2 * k + 0.01 for k in range(1, 50)])
    assert [s.status for s in samples[2:7]] == ["playout"] * 2 + ["no-plan"] * 2 + ["optimal"]
    assert [s.u[0] for s in samples[2:7]] == [1e-9, 2e-9, 0, 0, 0]
    assert [request.get("issued") for request in daemon.requests[4:8]] == [
        None,
        *[[0, 0]] * 2,
        None,
    ]
    assert [s.x[0] for s in samples] == pytest.approx([0.002 * k for k in range(50)], abs=1e-5)


def test_with_no_daemon_it_gives_up_in_one_line_and_spares_an_old_trace(tmp_path):
    trace = tmp_path / "run.csv"
    trace.write_text("precious")
    done = simulate(f"--zmq {free_endpoint()} --wait 0.01 --trace {trace}")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "no answer from" in done.stderr
    assert trace.read_text() == "precious"


def test_a_mistake_is_one_line():
    done = simulate("", MPCTRACK_STEPS="many")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "error: argument --steps: 'many' is not a whole number from 1 up\n"


def test_the_linear_plant_comes_from_a_config_and_its_matrix_files(tmp_path):
    (tmp_path / "A.csv").write_text("0,1\n0,0\n")
    (tmp_path / "cart.toml").write_text(
        'plant = {dt = 0.5, continuous = true, A = "A.csv", B = [0, 1], x_op = [3, 0]}\n'
        'controller = {kind = "mpct", N = 4, Q = 1, R = 1, delay = 1}\n'
        "estimator = {C = [2, 0], measurement_std = 0.1}\n"
    )
    rig = rig_for(f"--linear {tmp_path / 'cart.toml'} --start x2=1")
    rig.advance([8])
    rig.advance([0])
    assert rig.measure() == pytest.approx([2 * (3 + 1 + 1)])


@pytest.mark.parametrize(
    "start", ["-0.1,0,0,0,-0.1,0,0,0", "[-0.1,0,0,0,-0.1,0,0,0]", "p1=-0.1,p2=-0.1", "p=-0.1"]
)
def test_values_are_given_in_full_or_by_name(start):
    assert rig_for(f"--start {start}").x.tolist() == [-0.1, 0, 0, 0, -0.1, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--start 1,2", "--start has 2 entries"),
        ("--start q=1", "'q'.*p1, v1"),
        ("--start p1=nan", "'nan' is not a number"),
        ("--camera --bias v1=1", "'v1'.*p1, theta1"),
        ("--noise -1", "negative"),
        ("--kick v1=1", "SAMPLE:VALUES"),
        ("--loss 20", "from 0 to 1"),
        ("--timeout 0.2", "below the sample time"),
        ("--linear ball --camera", "--camera is for the ball"),
        ("--linear absent.toml", "absent.toml"),
        ("--lockstep", "--lockstep"),
    ],
)
def test_a_wrong_option_is_named(arguments, cause):
    with pytest.raises(SimulatorError, match=cause):
        rig_for(arguments)

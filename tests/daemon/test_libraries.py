"""Loops whose solver is a library, and so runs in a process of its own."""

import importlib.util
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from tests.support.daemon import AT_REST, ball_config, is_running, paused, wait_until

MOVING = [0.1, 0.02, 0, 0, 0, 0, 0, 0]


@pytest.fixture
def with_process(daemon, make_loop):
    def make(**controller):
        before = set(daemon.worker.children(recursive=True))
        loop = make_loop(solver="clarabel", **controller)
        (process,) = {p for n in daemon.worker.children() for p in n.children()} - before
        return loop, process

    return make


@pytest.mark.parametrize(
    ("solver", "preset"), [("clarabel", "ball-camera"), ("ecos", "ball"), ("osqp", "ball-mpct")]
)
def test_a_library_moves_the_ball_as_the_kernel_does(make_loop, solver, preset):
    if importlib.util.find_spec(solver) is None:
        pytest.skip(f"{solver} is not installed")
    loops = [make_loop(ball_config(preset, solver=name)) for name in (solver, "active-set")]
    for loop in loops:
        loop.ball.run(2)
        loop.aim({"x": {"p1": 0.02}})
        loop.ball.run(8)
    assert {move.status for move in loops[0].ball.moves} == {"optimal"}
    assert loops[0].ball.x[0] > 0.002
    np.testing.assert_allclose(loops[0].ball.x, loops[1].ball.x, atol=1e-3)


def test_a_stuck_library_holds_up_no_other_loop(daemon, with_process, make_loop):
    (stuck, process), others = with_process(), [make_loop(), make_loop(solver="clarabel")]
    with daemon.socket() as socket:
        with paused(process):
            socket.send(stuck.frame(x=MOVING))
            for other in others:
                other.aim({"x": {"p1": 0.1}})
                assert other.ask(x=AT_REST)["status"] == "optimal"
            assert daemon.is_healthy()
            assert not socket.poll(0)
        assert socket.recv_json()["status"] == "optimal"


def test_a_stuck_library_falls_back_at_the_deadline_and_its_late_answer_is_ignored(with_process):
    loop, process = with_process(deadline=0.4)

    def solved():
        reply = loop.ask(x=MOVING)
        return reply["status"] == "optimal" and reply

    plan = wait_until(solved)["plan"]
    with paused(process):
        for row in plan[1:3]:
            late = loop.ask(x=AT_REST)
            assert (late["status"], late["u"]) == ("fallback", row)
            assert late["solve_us"] >= 0.4e6
    np.testing.assert_allclose(wait_until(solved)["plan"], plan, atol=1e-6)


def test_a_change_waits_for_the_sample_and_loses_no_request_behind_it(daemon, with_process):
    loop, process = with_process()
    with daemon.socket(zmq.DEALER) as socket, ThreadPoolExecutor() as pool:
        with paused(process):
            for k in (1, 2):
                socket.send(loop.frame(k=k, x=MOVING))
                socket.send(b"")  # its refusal shows that the worker has read the request
                assert "error" in socket.recv_json()
            change = pool.submit(loop.tune, N=9)
            wait_until(lambda: loop.get()["N"] == 9)
            assert not change.done()
        replies = [socket.recv_json() for _ in range(2)]
    assert [(reply["k"], reply["status"]) for reply in replies] == [(1, "optimal"), (2, "optimal")]
    assert change.result()["N"] == 9


def test_a_solver_process_that_dies_is_replaced(with_process):
    loop, process = with_process()
    process.kill()
    assert loop.ask(x=MOVING)["status"] == "optimal"


def test_a_solver_process_ends_with_its_loop(with_process):
    loop, process = with_process()
    loop.ask(k=4, x=MOVING)
    assert loop.tune(solver="active-set")["solver"] == "active-set"
    assert loop.ask(x=MOVING)["k"] == 5
    wait_until(lambda: not is_running(process))

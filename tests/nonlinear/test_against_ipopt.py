"""The same problem, written out by hand for IPOPT."""

import casadi
import numpy as np
import pytest
from scipy import linalg

from mpctrack import Controller, load
from mpctrack.control.design import Design
from mpctrack.targets.nonlinear.equilibrium import SteadyStates
from tests.support.equations import EXPRESSIONS, REACTOR, TANK, reactor_rates, varied

N, Q, R, T, S = 10, np.diag([100, 1.0]), 0.01, np.diag([2e4, 200.0]), 2.0


def sampled():
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    rates = casadi.Function("f", [x, u], [casadi.vertcat(*reactor_rates(x, u, 350, casadi))])
    ahead = casadi.simpleRK(rates, 16, 4)(x, u, 3)
    slopes = [casadi.jacobian(ahead, each) for each in (x, u)]
    return casadi.Function("F", [x, u], [ahead]), casadi.Function("AB", [x, u], slopes)


def ipopt(start, asked_x, asked_u, terminal):
    """Its first move and artificial state, with P from the linearisation at that state."""
    (F, slopes), problem = sampled(), casadi.Opti()
    x, u, xs, us = (problem.variable(*shape) for shape in ((2, N + 1), (N, 1), (2, 1), (1, 1)))
    P, K = problem.parameter(2, 2), problem.parameter(1, 2)
    closed = problem.parameter(2, 2)
    cost = casadi.bilin(T, xs - asked_x) + S * (us - asked_u) ** 2 + casadi.bilin(P, x[:, N] - xs)
    problem.subject_to([x[:, 0] == start, xs == F(xs, us), problem.bounded(250, u, 350)])
    problem.subject_to([problem.bounded(250.005, us, 349.995), xs[1] <= 399.995, x[1, :] <= 400])
    for k in range(N):
        cost += casadi.bilin(Q, x[:, k] - xs) + R * (u[k] - us) ** 2
        problem.subject_to(x[:, k + 1] == F(x[:, k], u[k]))
    miss = x[:, N] - xs
    if terminal == "equality":
        problem.subject_to(miss == 0)
    for _ in range(8 * (terminal == "lqr")):
        problem.subject_to(problem.bounded(250, us + K @ miss, 350))
        miss = closed @ miss
    problem.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10}
    problem.solver("ipopt", {"print_time": False, "show_eval_warnings": False}, options)
    for variable, guess in ((x, np.tile(start, (N + 1, 1)).T), (u, 300), (xs, start), (us, 300)):
        problem.set_initial(variable, guess)
    rest = asked_x, asked_u
    for _ in range(3):
        A, B = (matrix.full() for matrix in slopes(*rest))
        to_go = linalg.solve_discrete_are(A, B, Q, R)
        gain = -(B.T @ to_go @ A) / (R + B.T @ to_go @ B)
        for parameter, value in ((P, to_go), (K, gain), (closed, A + B @ gain)):
            problem.set_value(parameter, value)
        solution = problem.solve()
        rest = solution.value(xs), solution.value(us)
    return solution.value(u[0]), rest[0]


@pytest.mark.parametrize("terminal", ["lqr", "equality"])
@pytest.mark.parametrize(
    ("start", "asked"),
    [([0.5, 350], 352), ([0.3, 366], 370), ([0.15, 381], 385), ([0.66, 341], 340)],
)
def test_the_first_move_on_the_reactor_is_ipopts(start, asked, terminal):
    tuning = {"terminal": terminal, "T": np.diag(T).tolist(), "S": S}
    controller = Controller(load(varied(REACTOR, controller=tuning)))
    rest = controller.set_reference({"x": {"T": asked}}).reachable
    move = controller.step(start)
    u, xs = ipopt(np.array(start), rest.x, rest.u[0], terminal)
    assert 251 < u < 349
    assert move.u[0] == pytest.approx(u, abs=2e-3)
    assert move.prediction.artificial_x[0] == pytest.approx(xs, abs=2e-3)


@pytest.mark.parametrize("start", [[0.5, 350], [0.45, 353], [0.55, 345]])
def test_the_first_move_along_a_path_is_ipopts_over_the_whole_path(start):
    """The terminal cost stands for all that comes after the horizon."""
    controller, (F, _), length = Controller(load(REACTOR)), sampled(), 60
    path = {"kind": "path", "t": [0, 9, 60, 120], "x": {"T": [350, 350, 375, 360]}}
    plan, problem = controller.set_reference(path).reachable, casadi.Opti()
    x, u = problem.variable(2, length + 1), problem.variable(1, length)
    problem.subject_to(
        [x[:, 0] == start, x[:, 1:] == F(x[:, :-1], u), problem.bounded(250, u, 350)]
    )
    errors = x - plan.x[: length + 1].T, u - plan.u[:length].T
    problem.minimize(casadi.sumsqr(Q**0.5 @ errors[0]) + R * casadi.sumsqr(errors[1]))
    problem.set_initial(x, plan.x[: length + 1].T)
    problem.set_initial(u, plan.u[:length].T)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    assert controller.step(start).u[0] == pytest.approx(problem.solve().value(u[0]), abs=2e-3)


def test_the_machine_code_gives_each_expression_its_value_and_its_derivative():
    definitions = {f"e{i}": text for i, text in enumerate(EXPRESSIONS)}
    plant = {"definitions": definitions, "outputs": list(definitions), "x_op": 0.36, "u_op": 0.3}
    design = Design(load(varied(TANK, plant=plant)))
    system, finder = design.system, SteadyStates(design.dynamics.model)
    assert finder.holds_at(np.zeros(len(system.unit)))
    jacobian = finder._sqp.problem.jacobians[0, :, : len(system.unit)]
    assert jacobian == pytest.approx(np.hstack([system.A, system.B]), rel=1e-4, abs=1e-9)

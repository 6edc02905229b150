"""Every solver, on programs that are built backwards from a known optimum."""

import math

import numpy as np
import pytest
from scipy import sparse

from mpctrack.model.program import ParametricProgram, Recursion
from mpctrack.solvers import qp
from mpctrack.solvers.qp.base import Outcome
from mpctrack.solvers.qp.reduction import split
from tests.support.plants import solvers

TOLERANCES = {"active-set": 2e-6, "clarabel": 1e-5, "ecos": 1e-4, "osqp": 1e-4, "piqp": 1e-5}


def program(size, rows, lower, upper, equalities=(), swings=(), penalty=np.inf):
    """The nearest point to the parameter, subject to constraints on the variables alone."""

    def on_variables(matrix):
        matrix = np.reshape(matrix, (-1, size))
        return sparse.csr_array(np.hstack([np.zeros_like(matrix), matrix]), dtype=float)

    numbers = np.arange(len(lower))
    return ParametricProgram(
        parameters=size,
        cost=sparse.csr_array(np.hstack([-np.eye(size), np.eye(size)])),
        equalities=on_variables(equalities),
        rows=on_variables(rows),
        swings=on_variables(swings),
        lower=np.array(lower, dtype=float),
        upper=np.array(upper, dtype=float),
        penalty=np.broadcast_to(penalty, len(lower)).astype(float),
        successor=np.where(
            numbers < len(lower) - len(np.ravel(swings)) // (2 * size), numbers - 1, numbers
        ),
        turn=0.3,
        recursion=Recursion(
            (), sparse.csr_array((2 * size, 2 * size)), np.zeros(2 * size, bool), 0
        ),
    )


def planted(rng, cones, soft, size=9, count=20):
    """Choose the optimum and its multipliers, then the bounds and the parameter that fit them."""
    equalities = rng.normal(size=(2, size))
    v = rng.normal(size=size)
    v -= np.linalg.pinv(equalities) @ equalities @ v
    rows, swings = rng.normal(size=(count, size)), rng.normal(size=(cones, 2, size))
    amplitude = np.r_[np.zeros(count - cones), np.linalg.norm(swings @ v, axis=1)]
    lower = (
        rows @ v - amplitude - np.where(rng.random(count) < 0.3, np.inf, rng.uniform(0.1, 1, count))
    )
    upper = rows @ v + amplitude + rng.uniform(0.1, 1, count)
    penalty, force = np.full(count, np.inf), equalities.T @ rng.normal(size=2)
    for i in [0, 1, 2, count - 2, count - 1]:
        side, multiplier = rng.choice([-1, 1]), rng.uniform(0.2, 2)
        normal, bound = side * rows[i], rows[i] @ v + side * amplitude[i]
        if i >= count - cones:
            swing = swings[i - count + cones]
            normal = normal + swing.T @ swing @ v / amplitude[i]
        elif soft and i < 2:  # broken, so the multiplier is at its ceiling
            penalty[i], bound = multiplier, bound - side * 0.05
        elif soft:
            penalty[i] = 1.2 * multiplier
        (upper if side > 0 else lower)[i] = bound
        force += multiplier * normal
    if soft:
        penalty[3:10] = rng.uniform(0.1, 1, 7)
    return program(size, rows, lower, upper, equalities, swings, penalty), v + force, v


def solve(name, problem, *parameters, stop=math.inf):
    """The outcome and the variables for the last of a sequence of parameters."""
    point = np.zeros(problem.size)
    solver = qp.prepare(name, problem)(point)
    for parameter in parameters:
        point[: problem.parameters] = parameter
        outcome = solver.solve(stop)
    return outcome, point[problem.parameters :]


@pytest.mark.parametrize("soft", [False, True], ids=["hard", "soft"])
@pytest.mark.parametrize("cones", [0, 3])
@pytest.mark.parametrize("name", [*solvers(), "piqp"])
def test_the_planted_optimum_is_found_cold_and_warm(name, cones, soft):
    name = "active-set" if name in ("osqp", "piqp") and cones else name
    for seed in range(40 if name == "active-set" else 4):
        rng = np.random.default_rng(seed)
        problem, parameter, optimum = planted(rng, cones, soft)
        for earlier in (0, 3):
            outcome, v = solve(name, problem, *rng.normal(0, 5, (earlier, 9)), parameter)
            assert outcome is Outcome.SOLVED
            assert v == pytest.approx(optimum, abs=TOLERANCES[name])


@pytest.mark.parametrize("name", [*solvers(), "piqp"])
def test_contradicting_rows_are_infeasible(name):
    problem = program(2, [[1, 1], [1, 0], [0, 1]], [3, -1, -1], [np.inf, 1, 1])
    assert solve(name, problem, [0, 0])[0] is Outcome.INFEASIBLE


def test_a_cone_that_misses_a_row_is_infeasible():
    problem = program(3, [[0, 1, 1], [1, 0, 0]], [1.5, -1], [2, 1], swings=np.eye(3)[1:])
    assert solve("active-set", problem, [0, 0, 0])[0] is Outcome.INFEASIBLE


def test_the_apex_of_a_cone_is_found_exactly():
    problem = program(3, [[1, 0, 0]], [-np.inf], [1], swings=np.eye(3)[1:])
    assert solve("active-set", problem, [5, 1, 2])[1] == pytest.approx([1, 0, 0], abs=1e-12)


@pytest.mark.parametrize(("gap", "outcome"), [(1e-11, Outcome.SOLVED), (1e-6, Outcome.INFEASIBLE)])
def test_only_rounding_is_forgiven_at_the_edge_of_feasibility(gap, outcome):
    rows = [[1, 1], [1, 0], [0, 1], [1, 0]]
    problem = program(2, rows, [2 + gap, -1, -1, -1], [np.inf, 1, 1, 1])
    assert solve("active-set", problem, [7, -3])[0] is outcome


@pytest.mark.parametrize("name", ["active-set", "clarabel", "piqp"])
def test_a_long_solve_stops_at_its_deadline(name):
    rng = np.random.default_rng(0)
    problem = program(150, rng.normal(size=(400, 150)), [-1] * 400, [1] * 400)
    far = rng.normal(0, 10, 150)
    assert solve(name, problem, far, stop=0.0)[0] is Outcome.LATE
    assert solve(name, problem, far)[0] is Outcome.SOLVED


def test_variables_that_share_nothing_are_solved_apart():
    problem = program(4, [[1, 0, 1, 0], [0, 1, 0, 0]], [-1, -1], [1, 1])
    assert [part.variables.tolist() for part in split(problem)] == [[4, 6], [5], [7]]
    assert solve("active-set", problem, [2, 2, 2, 2])[1] == pytest.approx([0.5, 1, 0.5, 2])

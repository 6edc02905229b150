"""Equations and their Jacobians, by CasADi. It is an extra: import this file only to use it."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import casadi
import numpy as np
from scipy.sparse.csgraph import shortest_path

from mpctrack.model.arrays import Array, Mask
from mpctrack.model.equations import TABLE, Equations, Expression, LookUp, Term

_NUDGES = (1e-6, 1e-8)  # in a variable's size


def stated(equations: Equations, variables: Any, parameters: Any = None) -> tuple[Any, Any]:
    """The derivatives and the outputs, for a column of symbols that stands for (x, u, v).

    `parameters` is a column that adds to the definitions which are estimated.
    """
    scope = _scope(equations, variables, parameters)
    rates = [_value(equations, expression, scope) for expression in equations.derivatives]
    return column(rates), column([scope[name] for name in equations.outputs])


def column(entries: Sequence[Any]) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def constants(equations: Equations) -> dict[str, float]:
    """The definitions that depend on no signal."""
    scope = _scope(equations, casadi.SX.sym("point", len(equations.variables)), None)
    return {name: float(scope[name]) for name in equations.definitions if scope[name].is_constant()}


def influences(equations: Equations) -> Mask:
    """Which of (x, u, v, parameters) can affect which of (x, y), by way of any states."""
    point, parameters = _symbols(equations)
    values, causes = column(stated(equations, point, parameters)), column([point, parameters])
    return dependence(values, causes, len(equations.states))


def dependence(values: Any, causes: Any, n: int) -> Mask:
    """The same for any values and causes. The first n are the derivatives and their states."""
    direct = np.zeros((values.numel(), causes.numel()))
    direct[tuple(map(list, casadi.jacobian_sparsity(values, causes).get_triplet()))] = 1
    square = np.pad(direct[:n], ((0, causes.numel() - n), (0, 0)))
    links = np.isfinite(shortest_path(square, unweighted=True))
    return np.vstack([links[:n], direct[n:] @ links > 0])


def first_undefined(equations: Equations, point: Array) -> tuple[Expression, Term] | None:
    """The first operation with no finite result at this (x, u, v)."""
    scope = dict(zip(equations.variables, map(casadi.SX, point.tolist()), strict=True))
    derivatives = (("", expression) for expression in equations.derivatives)
    for name, expression in (*equations.definitions.items(), *derivatives):
        results = _results(equations, expression, scope)
        for term, result in zip(expression.terms, results, strict=True):
            if not math.isfinite(float(result)):
                return expression, term
            scope[name] = result
    return None


class Evaluator:
    """Of the derivatives followed by the outputs, at a point (x, u, v)."""

    def __init__(self, equations: Equations) -> None:
        point, parameters = _symbols(equations)
        values = column(stated(equations, point, parameters))
        self._values, self._jacobian, self._parameter_jacobian = (
            casadi.Function("f", [point], [casadi.substitute(each, parameters, 0 * parameters)])
            for each in (values, *(casadi.jacobian(values, by) for by in (point, parameters)))
        )

    def values(self, point: Array) -> Array:
        return np.ravel(self._values(point).full())

    def jacobian(self, point: Array, sizes: Array | None = None) -> Array:
        """The chain rule gives 0 * inf for a drag such as v sqrt(v^2 + w^2) at rest, though it has
        a derivative there. Differences find that, and one that is really infinite stays so."""
        jacobian = np.asarray(self._jacobian(point).full())
        sizes = np.where(point == 0, 1.0, abs(point)) if sizes is None else sizes
        for j in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)).tolist():
            nudges, here = np.outer(_NUDGES, np.eye(len(point))[j] * sizes), self.values(point)
            with np.errstate(all="ignore"):
                wide, narrow = ((self.values(point + by) - here) / by[j] for by in nudges)
                cases = [abs(narrow) < abs(wide) / 2, abs(narrow) <= 2 * abs(wide)]
            limit = np.select(cases, [0, wide], np.inf)
            jacobian[:, j] = np.where(np.isfinite(jacobian[:, j]), jacobian[:, j], limit)
        return jacobian

    def parameter_jacobian(self, point: Array) -> Array:
        return np.asarray(self._parameter_jacobian(point).full())


def _symbols(equations: Equations) -> tuple[Any, Any]:
    point = casadi.SX.sym("point", len(equations.variables))
    return point, casadi.SX.sym("parameters", len(equations.parameters))


def _scope(equations: Equations, variables: Any, parameters: Any) -> dict[str, Any]:
    scope = dict(zip(equations.variables, casadi.vertsplit(variables), strict=True))
    places = {} if parameters is None else {p.name: i for i, p in enumerate(equations.parameters)}
    for name, expression in equations.definitions.items():
        scope[name] = _value(equations, expression, scope)
        if name in places:
            scope[name] = scope[name] + parameters[places[name]]
    return scope


def _value(equations: Equations, expression: Expression, scope: dict[str, Any]) -> Any:
    *_, last = _results(equations, expression, scope)
    return last


def _results(equations: Equations, expression: Expression, scope: dict[str, Any]) -> Iterator[Any]:
    """Of each term. CasADi folds constants in floating point, so 9^9^9 is infinite at once."""
    stack: list[Any] = []
    for value, operands, _ in expression.terms:
        if not isinstance(value, str):
            stack.append(casadi.SX(value))
        elif not operands:
            stack.append(scope[value])
        elif value.startswith(TABLE):
            stack[-1] = _interpolated(equations.tables[value.removeprefix(TABLE)], stack[-1])
        else:
            apply = casadi.SX.unary if operands == 1 else casadi.SX.binary
            stack[-operands:] = [apply(getattr(casadi, f"OP_{value.upper()}"), *stack[-operands:])]
        yield stack[-1]


def _interpolated(table: LookUp, x: Any) -> Any:
    """As a sum over the segments, each of which rises as x crosses it."""
    total = casadi.SX(table.y[0])
    for (left, low), (right, high) in pairwise(zip(table.x, table.y, strict=True)):
        total += (high - low) / (right - left) * (casadi.fmin(casadi.fmax(x, left), right) - left)
    return total

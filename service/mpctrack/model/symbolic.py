"""Equations and their derivatives, by CasADi. It is an extra: import this file only to use it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import casadi
import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.equations import Equations, Expression, Term


def stated(equations: Equations, variables: Any) -> tuple[Any, Any]:
    """The derivatives and the outputs, for a column of symbols that stands for (x, u, v)."""
    scope = dict(zip(equations.variables, casadi.vertsplit(variables), strict=True))
    for name, expression in equations.definitions.items():
        scope[name] = _value(expression, scope)
    rates = [_value(expression, scope) for expression in equations.derivatives]
    return column(rates), column([scope[name] for name in equations.outputs])


def column(entries: Sequence[Any]) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *entries)


def first_undefined(equations: Equations, point: Array) -> tuple[Expression, Term] | None:
    """The first operation with no finite result at this (x, u, v)."""
    scope = dict(zip(equations.variables, map(casadi.SX, point.tolist()), strict=True))
    derivatives = (("", expression) for expression in equations.derivatives)
    for name, expression in (*equations.definitions.items(), *derivatives):
        for term, result in zip(expression.terms, _results(expression, scope), strict=True):
            if not math.isfinite(float(result)):
                return expression, term
            scope[name] = result
    return None


class Evaluator:
    """Of the derivatives followed by the outputs, at a point (x, u, v)."""

    def __init__(self, equations: Equations) -> None:
        point = casadi.SX.sym("point", len(equations.variables))
        values = casadi.vertcat(*stated(equations, point))
        self._values = casadi.Function("values", [point], [values])
        self._slopes = casadi.Function("slopes", [point], [casadi.jacobian(values, point)])

    def values(self, point: Array) -> Array:
        return np.ravel(self._values(point).full())

    def slopes(self, point: Array) -> Array:
        return np.asarray(self._slopes(point).full())


def _value(expression: Expression, scope: dict[str, Any]) -> Any:
    *_, last = _results(expression, scope)
    return last


def _results(expression: Expression, scope: dict[str, Any]) -> Iterator[Any]:
    """Of each term. CasADi folds constants in floating point, so 9^9^9 is infinite at once."""
    stack: list[Any] = []
    for value, operands, _ in expression.terms:
        if not isinstance(value, str):
            stack.append(casadi.SX(value))
        elif not operands:
            stack.append(scope[value])
        else:
            apply = casadi.SX.unary if operands == 1 else casadi.SX.binary
            stack[-operands:] = [apply(getattr(casadi, f"OP_{value.upper()}"), *stack[-operands:])]
        yield stack[-1]

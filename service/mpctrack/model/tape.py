"""Evaluates a *tape*: a list of instructions (operation, result, operand, operand) on registers.

Equations become data in this way, so no plant needs compiling. A register holds one value for each
of several points, which spreads the cost of reading an instruction over a whole horizon.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mpctrack.jit import inline
from mpctrack.model.arrays import Array

Tape = NDArray[np.uint32]

# By CasADi's names, but for the first two.
OPERATIONS = (
    *("copy", "finite", "add", "sub", "mul", "div", "neg", "sqrt", "exp", "sin", "cos", "pow"),
    *("log", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh"),
    *("atanh", "erf", "hypot", "fabs", "sign", "fmin", "fmax", "le"),
)
COPY, FINITE, ADD, SUB, MUL, DIV, NEG, SQRT, EXP, SIN, COS, POW = range(12)
LOG, TAN, ASIN, ACOS, ATAN, ATAN2, SINH, COSH, TANH, ASINH, ACOSH = range(12, 23)
ATANH, ERF, HYPOT, FABS, SIGN, FMIN, FMAX, LE = range(23, 31)


@inline
def evaluate(tape: Tape, registers: Array) -> None:
    points = registers.shape[1]
    for line in range(len(tape)):
        operation, out = tape[line, 0], registers[tape[line, 1]]
        a, b = registers[tape[line, 2]], registers[tape[line, 3]]
        if operation == MUL:
            for i in range(points):
                out[i] = a[i] * b[i]
        elif operation == ADD:
            for i in range(points):
                out[i] = a[i] + b[i]
        elif operation == SUB:
            for i in range(points):
                out[i] = a[i] - b[i]
        elif operation == DIV:
            for i in range(points):
                out[i] = a[i] / b[i]
        elif operation == COPY:
            for i in range(points):
                out[i] = a[i]
        elif operation == NEG:
            for i in range(points):
                out[i] = -a[i]
        elif operation == FINITE:
            for i in range(points):
                out[i] = a[i] if abs(a[i]) < math.inf else 0.0
        else:
            for i in range(points):
                out[i] = _function(operation, a[i], b[i])


@inline
def _function(operation: int, a: float, b: float) -> float:
    """A NaN is never lost, since it is how a value outside a domain comes to light."""
    if a != a or b != b:
        return math.nan
    if operation == EXP:
        return math.exp(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == POW:
        return math.pow(a, b)
    if operation == LOG:
        return math.log(a)
    if operation == TAN:
        return math.tan(a)
    if operation == ASIN:
        return math.asin(a)
    if operation == ACOS:
        return math.acos(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == ATAN2:
        return math.atan2(a, b)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == ASINH:
        return math.asinh(a)
    if operation == ACOSH:
        return math.acosh(a)
    if operation == ATANH:
        return math.atanh(a)
    if operation == ERF:
        return math.erf(a)
    if operation == HYPOT:
        return math.hypot(a, b)
    if operation == FABS:
        return abs(a)
    if operation == SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else 0.0
    if operation == FMIN:
        return min(a, b)
    if operation == FMAX:
        return max(a, b)
    return 1.0 if operation == LE and a <= b else 0.0

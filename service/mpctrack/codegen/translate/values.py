"""What an expression stands for while it is translated, and the arithmetic on numbers.

A number that is known already is a Python bool, int or float.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# How tightly an expression binds. What is looser than a sum is always put in brackets.
LOOSE, SUM, PRODUCT, UNARY, ATOM = range(5)
C_TYPES = {bool: "int", int: "long", float: "real"}

_READS_MEMORY = re.compile(r"\[|->|\w\(")


class UnsupportedError(Exception):
    """The Python is outside the subset."""


@dataclass(frozen=True)
class Scalar:
    """A number that is known only at run time."""

    text: str
    kind: type
    binding: int = ATOM
    has_effects: bool = False


Number = Scalar | bool | int | float


@dataclass(frozen=True)
class Complex:
    real: Number
    imag: Number


@dataclass(frozen=True, eq=False)
class View:
    """A contiguous array, or one record if it has no shape, at `pointer + offset`."""

    pointer: str
    offset: Number
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    element: str  # its C type
    owner: int  # tells apart the arrays that do not overlap
    known: NDArray[Any] | None = None  # all that `pointer` points to, flat, if that is constant

    @property
    def address(self) -> str:
        return self.pointer if self.offset == 0 else f"{self.pointer} + {operand(self.offset, SUM)}"


@dataclass(frozen=True, eq=False)
class Fields:
    """A named tuple or another object. If it has a struct of its own, `pointer` points to that."""

    value: Any
    pointer: str | None = None


@dataclass(frozen=True, eq=False)
class Bound:
    """A function with its first argument: a method, or what `jit.bind` returns."""

    function: Any
    first: Any


_ARITHMETIC: dict[type, tuple[str, int, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", SUM, operator.add),
    ast.Sub: ("-", SUM, operator.sub),
    ast.Mult: ("*", PRODUCT, operator.mul),
    ast.Div: ("/", PRODUCT, lambda a, b: float(np.float64(a) / b)),
    ast.FloorDiv: ("/", PRODUCT, operator.floordiv),
    ast.Mod: ("%", PRODUCT, operator.mod),
    ast.BitAnd: ("&", LOOSE, operator.and_),
    ast.BitOr: ("|", LOOSE, operator.or_),
    ast.LShift: ("<<", LOOSE, operator.lshift),
}
_COMPARISONS: dict[type, tuple[str, Callable[[Any, Any], bool]]] = {
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.Is: ("==", operator.eq),  # of an enum's members
    ast.IsNot: ("!=", operator.ne),
}


def is_known(value: object) -> bool:
    return isinstance(value, bool | int | float)


def has_effects(*values: object) -> bool:
    return any(isinstance(value, Scalar) and value.has_effects for value in values)


def kind(value: object) -> type:
    if isinstance(value, Scalar):
        return value.kind
    if not is_known(value):
        raise UnsupportedError(f"a number is needed, not a {type(value).__name__}")
    return type(value)


def widest(*kinds: type) -> type:
    return max(kinds, key=list(C_TYPES).index)


def text(value: Number) -> str:
    if isinstance(value, Scalar):
        return value.text
    if kind(value) is not float:
        return str(int(value))
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def operand(value: Number, binding: int) -> str:
    """Its text, in brackets unless it binds at least so tightly."""
    own = value.binding if isinstance(value, Scalar) else UNARY if value < 0 else ATOM
    return text(value) if own >= binding else f"({text(value)})"


def cast(value: Number, to: type) -> Number:
    if kind(value) is to:
        return value
    if not isinstance(value, Scalar):
        return to(value)  # type: ignore[no-any-return]
    if to is bool:
        return compare(ast.NotEq, value, 0)
    return Scalar(f"({C_TYPES[to]}){operand(value, UNARY)}", to, UNARY, value.has_effects)


def negative(value: Number) -> Number:
    if not isinstance(value, Scalar):
        return -value
    return Scalar(f"-{operand(value, ATOM)}", widest(value.kind, int), UNARY, value.has_effects)


def negation(value: Number) -> Number:
    if not isinstance(value := cast(value, bool), Scalar):
        return not value
    return Scalar(f"!{operand(value, ATOM)}", bool, LOOSE, value.has_effects)


def arithmetic(op: type, a: Any, b: Any) -> Any:
    """`//` and `%` are for integers that are not negative."""
    if isinstance(a, Complex) or isinstance(b, Complex):
        return _complex_product(op, a, b)
    if op is ast.Pow and b == 2 and not has_effects(a):
        return arithmetic(ast.Mult, a, a)
    if op not in _ARITHMETIC:
        raise UnsupportedError(f"the operator {op.__name__}")
    symbol, binding, fold = _ARITHMETIC[op]
    result = widest(kind(a), kind(b), *([] if op in (ast.BitAnd, ast.BitOr) else [int]))
    if is_known(a) and is_known(b):
        with np.errstate(all="ignore"):
            return fold(a, b)
    if op is ast.Div and result is not float:
        a, result = cast(a, float), float
    elif result is float and op not in (ast.Add, ast.Sub, ast.Mult, ast.Div):
        raise UnsupportedError(f"the operator {op.__name__} on a float")
    if (simpler := _simplified(op, a, b, result)) is not None:
        return cast(simpler, result)
    in_any_order(a, b)
    left, right = operand(a, binding or UNARY), operand(b, (binding or PRODUCT) + 1)
    return Scalar(f"{left} {symbol} {right}", result, binding, has_effects(a, b))


def compare(op: type, a: Any, b: Any) -> Number:
    if op in (ast.Is, ast.IsNot) and b is None:
        return (a is None) == (op is ast.Is)
    if isinstance(a, Complex) and op in (ast.Eq, ast.NotEq) and b == 0:
        return connect(op is ast.Eq, [compare(op, a.real, 0), compare(op, a.imag, 0)])
    if op not in _COMPARISONS:
        raise UnsupportedError(f"the comparison {op.__name__}")
    symbol, fold = _COMPARISONS[op]
    if Scalar not in (type(a), type(b)) and kind(a) and kind(b):
        return fold(a, b)
    in_any_order(a, b)
    return Scalar(f"{operand(a, SUM)} {symbol} {operand(b, SUM)}", bool, LOOSE, has_effects(a, b))


def connect(is_and: bool, truths: list[Number]) -> Number:
    """`and` or `or`. Only the last may be known to settle it."""
    left = [truth for truth in truths if truth is not is_and]
    if not left:
        return is_and
    if len(left) == 1 or (is_known(left[-1]) and not has_effects(*left)):
        return left[-1]
    joined = (" && " if is_and else " || ").join(operand(truth, ATOM) for truth in left)
    return Scalar(joined, bool, LOOSE, has_effects(*left))


def choose(test: Number, a: Any, b: Any) -> Any:
    if isinstance(a, Complex) and isinstance(b, Complex) and not has_effects(test):
        return Complex(choose(test, a.real, b.real), choose(test, a.imag, b.imag))
    result, parts = widest(kind(a), kind(b)), [operand(part, SUM) for part in (test, a, b)]
    return Scalar("{} ? {} : {}".format(*parts), result, LOOSE, has_effects(test, a, b))


def in_any_order(*values: object) -> None:
    """C may evaluate operands in any order, so none may change what another one reads."""
    exposed = [v for v in values if isinstance(v, Scalar) and _READS_MEMORY.search(v.text)]
    if len(exposed) > 1 and has_effects(*exposed):
        raise UnsupportedError("a call that writes, beside another operand; give it its own line")


def _simplified(op: type, a: Number, b: Number, result: type) -> Number | None:
    if op in (ast.Add, ast.Sub) and b == 0:
        return a
    if op is ast.Add and a == 0:
        return b
    if op in (ast.Mult, ast.Div) and b == 1:
        return a
    if op is ast.Mult and a in (1, -1):
        return b if a == 1 else negative(b)
    if op is ast.Mult and result is int and 0 in (a, b) and not has_effects(a, b):
        return 0
    return None


def _complex_product(op: type, a: Any, b: Any) -> Complex:
    if op is not ast.Mult or not (isinstance(a, Complex) and isinstance(b, Complex)):
        raise UnsupportedError("complex arithmetic other than a product of two")
    pairs = (a.real, b.real), (a.imag, b.imag), (a.real, b.imag), (a.imag, b.real)
    rr, ii, ri, ir = (arithmetic(ast.Mult, *pair) for pair in pairs)
    return Complex(arithmetic(ast.Sub, rr, ii), arithmetic(ast.Add, ri, ir))

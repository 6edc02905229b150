"""Evaluates the expressions of a config, by the shunting-yard method and with `math` alone."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce

from plant_sim._plant import SimulatorError

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|\w+(?:\s*\()?|\*\*|\S")
_IN_MATH = (
    "sqrt exp log log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh "
    "erf hypot pow"
)

Function = Callable[..., float]


def _saturating(function: Function) -> Function:
    """1 / (1 + exp(x)) has a value even where exp(x) has none."""

    def saturated(*arguments: float) -> float:
        try:
            return function(*arguments)
        except OverflowError:
            return math.copysign(math.inf, arguments[0] if function is math.sinh else 1)

    return saturated


_FUNCTIONS: dict[str, Function] = {
    **{name: _saturating(getattr(math, name)) for name in _IN_MATH.split()},
    "": lambda x: x,  # plain brackets
    "ln": math.log,
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "min": lambda *values: reduce(min, values),
    "max": lambda *values: reduce(max, values),
}
# Each with how tightly it binds, and how many operands it takes.
_OPERATORS: dict[str, tuple[int, Function, int]] = {
    "+": (1, operator.add, 2),
    "-": (1, operator.sub, 2),
    "*": (2, operator.mul, 2),
    "/": (2, operator.truediv, 2),
    "sign +": (3, operator.pos, 1),
    "sign -": (3, operator.neg, 1),
    "^": (4, _FUNCTIONS["pow"], 2),
}


class Expression:
    """The text is taken to have been checked, as by `mpctrack export`."""

    def __init__(self, text: str | float, tables: Mapping[str, Function] | None = None) -> None:
        self._functions = _FUNCTIONS | dict(tables or {})
        self._program: list[float | str | tuple[Function, int]] = []
        self._waiting: list[str] = []  # operators, and open brackets after their functions' names
        try:
            self._read(str(text))
        except (LookupError, ValueError):
            raise SimulatorError(f"cannot read the expression {str(text)[:60]!r}") from None
        self.names = {step for step in self._program if isinstance(step, str)}

    def value(self, scope: Mapping[str, float]) -> float:
        """NaN outside its domain."""
        stack: list[float] = []
        try:
            for step in self._program:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(scope[step] if isinstance(step, str) else step)
        except (ValueError, ZeroDivisionError):
            return math.nan
        return stack[0]

    def _read(self, text: str) -> None:
        arguments: list[int] = []  # so far, in each open bracket
        value_is_due = True
        for token in _TOKEN.findall(text):
            token = "^" if token == "**" else token
            if token.endswith("("):
                self._waiting.append(token)
                arguments.append(1)
            elif token == ",":
                self._unwind(0)
                arguments[-1] += 1
            elif token == ")":
                self._unwind(0)
                name = self._waiting.pop().removesuffix("(").strip()
                self._program.append((self._functions[name], arguments.pop()))
            elif token in _OPERATORS:
                if not value_is_due and token != "^":  # which groups from the right
                    self._unwind(_OPERATORS[token][0])
                self._waiting.append(f"sign {token}" if value_is_due else token)
            else:
                self._program.append(
                    token if token[0].isalpha() or token[0] == "_" else float(token)
                )
            value_is_due = token.endswith(("(", ",")) or token in _OPERATORS
        self._unwind(0)
        if self._waiting or value_is_due:
            raise ValueError

    def _unwind(self, least: int) -> None:
        """Apply the waiting operators that bind at least so tightly, back to the open bracket."""
        while self._waiting and not self._waiting[-1].endswith("("):
            binding, function, count = _OPERATORS[self._waiting[-1]]
            if binding < least:
                return
            self._waiting.pop()
            self._program.append((function, count))

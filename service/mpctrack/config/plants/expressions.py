"""Parses the text of an equation. The grammar is closed: nothing in it is ever run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Iterable

from mpctrack.caps import MAX_EXPRESSION_DEPTH
from mpctrack.faults import Fault, counted, shown, suggestion
from mpctrack.model.equations import TABLE, Expression, Term

NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"
)
# Operations go by CasADi's names.
_SIGNS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow"}
_OF_ONE = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf sign"
FUNCTIONS = (
    {name: (name, 1) for name in _OF_ONE.split()}
    | {name: (name, 2) for name in ("pow", "atan2", "hypot")}
    | {"abs": ("fabs", 1), "ln": ("log", 1), "log10": ("log", 1), "log2": ("log", 1)}
    | {"min": ("fmin", 2), "max": ("fmax", 2)}
)
_BASES = {"log10": 10, "log2": 2}
_STRANGERS = {
    character: advice
    for advice, characters in {
        "write the plain minus sign, -": "\u2212\u2013\u2014",
        "multiply with *": "\u00d7\u00b7\u22c5",
        "use round brackets": "[]{}",
        "there are no comparisons; use min, max, abs or sign": "<>?!",
        "give only the right-hand side": "=",
        "a function needs no prefix, and a name has no dot": ".",
    }.items()
    for character in characters
}
_AROUND = 30  # characters that a message quotes on each side of a place


def parse(field: str, text: str, tables: Iterable[str] = ()) -> Expression:
    return _Parser(field, text, tables).expression()


def fault_at(expression: Expression, at: int, what: str, advice: str) -> Fault:
    """Quotes the text, with a mark before the character at fault."""
    text = expression.text
    before = "..." * (at > _AROUND) + text[max(at - _AROUND, 0) : at]
    after = text[at : at + _AROUND] + "..." * (len(text) > at + _AROUND)
    quoted = "".join(c if c.isprintable() else " " for c in f"{before}>>>{after}")
    return Fault(expression.field, f'{what} at character {at + 1}, in "{quoted}"; {advice}')


class _Parser:
    def __init__(self, field: str, text: str, tables: Iterable[str]) -> None:
        self._functions = {name: (TABLE + name, 1) for name in tables} | FUNCTIONS
        self._source, self._tokens = Expression(field, text, ()), _TOKEN.finditer(text)
        self._terms: list[Term] = []
        self._depth = 0
        self._kind, self._word, self._at = "", "", 0  # of the token that is next to be read
        self._take()

    def expression(self) -> Expression:
        if self._kind == "end":
            raise Fault(self._source.field, "is empty; give a number or an expression")
        self._sum()
        if self._word == ")":
            raise self._syntax("this bracket was never opened")
        if self._kind != "end":
            raise self._no_operator()
        return self._source._replace(terms=tuple(self._terms))

    def _sum(self) -> None:
        self._product()
        while self._word in ("+", "-"):
            sign, at = self._take()
            self._product()
            self._terms.append(Term(_SIGNS[sign], 2, at))

    def _product(self) -> None:
        self._signed()
        while self._word in ("*", "/"):
            sign, at = self._take()
            self._signed()
            self._terms.append(Term(_SIGNS[sign], 2, at))

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_DEPTH:
            what = f"is nested more than {MAX_EXPRESSION_DEPTH} deep"
            raise fault_at(self._source, self._at, what, "give a part of it a definition")
        if self._word in ("+", "-"):
            sign, at = self._take()
            self._signed()
            if sign == "-":
                self._terms.append(Term("neg", 1, at))
        else:
            self._atom()
            if self._word in ("^", "**"):
                sign, at = self._take()
                self._signed()
                self._terms.append(Term(_SIGNS[sign], 2, at))
        self._depth -= 1

    def _atom(self) -> None:
        kind = self._kind
        if kind not in ("number", "name") and self._word != "(":
            found = "the text ends" if kind == "end" else f"it has {shown(self._word)}"
            raise self._syntax(f"{found} where a number, a name or a bracket is due")
        word, at = self._take()
        if kind == "number":
            if not math.isfinite(float(word)):
                raise fault_at(self._source, at, "has a number too large", "stay below 1e308")
            self._terms.append(Term(float(word), 0, at))
        elif word == "(":
            self._sum()
            self._close(at)
        elif self._word == "(":
            self._call(word, at)
        else:
            self._terms.append(Term(word, 0, at))

    def _call(self, name: str, at: int) -> None:
        if name not in self._functions:
            advice = f"{suggestion(name, list(self._functions))} (to multiply, write *)"
            raise fault_at(self._source, at, f"has the unknown function {shown(name)}", advice)
        (operation, operands), opened, count = self._functions[name], self._at, 0
        while count == 0 or self._word == ",":
            self._take()
            self._sum()
            count += 1
        self._close(opened)
        takes_more = name in ("min", "max")
        if count < operands or (count > operands and not takes_more):
            what = f"gives {name} {counted(count, 'argument')}"
            raise fault_at(self._source, at, what, f"it takes {operands}{' or more' * takes_more}")
        self._terms += [Term(operation, operands, at)] * (count - operands + 1)
        if name in _BASES:
            self._terms += [Term(math.log(_BASES[name]), 0, at), Term("div", 2, at)]

    def _close(self, opened: int) -> None:
        if self._kind == "end":
            self._at = opened
            raise self._syntax("this bracket is never closed")
        if self._word != ")":
            raise self._no_operator()
        self._take()

    def _take(self) -> tuple[str, int]:
        taken, token = (self._word, self._at), next(self._tokens, None)
        if token is None:
            self._kind, self._word, self._at = "end", "", len(self._source.text)
        else:
            self._kind, self._word, self._at = str(token.lastgroup), token[0], token.start()
        if self._kind == "other":
            raise self._syntax(_STRANGERS.get(self._word, f"{shown(self._word)} has no meaning"))
        return taken

    def _no_operator(self) -> Fault:
        if self._word == ",":
            return self._syntax("a comma only parts a function's arguments; write 0.5 for a half")
        return self._syntax(f"an operator such as * is missing before {shown(self._word)}")

    def _syntax(self, advice: str) -> Fault:
        return fault_at(self._source, self._at, "has a syntax error", advice)

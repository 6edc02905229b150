"""The statements of a C function, less those whose results nothing reads."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mpctrack.codegen.translate.definitions import words


@dataclass
class Line:
    """`variable = code;` or `code;`"""

    code: str
    variable: str | None = None
    has_effects: bool = True


@dataclass
class Compound:
    head: str
    body: "list[Statement]"
    otherwise: "list[Statement]" = field(default_factory=list)
    has_effects: bool = False  # of the head


Statement = Line | Compound


def pruned(body: list[Statement]) -> list[Statement]:
    while (shorter := list(_keeping(body, set(reads(body))))) != body:
        body = shorter
    return body


def reads(body: list[Statement]) -> Iterator[str]:
    """A variable that only goes into its own next value does not count."""
    for statement in body:
        if isinstance(statement, Compound):
            yield from words(statement.head)
            yield from reads(statement.body + statement.otherwise)
        else:
            own = None if statement.has_effects else statement.variable
            yield from (word for word in words(statement.code) if word != own)


def lines(body: list[Statement], indent: str = "  ") -> Iterator[str]:
    for statement in body:
        if isinstance(statement, Line):
            target = f"{statement.variable} = " if statement.variable else ""
            yield f"{indent}{target}{statement.code};"
            continue
        yield f"{indent}{statement.head} {{"
        yield from lines(statement.body, indent + "  ")
        if statement.otherwise:
            yield f"{indent}}} else {{"
            yield from lines(statement.otherwise, indent + "  ")
        yield f"{indent}}}"


def _keeping(body: list[Statement], read: set[str]) -> Iterator[Statement]:
    for statement in body:
        if isinstance(statement, Compound):
            inner = [list(_keeping(part, read)) for part in (statement.body, statement.otherwise)]
            if any(inner) or statement.has_effects:
                yield Compound(statement.head, inner[0], inner[1], statement.has_effects)
        elif statement.variable in read:
            yield statement
        elif statement.has_effects:
            yield Line(f"(void)({statement.code})") if statement.variable else statement

"""A plant as differential equations, parsed: dx/dt = f(x, u, v) and y = h(x, u, v)."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mpctrack.model.arrays import Array

MOST_SUBSTEPS = 4096
TABLE = "table "  # with a name after it, the operation that looks a value up

_STABLE = 1.5  # the longest substep, in time constants of the fastest mode
_ACCURATE = 1e-5  # of a mode's motion over one sample


class Term(NamedTuple):
    """A number, a name, or an operation on the last `operands` results."""

    value: float | str
    operands: int
    at: int  # its place in the text


class Expression(NamedTuple):
    """In postfix order, so that nothing that reads it needs to recurse."""

    field: str  # the key that holds it
    text: str
    terms: tuple[Term, ...]


class LookUp(NamedTuple):
    """Points joined by straight lines. Beyond the first and the last, their values hold."""

    x: tuple[float, ...]  # increasing
    y: tuple[float, ...]


class Parameter(NamedTuple):
    """A numeric definition that is estimated online."""

    name: str
    value: float  # as stated
    std: float  # its standard deviation at the start of a run


@dataclass(frozen=True, eq=False)
class Equations:
    """In absolute units, with time in seconds."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    outputs: tuple[str, ...]  # each is a state or a definition
    definitions: dict[str, Expression]  # each after those that it uses
    derivatives: tuple[Expression, ...]  # one for each state
    tables: dict[str, LookUp] = field(default_factory=dict)
    parameters: tuple[Parameter, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return self.states + self.inputs + self.measured

    def with_gains(self, gains: Array, u_op: Array) -> "Equations":
        """With a factor on each input's distance from the operating point."""
        lines = zip(self.inputs, gains.tolist(), ((1 - gains) * u_op).tolist(), strict=True)
        changed = {name: (gain, shift) for name, gain, shift in lines if gain != 1}

        def scaled(expression: Expression) -> Expression:
            terms = []
            for term in expression.terms:
                terms.append(term)
                if isinstance(term.value, str) and not term.operands and term.value in changed:
                    for number, operation in zip(changed[term.value], ("mul", "add"), strict=True):
                        terms += [Term(number, 0, term.at), Term(operation, 2, term.at)]
            return expression._replace(terms=tuple(terms))

        return replace(
            self,
            definitions={name: scaled(each) for name, each in self.definitions.items()},
            derivatives=tuple(map(scaled, self.derivatives)),
        )


def fewest_substeps(A: Array, dt: float) -> int:
    """The least power of two of Runge-Kutta steps that follows dx/dt = A x over a sample.

    It is past `MOST_SUBSTEPS` for a plant that is too stiff.
    """
    poles, count = linalg.eigvals(A) * dt, 2
    while count <= MOST_SUBSTEPS:
        z = poles / count
        if abs(z).max() <= _STABLE:
            stepped, exact = (1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24) ** count, np.exp(poles)
            if np.all(abs(stepped - exact) <= _ACCURATE * np.maximum(abs(exact), 1)):
                break
        count *= 2
    return count

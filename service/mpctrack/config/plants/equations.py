"""A plant that is stated as differential equations."""

import math
from graphlib import CycleError, TopologicalSorter
from importlib.util import find_spec

import numpy as np

from mpctrack import caps
from mpctrack.config.plants.expressions import NAME, fault_at, parse
from mpctrack.config.plants.signals import check_names, named
from mpctrack.config.plants.tables import look_ups
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import Axis, check_count, vector
from mpctrack.faults import Fault, dotted, nearest, shown, suggestion, with_article
from mpctrack.model.arrays import Array
from mpctrack.model.equations import Equations, Expression, Term
from mpctrack.model.process import Process

_NOT_FOR_EQUATIONS = ("A", "B", "C", "D", "Bv", "Dv", "channels")
_WHOLE = 1e-9  # samples


def is_equations(table: PlantTable) -> bool:
    keys = table.derivatives, table.definitions, table.tables, table.trim
    return any(value is not None for value in keys)


def from_equations(
    table: PlantTable, at_guess: bool
) -> tuple[Process, dict[str, Axis], Equations, PlantTable]:
    """The linearisation, the names under each key, the equations, and the table with its
    operating point moved to the equilibrium, unless it is to stay `at_guess`."""
    if table.states is None:
        table = table.model_copy(update={"states": list(table.derivatives or ())})
    axes = _axes(table)
    equations = _parsed(table, axes)
    if find_spec("casadi") is None:
        raise Fault("plant.derivatives", "needs an extra: pip install 'mpctrack[nonlinear]'")
    from mpctrack.config.plants.equilibrium import linearised

    point, y_op, jacobian = linearised(table, axes, equations, at_guess)
    n, m = len(equations.states), len(equations.inputs)
    dead_times = np.append(_dead_times(table, axes["inputs"]), np.zeros(len(axes["measured"])))
    found = {"x_op": point[:n], "u_op": point[n : n + m], "y_op": y_op}
    return (
        linear_process(jacobian, equations, table.dt, dead_times),
        axes,
        equations,
        table.model_copy(update={key: values.tolist() for key, values in found.items()}),
    )


def linear_process(jacobian: Array, equations: Equations, dt: float, dead_times: Array) -> Process:
    """From the Jacobian of (dx/dt, y) in (x, u, v)."""
    n = len(equations.states)
    return Process(
        A=jacobian[:n, :n].copy(),
        B=jacobian[:n, n:].copy(),
        C=jacobian[n:, :n].copy(),
        D=jacobian[n:, n:].copy(),
        sources=np.arange(len(dead_times)),
        dead_times=dead_times,
        inputs=len(equations.inputs),
        measured=len(equations.measured),
        dt=dt,
        continuous=True,
        hidden=False,
    )


def _axes(table: PlantTable) -> dict[str, Axis]:
    if not table.derivatives:
        raise Fault(
            "plant.derivatives",
            "is missing; `definitions`, `tables` and `trim` belong to a plant of equations, which "
            "gives each state's rate of change here",
        )
    for key in _NOT_FOR_EQUATIONS:
        if getattr(table, key) is not None:
            raise Fault(f"plant.{key}", "cannot go with `derivatives`; state the plant in one way")
    if table.continuous is False:
        raise Fault("plant.continuous", "is false, but derivatives are continuous; remove it")
    for key in ("states", "inputs"):
        if not getattr(table, key):
            raise Fault(f"plant.{key}", "is missing; list the names that the equations use")
    axes = {}
    for key in ("states", "inputs", "outputs", "measured"):
        count = len(getattr(table, key) or ())
        axes[key] = named(table, key, count, key)
        check_count(f"plant.{key}", count, axes[key].noun, caps.MAX_EQUATION_SIGNALS)
    check_names(table, axes)
    return axes


def _parsed(table: PlantTable, axes: dict[str, Axis]) -> Equations:
    definitions, derivatives = table.definitions or {}, table.derivatives or {}
    states, inputs, outputs, measured = (tuple(axis.names) for axis in axes.values())
    _check_keys(table, axes)
    size = sum(len(str(text)) for text in (*definitions.values(), *derivatives.values()))
    if size > caps.MAX_EQUATION_TEXT:
        raise Fault(
            "plant.derivatives",
            f"and plant.definitions have {size:,} characters; the limit is "
            f"{caps.MAX_EQUATION_TEXT:,}, so give a part that repeats a definition",
        )
    tables = look_ups(table.tables or {})
    variables, pi = states + inputs + measured, Expression("", "pi", (Term(math.pi, 0, 0),))
    defined = ({} if "pi" in variables else {"pi": pi}) | {
        name: parse(dotted("plant", "definitions", name), str(text), tables)
        for name, text in definitions.items()
    }
    rates = tuple(
        parse(dotted("plant", "derivatives", x), str(derivatives[x]), tables) for x in states
    )
    known = dict.fromkeys((*variables, *defined))
    for expression in (*defined.values(), *rates):
        for name, at in _names(expression).items():
            if name not in known:
                what = f"has the unknown name {shown(name)}"
                raise fault_at(expression, at, what, _advice(name, list(known)))
    return Equations(states, inputs, measured, outputs, _in_order(defined), rates, tables)


def _check_keys(table: PlantTable, axes: dict[str, Axis]) -> None:
    definitions, derivatives = table.definitions or {}, table.derivatives or {}
    states = axes["states"].names
    check_count("plant.definitions", len(definitions), "definition", caps.MAX_DEFINITIONS)
    for key in ("states", "inputs", "measured"):
        for name in axes[key].names:
            _check_usable(f"plant.{key}", name)
            if name in definitions:
                noun = with_article(axes[key].noun)
                raise Fault(dotted("plant", "definitions", name), f"is also {noun}; rename one")
    for name in definitions:
        _check_usable("plant.definitions", name)
    for name in table.tables or ():
        _check_usable("plant.tables", name)
    for name in derivatives:
        if name not in states:
            field = dotted("plant", "derivatives", name)
            raise Fault(field, f"is not in plant.states; {suggestion(name, states)}")
    for name in states:
        if name not in derivatives:
            raise Fault(dotted("plant", "derivatives", name), "is missing; every state needs one")
    for name in axes["outputs"].names:
        if name not in states and name not in definitions:
            advice = suggestion(name, [*states, *definitions])
            raise Fault(
                "plant.outputs", f"has {shown(name)}, which is no state or definition; {advice}"
            )


def _check_usable(field: str, name: str) -> None:
    if not NAME.fullmatch(name) or len(name) > caps.MAX_NAME_LENGTH:
        raise Fault(
            field,
            f"has the name {shown(name)}, which an equation cannot use; write at most "
            f"{caps.MAX_NAME_LENGTH} letters, digits and underscores, with no digit first",
        )


def _names(expression: Expression) -> dict[str, int]:
    """Each with the place where it first stands."""
    terms = reversed(expression.terms)
    places = {value: at for value, operands, at in terms if isinstance(value, str) and not operands}
    return dict(sorted(places.items(), key=lambda item: item[1]))


def _advice(name: str, known: list[str]) -> str:
    if name in ("t", "time"):
        return "equations cannot use the time; send what varies as a measured disturbance"
    match = nearest(name, known)
    return f"did you mean {match!r}?" if match else "give it a value in [plant.definitions]"


def _in_order(defined: dict[str, Expression]) -> dict[str, Expression]:
    uses = {name: [n for n in _names(defined[name]) if n in defined] for name in sorted(defined)}
    try:
        return {name: defined[name] for name in TopologicalSorter(uses).static_order()}
    except CycleError as error:
        circle = error.args[1][::-1]
    expression = defined[circle[0]]
    chain = " uses ".join(circle if len(circle) < 10 else [*circle[:8], "...", circle[-1]])
    raise fault_at(expression, _names(expression)[circle[1]], "is circular", chain)


def _dead_times(table: PlantTable, inputs: Axis) -> Array:
    seconds = vector("plant.dead_time", table.dead_time, inputs)
    if np.any(abs(seconds / table.dt - np.round(seconds / table.dt)) >= _WHOLE):
        raise Fault(
            "plant.dead_time",
            f"must be whole samples for equations; round it to a multiple of {table.dt:g}",
        )
    return seconds

"""From a guess to an equilibrium of a plant's equations, and their Jacobian there."""

from collections.abc import Iterator

import numpy as np

from mpctrack.caps import MAX_MAGNITUDE
from mpctrack.config.plants.expressions import fault_at
from mpctrack.config.plants.signals import NoEquilibrium
from mpctrack.config.schema.plant import PlantTable
from mpctrack.config.shapes import Axis, vector
from mpctrack.faults import Fault, listed, shown, suggestion
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.equations import Equations
from mpctrack.model.symbolic import Evaluator, first_undefined

_STEADY = 1e-11  # of what a change of each variable by its own size would do
_MOST_STEPS, _MOST_HALVINGS = 200, 30
_RANK = 1e-13


def linearised(
    table: PlantTable, axes: dict[str, Axis], equations: Equations, at_guess: bool
) -> tuple[Array, Array, Array]:
    """(x, u, v) at the equilibrium or the guess, its outputs, and the Jacobian of (dx/dt, y)."""
    keys = {"x_op": "states", "u_op": "inputs", "v_op": "measured"}
    guess = np.concatenate([vector(f"plant.{k}", getattr(table, k), axes[keys[k]]) for k in keys])
    evaluator, n = Evaluator(equations), len(equations.states)
    wanted = evaluator.values(guess)
    if not np.isfinite(wanted).all() and (found := first_undefined(equations, guess)):
        raise fault_at(
            found[0],
            found[1].at,
            "overflows or leaves its domain",
            "that is at the operating point, so check it and x_op, u_op and v_op",
        )
    held, rows = _trimmed(table, equations)
    wanted[:n] = 0.0
    if table.y_op is not None:
        if not rows[n:].any():
            raise Fault("plant.y_op", "follows from the equations, unless `trim` names an output")
        wanted[n:] = vector("plant.y_op", table.y_op, axes["outputs"])
        for i, name in enumerate(equations.outputs):
            if name in equations.states and rows[n + i]:
                guess[equations.states.index(name)] = wanted[n + i]

    # With no `trim`, the inputs stay as they are if they have an equilibrium.
    choices = [held] if table.trim is not None else [np.arange(len(held)) >= n, held]
    with np.errstate(all="ignore"):
        for fixed in choices:
            search = _Search(evaluator, guess, wanted, rows, ~fixed)
            point, misses = (guess, np.zeros(1)) if at_guess else search.best()
            if misses.max() <= _STEADY and abs(point).max() <= MAX_MAGNITUDE:
                jacobian = evaluator.jacobian(point, _sizes(guess))
                _check_jacobian(equations, jacobian)
                return point, evaluator.values(point)[n:], jacobian
    raise _no_equilibrium(table, equations, int(np.flatnonzero(rows)[misses.argmax()]))


def _trimmed(table: PlantTable, equations: Equations) -> tuple[Mask, Mask]:
    """The variables that are held, and the entries of (dx/dt, y) that have a value to meet."""
    trim, known = table.trim or [], [*dict.fromkeys(equations.variables + equations.outputs)]
    for name in trim:
        if name not in known:
            advice = suggestion(name, known)
            raise Fault("plant.trim", f"has {shown(name)}, which is not a signal; {advice}")
    held = [name in trim or name in equations.measured for name in equations.variables]
    rows = [True] * len(equations.states) + [name in trim for name in equations.outputs]
    return np.array(held), np.array(rows)


class _Search:
    """Newton's method with the shortest step, so that it moves the guess as little as it can."""

    def __init__(
        self, evaluator: Evaluator, guess: Array, wanted: Array, rows: Mask, free: Mask
    ) -> None:
        self._evaluator, self._guess, self._wanted = evaluator, guess, wanted
        self._rows, self._free, self._sizes = rows, free, _sizes(guess)

    def best(self) -> tuple[Array, Array]:
        """A point, and how far it misses in each row."""
        found = []
        for start in self._starts():
            found.append(self._descend(start))
            if found[-1][1].max() <= _STEADY:
                return found[-1]
        return found[0]

    def _starts(self) -> Iterator[Array]:
        """A rough guess may lie where a slope is zero, or in a hollow of the error."""
        for share in (0.0, 0.01, -0.01, 0.1, -0.1, 0.5, -0.5):
            yield self._guess + share * self._sizes * self._free

    def _descend(self, point: Array) -> tuple[Array, Array]:
        misses = np.full(int(self._rows.sum()), np.inf)
        for _ in range(_MOST_STEPS):
            jacobian = self._evaluator.jacobian(point, self._sizes)[self._rows] * self._sizes
            jacobian, errors = np.where(np.isfinite(jacobian), jacobian, 0.0), self._errors(point)
            unit = abs(jacobian).sum(axis=1)
            misses = np.where(errors == 0, 0.0, np.nan_to_num(abs(errors) / unit, nan=np.inf))
            unit[unit == 0] = 1.0
            if not np.isfinite(errors / unit).all() or misses.max() <= 1e-15:
                break
            inverse = np.linalg.pinv(jacobian * self._free / unit[:, None], _RANK) / unit
            step = inverse @ errors
            # Judged by the next step's length, which no equation's units can distort.
            for share in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = point - share * step * self._sizes * self._free
                following = np.linalg.norm(inverse @ self._errors(trial))
                if following < (1 - share / 4) * np.linalg.norm(step):
                    break
            else:
                break
            point = trial
        return point, misses

    def _errors(self, point: Array) -> Array:
        return (self._evaluator.values(point) - self._wanted)[self._rows]


def _sizes(guess: Array) -> Array:
    return np.where(guess == 0, 1.0, abs(guess))


def _check_jacobian(equations: Equations, jacobian: Array) -> None:
    for row, j in np.argwhere(~(abs(jacobian) <= MAX_MAGNITUDE)).tolist():
        raise Fault(
            _field(equations, row),
            f"has no finite slope in {equations.variables[j]} at the equilibrium, so the plant "
            "cannot be linearised there; move x_op or u_op, or hold a signal with `trim`",
        )


def _no_equilibrium(table: PlantTable, equations: Equations, row: int) -> Fault:
    remedy = "check that equation, or give a nearer guess in x_op and u_op"
    if table.trim:
        remedy += f", or hold fewer signals than {listed(table.trim)}"
    goal = "zero" if row < len(equations.states) else "its value"
    return NoEquilibrium(
        "plant.trim" if table.trim else "plant.x_op",
        f"leads to no equilibrium: {_field(equations, row)} does not come to {goal}; {remedy}",
    )


def _field(equations: Equations, row: int) -> str:
    """The key of an entry of (dx/dt, y)."""
    if row < len(equations.states):
        return equations.derivatives[row].field
    expression = equations.definitions.get(equations.outputs[row - len(equations.states)])
    return expression.field if expression else "plant.outputs"

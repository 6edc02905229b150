"""Has CasADi differentiate a plant's equations, and writes the results as tapes."""

from collections import Counter
from typing import Any, Literal, NamedTuple

import casadi
import numpy as np
from scipy.sparse.csgraph import shortest_path

from mpctrack.errors import ConfigError
from mpctrack.model.arrays import Array
from mpctrack.model.equations import Equations
from mpctrack.model.integrator import Tapes
from mpctrack.model.symbolic import column, stated
from mpctrack.model.tape import OPERATIONS, Tape

_LONGEST_TAPE = 200_000
_NAMES = {getattr(casadi, key): key[3:].lower() for key in dir(casadi) if key.startswith("OP_")}
_MAY_BE_INFINITE = {"div", "pow", "log", "exp", "cosh", "sinh"}


class Loads(NamedTuple):
    """How the estimated disturbances d enter: a column for each."""

    on_inputs: Array
    on_rates: Array
    on_outputs: Array


def trace(
    equations: Equations,
    loads: Loads,
    varied: Literal["inputs", "loads", None],
    sensors: tuple[Array, Array, Array] | None = None,
) -> Tapes:
    """With slopes in the states and in the `varied` sources, or with none. `sensors` are (C, Cd,
    offset), for C x + Cd d + offset in place of the outputs."""
    n, m, measured = (len(getattr(equations, key)) for key in ("states", "inputs", "measured"))
    sizes = {"x": n, "u": m, "v": measured, "d": loads.on_rates.shape[1], "later": measured}
    x, u, v, d, later = (casadi.SX.sym(name, size) for name, size in sizes.items())
    acting = u + _times(loads.on_inputs, d)
    rates = stated(equations, column([x, acting, v]))[0] + _times(loads.on_rates, d)
    if sensors is None:
        outputs = stated(equations, column([x, acting, later]))[1] + _times(loads.on_outputs, d)
    else:
        outputs = _times(sensors[0], x) + _times(sensors[1], d) + casadi.DM(sensors[2])
    values = column([x, outputs])

    causes = column([x, {"inputs": u, "loads": d}[varied]] if varied else [])
    count = causes.numel()
    pattern = _pattern(rates, causes)
    sensitivities = casadi.SX.sym("S", pattern)
    seeds = casadi.vertcat(sensitivities, casadi.SX.eye(count)[n:, :]) if varied else None

    def slopes_of(results: Any) -> Any:
        if not varied:
            return casadi.SX(results.numel(), 0)
        return casadi.mtimes(casadi.jacobian(results, causes), seeds)

    slopes = slopes_of(values)
    given = column([x, *sensitivities.nonzeros(), u, v, d, later])
    moving, read = n + pattern.nnz(), values.numel() + slopes.nnz()
    writer = _Writer(given, max(moving, read))
    motion = writer.tape(rates, casadi.project(slopes_of(rates), pattern))
    reading = writer.tape(values, slopes)
    start = np.array(writer.start)
    start[n:moving] = np.equal(*pattern.get_triplet())
    rows, columns = (np.array(each, np.int64) for each in slopes.sparsity().get_triplet())
    return Tapes(motion, reading, start, n, moving, given.numel(), values.numel(), rows, columns)


def _times(matrix: Array, vector: Any) -> Any:
    entries = casadi.vertsplit(vector) if vector.numel() else []
    terms = ([a * b for a, b in zip(row, entries, strict=True) if a] for row in matrix.tolist())
    return column([sum(row, casadi.SX(0)) for row in terms])


def _pattern(rates: Any, causes: Any) -> Any:
    """Which causes can move which states, by way of any others."""
    n, count = rates.numel(), causes.numel()
    if not count:
        return casadi.Sparsity(n, 0)
    direct = np.zeros((count, count))
    direct[tuple(map(list, casadi.jacobian_sparsity(rates, causes).get_triplet()))] = 1
    rows, columns = np.nonzero(np.isfinite(shortest_path(direct, unweighted=True)[:n]))
    return casadi.Sparsity.triplet(n, count, rows.tolist(), columns.tolist())


class _Line(NamedTuple):
    operation: str
    operands: tuple[int, ...]  # earlier lines
    register: int = -1  # for a line that is only a name for one


class _Writer:
    """Of tapes that share their registers."""

    def __init__(self, given: Any, results: int) -> None:
        self._given = given
        self.start = [0.0] * (given.numel() + results)
        self._constants: dict[float, int] = {}
        self._spare: list[int] = []

    def tape(self, values: Any, slopes: Any) -> Tape:
        lines, results = self._lines(column([casadi.densify(values), *slopes.nonzeros()]))
        of_values = set(results[: values.numel()])
        for i in reversed(range(len(lines))):
            if i in of_values:
                of_values.update(lines[i].operands)
        places = {line: self._given.numel() + i for i, line in enumerate(results)}
        uses = Counter([*results, *(operand for line in lines for operand in line.operands)])

        tape, at = [], [line.register for line in lines]
        for i, (operation, operands, _) in enumerate(lines):
            if not operands:
                continue
            at[i] = places[i] if i in places else self._spare.pop() if self._spare else self._new(0)
            tape.append((operation, at[i], at[operands[0]], at[operands[-1]]))
            # Where a value exists but its slope does not, as for sqrt(0), zero stands for it.
            if i not in of_values and operation in _MAY_BE_INFINITE:
                tape.append(("finite", at[i], at[i], at[i]))
            uses.subtract(operands)
            self._spare += [at[j] for j in set(operands) if lines[j].operands and not uses[j]]
        for place, i in enumerate(results, start=self._given.numel()):
            if at[i] != place:
                tape.append(("copy", place, at[i], at[i]))
        return np.array([(OPERATIONS.index(name), *rest) for name, *rest in tape], np.uint32)

    def _lines(self, results: Any) -> tuple[list[_Line], list[int]]:
        """CasADi's instructions, each with a name of its own, and the line of each result."""
        function = casadi.Function("tape", [self._given], [results])
        if function.n_instructions() <= _LONGEST_TAPE:
            function = casadi.Function("tape", [self._given], [casadi.cse(results)])
        if function.n_instructions() > _LONGEST_TAPE:
            raise ConfigError(
                f"plant.derivatives take {function.n_instructions():,} operations with their "
                f"slopes, and the limit is {_LONGEST_TAPE:,}; simplify them, or set "
                "controller.nonlinear = false",
                "plant.derivatives",
            )
        lines = [_Line("", (), self._constant(1.0))]
        latest: dict[int, int] = {}  # by CasADi's register
        found = [0] * results.numel()
        for k in range(function.n_instructions()):
            name = _NAMES[function.instruction_id(k)]
            inputs, outputs = function.instruction_input(k), function.instruction_output(k)
            if name == "output":
                found[outputs[1]] = latest[inputs[0]]
                continue
            if name == "input":
                lines.append(_Line("", (), inputs[1]))
            elif name == "const":
                lines.append(_Line("", (), self._constant(function.instruction_constant(k))))
            else:
                own = tuple(latest[i] for i in inputs)
                others = {"sq": ("mul", own * 2), "twice": ("add", own * 2)}
                others |= {"inv": ("div", (0, *own)), "constpow": ("pow", own)}
                lines.append(_Line(*others.get(name, (name, own))))
            latest[outputs[0]] = len(lines) - 1
        return lines, found

    def _constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self._new(value)
        return self._constants[value]

    def _new(self, value: float) -> int:
        self.start.append(value)
        return len(self.start) - 1

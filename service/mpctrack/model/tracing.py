"""Has CasADi differentiate a plant's equations, and compiles the results."""

import pickle
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import casadi
import numpy as np

from mpctrack.errors import ConfigError
from mpctrack.jit.native import Instruction, compiled
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.integrator import Compiled
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.symbolic import column, dependence, stated

_MOST_OPERATIONS = 200_000
_NAMES = {getattr(casadi, key): key[3:].lower() for key in dir(casadi) if key.startswith("OP_")}
_MAY_BE_INFINITE = {"div", "pow", "log", "exp", "cosh", "sinh"}


class Disturbances(NamedTuple):
    """How the estimated disturbances d enter: a column for each."""

    on_inputs: Array
    on_rates: Array
    on_outputs: Array


def disturbances_of(config: Config) -> Disturbances:
    """One that is named after an input adds to it. Any other adds to the derivatives, by as much
    as gives its `Bd` over a sample, and to the outputs."""
    plant, sensors, n = config.plant, config.sensors, len(config.plant.states)
    names = sensors.disturbances if sensors else ()
    on_inputs = np.array([[i == name for name in names] for i in plant.inputs], float)
    on_outputs = np.zeros((len(plant.outputs), len(names)))
    if sensors is None:
        return Disturbances(on_inputs, np.zeros((n, 0)), on_outputs)
    sizes = Sizes(plant, input_sizes(plant, config.limits), np.ones(len(plant.inputs), bool)).x
    held = plant.process.hold(np.diag(sizes))[1] / sizes[:, None]
    on_rates = np.linalg.lstsq(held, sensors.Bd / sizes[:, None])[0]
    on_rates[abs(on_rates) < 1e-10 * abs(on_rates).max(0)] = 0.0
    on_outputs = sensors.Cd if sensors.reads == "outputs" else on_outputs
    others = ~on_inputs.any(axis=0)
    return Disturbances(on_inputs, sizes[:, None] * on_rates * others, on_outputs * others)


def trace(config: Config, varied: Literal["inputs", "estimates", None]) -> Compiled:
    """With the Jacobian in the states and in the `varied` sources, or with none.

    The estimates are the disturbances and then the parameters. That is for the EKF, so its outputs
    are what the sensors read.
    """
    plant, sensors, rows = config.plant, config.sensors, None
    if varied == "estimates" and sensors is not None and sensors.reads != "outputs":
        rows = sensors.C, sensors.Cd, sensors.y_op - sensors.C @ plant.x_op
    return _traced(pickle.dumps((plant.equations, disturbances_of(config), varied, rows)))


@lru_cache(maxsize=24)  # by value, since other weights or another reference change none of it
def _traced(arguments: bytes) -> Compiled:
    equations, enter, varied, sensors = pickle.loads(arguments)
    n, m, measured = (len(getattr(equations, key)) for key in ("states", "inputs", "measured"))
    q, count = enter.on_rates.shape[1], len(equations.parameters)
    x, u, v, d, parameters, later = (
        casadi.SX.sym("source", size) for size in (n, m, measured, q, count, measured)
    )
    shifts = parameters - casadi.DM([each.value for each in equations.parameters])
    acting = u + _times(enter.on_inputs, d)
    rates = stated(equations, column([x, acting, v]), shifts)[0] + _times(enter.on_rates, d)
    if sensors is None:
        outputs = stated(equations, column([x, acting, later]), shifts)[1]
        outputs += _times(enter.on_outputs, d)
    else:
        outputs = _times(sensors[0], x) + _times(sensors[1], d) + casadi.DM(sensors[2])
    values = column([x, outputs])

    causes = column({"inputs": [x, u], "estimates": [x, d, parameters], None: []}[varied])
    links = dependence(rates, causes, n) if varied else np.zeros((n, 0))
    pattern = casadi.Sparsity.triplet(*links.shape, *(i.tolist() for i in np.nonzero(links)))
    sensitivities = casadi.SX.sym("S", pattern)

    def jacobian_of(results: Any) -> Any:
        """In the causes as they were at the start of the sample."""
        if not varied:
            return casadi.SX(results.numel(), 0)
        seeds = casadi.vertcat(sensitivities, casadi.SX.eye(causes.numel())[n:, :])
        return casadi.mtimes(casadi.jacobian(results, causes), seeds)

    jacobian = jacobian_of(values)
    given = column([x, *sensitivities.nonzeros(), u, v, d, parameters, later])
    programs = {
        "rates": _program(given, rates, casadi.project(jacobian_of(rates), pattern)),
        "reading": _program(given, values, jacobian),
    }
    rows, columns = (np.array(each, np.int64) for each in jacobian.sparsity().get_triplet())
    return Compiled(
        compiled(programs),
        operations=sum(len(each.operands) > 0 for each in programs["rates"]),
        seeds=np.equal(*pattern.get_triplet()).astype(float),
        states=n,
        results=given.numel(),
        values=values.numel(),
        rows=rows,
        columns=columns,
    )


def _times(matrix: Array, vector: Any) -> Any:
    entries = casadi.vertsplit(vector) if vector.numel() else []
    terms = ([a * b for a, b in zip(row, entries, strict=True) if a] for row in matrix.tolist())
    return column([sum(row, casadi.SX(0)) for row in terms])


def _program(given: Any, values: Any, jacobian: Any) -> list[Instruction]:
    """From the first registers to those after them: the values, and the Jacobian's entries."""
    function = _function(given, column([casadi.densify(values), *jacobian.nonzeros()]))
    of_values = _needed_for(function, values.numel())
    program = [Instruction("constant", value=1.0)]
    latest: dict[int, int] = {}  # the instruction that each of CasADi's registers holds
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        inputs, outputs = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            program.append(Instruction("store", (latest[inputs[0]],), given.numel() + outputs[1]))
            continue
        if name == "input":
            program.append(Instruction("load", value=inputs[1]))
        elif name == "const":
            program.append(Instruction("constant", value=function.instruction_constant(k)))
        else:
            own = tuple(latest[i] for i in inputs)
            others = {"sq": ("mul", own * 2), "twice": ("add", own * 2)}
            others |= {"inv": ("div", (0, *own)), "constpow": ("pow", own)}
            program.append(Instruction(*others.get(name, (name, own))))
            # Where a value exists but its derivative does not, as for sqrt(0), zero stands for it.
            if k not in of_values and program[-1].operation in _MAY_BE_INFINITE:
                program.append(Instruction("finite", (len(program) - 1,)))
        latest[outputs[0]] = len(program) - 1
    return program


def _function(given: Any, results: Any) -> Any:
    function = casadi.Function("program", [given], [results])
    if function.n_instructions() <= _MOST_OPERATIONS:
        function = casadi.Function("program", [given], [casadi.cse(results)])
    if function.n_instructions() > _MOST_OPERATIONS:
        raise ConfigError(
            f"plant.derivatives take {function.n_instructions():,} operations with their "
            f"Jacobian, and the limit is {_MOST_OPERATIONS:,}; simplify them, or set "
            "controller.nonlinear = false",
            "plant.derivatives",
        )
    return function


def _needed_for(function: Any, count: int) -> set[int]:
    """The instructions that the first results depend on."""
    needed: set[int] = set()
    live: set[int] = set()  # CasADi's registers
    for k in reversed(range(function.n_instructions())):
        name, outputs = _NAMES[function.instruction_id(k)], function.instruction_output(k)
        if outputs[1] < count if name == "output" else outputs[0] in live:
            needed.add(k)
            live -= set() if name == "output" else {outputs[0]}
            live |= set() if name in ("input", "const") else set(function.instruction_input(k))
    return needed

"""The definitions that `estimator.parameters` names, which are estimated online."""

from typing import Any

import numpy as np

from mpctrack.faults import Fault, dotted, listed, suggestion
from mpctrack.model.arrays import Array
from mpctrack.model.config import Config
from mpctrack.model.equations import Equations, Parameter
from mpctrack.model.response import Sizes, input_sizes
from mpctrack.model.symbolic import Evaluator, constants, influences
from mpctrack.model.tracing import disturbances_of

_INDEPENDENT = 1e-6  # of a parameter's effect: the part that nothing else can have
_EXCITATION = 0.2  # of each input's size
_LEAST_SAMPLES, _MOST_GROWTH = 40, 5.0  # of the experiment; the second in e-foldings


def parameters_of(stated: dict[str, float], equations: Equations) -> tuple[Parameter, ...]:
    written = [name for name, expression in equations.definitions.items() if expression.field]
    values = {name: value for name, value in constants(equations).items() if name in written}
    for name in stated:
        field = dotted("estimator", "parameters", name)
        if name not in written:
            advice = suggestion(name, list(values)) if values else "give it a first guess there"
            raise Fault(field, f"is not in plant.definitions; {advice}")
        if name not in values:
            raise Fault(field, "depends on a signal; only a number can be estimated")
    return tuple(Parameter(name, values[name], std) for name, std in stated.items())


def check_identifiable(config: Config) -> list[str]:
    """Refuse a parameter that reaches no sensor. Returns warnings about those whose effect the
    initial state, the disturbances or the other parameters can imitate."""
    plant, sensors, equations = config.plant, config.sensors, config.plant.equations
    if equations is None or sensors is None or not equations.parameters:
        return []
    n, names = len(plant.states), plant.parameters
    effects = influences(equations)[:, -len(names) :]
    shown = effects[n:] if sensors.reads == "outputs" else abs(sensors.C) @ effects[:n]
    for i in np.flatnonzero(~shown.any(axis=0)).tolist():
        raise Fault(
            dotted("estimator", "parameters", names[i]),
            "has no effect on anything that is measured, so it cannot be estimated; "
            "remove it, or add a sensor",
        )
    with np.errstate(all="ignore"):
        columns = _sensitivities(config, equations)
    if not np.isfinite(columns).all():
        return []
    columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    hidden = []
    for i, name in enumerate(names, start=columns.shape[1] - len(names)):
        others = np.delete(columns, i, axis=1)
        own = columns[:, i] - others @ np.linalg.lstsq(others, columns[:, i], rcond=1e-10)[0]
        hidden += [name] * bool(np.linalg.norm(own) < _INDEPENDENT)
    return [
        f"estimator.parameters: the measurements cannot tell {listed(hidden)} from the other "
        "parameters, the disturbances or the unmeasured states, so the estimate need not come to "
        "the true value; estimate fewer, or add a sensor"
    ] * bool(hidden)


def _sensitivities(config: Config, equations: Equations) -> Array:
    """Of the measurements in a simulated experiment with random inputs, a row for each. The
    columns are the initial state, the disturbances, and the parameters."""
    plant, sensors, evaluator = config.plant, config.sensors, Evaluator(equations)
    assert sensors is not None
    n, m, q, limits = len(plant.states), len(plant.inputs), sensors.Bd.shape[1], config.limits
    count, size = len(equations.parameters), _EXCITATION * input_sizes(plant, limits)
    units = Sizes(plant, size, np.ones(m, bool)).x
    samples = max(_LEAST_SAMPLES, 3 * (n + q + count))
    growth = max(np.linalg.eigvals(plant.process.A).real.max(), 0.0)
    dt = min(plant.dt, _MOST_GROWTH / (samples * growth)) if growth else plant.dt
    on_inputs, on_rates, on_outputs = disturbances_of(config)

    def by_constants(jacobian: Array, direct: Array, of_parameters: Array) -> Array:
        of_loads = jacobian[:, n : n + m] @ on_inputs + direct
        return np.hstack([np.zeros((len(jacobian), n)), of_loads, of_parameters])

    random, x, rows = np.random.default_rng(0), plant.x_op, []
    states: Any = np.eye(n, n + q + count) * units[:, None]
    for _ in range(samples):
        u = np.clip(plant.u_op + size * random.uniform(-1, 1, m), limits.u_min, limits.u_max)
        sources = np.append(u, plant.v_op + 0.1 * (abs(plant.v_op) + 1) * random.random())
        at = np.append(x, sources)
        jacobian, by_parameters = evaluator.jacobian(at), evaluator.parameter_jacobian(at)
        if not np.isfinite(jacobian).all():
            return np.full((1, 1), np.nan)
        if sensors.reads == "outputs":
            own = by_constants(jacobian[n:], on_outputs, by_parameters[n:])
            rows.append(jacobian[n:, :n] @ states + own)
        else:
            rows.append(sensors.C @ states + np.pad(sensors.Cd, ((0, 0), (n, count))))
        # The implicit Euler method, which suits a stiff plant too.
        pushes = dt * by_constants(jacobian[:n], on_rates, by_parameters[:n])
        implicit = np.eye(n) - dt * jacobian[:n, :n]
        states = np.linalg.lstsq(implicit, states + pushes)[0]
        x = x + np.linalg.lstsq(implicit, dt * evaluator.values(at)[:n])[0]
    return np.asarray(np.vstack(rows) / np.tile(sensors.measurement_std, samples)[:, None])

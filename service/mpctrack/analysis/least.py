"""The least cost that any controller could reach: one QP over a whole run."""

import math

import numpy as np
from scipy import linalg

from mpctrack.formulations.builder import Builder, Linear
from mpctrack.model.arrays import Array
from mpctrack.simulation.simulation import Run, held_input
from mpctrack.solvers.qp import prepare
from mpctrack.solvers.qp.base import Outcome

_MOST_WORK = 1e8  # samples times the cube of the model's size: a few seconds


def least_cost(run: Run) -> float | None:
    """Over the samples of an undisturbed run of the loop's own model from its operating point, and
    from its reachable reference. None if the plant is not linear, or the QP is too large or
    is not solved.

    It keeps the limits with their margins, but may break each as far as the run did.
    """
    config, system = run.design.config, run.design.system
    plant, limits, tuning, model = config.plant, config.limits, config.tuning, config.plant.model
    K, m, order, depth = len(run.signals), system.m, len(model.A), int(model.depths.max()) + 1
    if plant.equations or K * (order + m) ** 3 > _MOST_WORK:
        return None
    qp, unit = Builder(), system.unit[system.augmented.shown]
    one = qp.parameter(1, 1)

    def constant(rows: Array) -> Linear:
        return (rows.reshape(-1, 1) @ one).reshape(len(rows))

    # Deviations in the user's units, of variables that are in internal ones.
    held, free, waiting = held_input(config) - plant.u_op, ~tuning.pinned, min(tuning.delay, K - 1)
    moves = qp.variable(K - waiting, int(free.sum())) @ np.diag(system.unit[system.n :])[free]
    inputs = constant(np.tile(held, (depth + waiting, 1))).then(
        moves + constant(np.tile(held * ~free, (K - waiting, 1)))
    )
    x_unit = system.unit[:order]
    x = constant(np.zeros((1, order))).then(qp.variable(K, order) @ np.diag(x_unit))
    u, ahead, y = inputs[depth:], x[:K] @ model.A.T, x[:K] @ model.C.T
    for j in np.flatnonzero(np.vstack([model.B, model.D]).any(axis=0) & (model.sources < m)):
        source = int(model.sources[j])
        late = inputs[depth - model.ages[j] :, source : source + 1][:K]
        ahead, y = ahead + late @ model.B[:, [j]].T, y + late @ model.D[:, [j]].T
    qp.equate((x[1:] - ahead) @ np.diag(1 / x_unit))

    of_x, of_u, of_y = (np.eye(len(unit))[part] for part in plant.columns.values())
    signals = x[:K] @ np.eye(order, len(of_x)) @ of_x + u @ of_u + y @ of_y
    steps = u - inputs[depth - 1 : -1]
    size = system.size**2
    weight = linalg.block_diag(tuning.Q, tuning.R, tuning.Qy) / size
    qp.minimise(signals - constant(run.reachable - plant.origin), weight)
    qp.minimise(steps, tuning.Rdu / size)

    def keep(values: Linear, low: Array, high: Array, ran: Array, span: Array) -> None:
        # A row that no variable moves holds already, and would leave the solver no interior.
        moved = np.reshape(abs(values.matrix[:, 1:]).sum(axis=1) > 0, values.shape)
        low = np.where(moved, np.minimum(low, ran) / span, -np.inf)
        high = np.where(moved, np.maximum(high, ran) / span, np.inf)
        qp.bound(values @ np.diag(1 / span), low, high)

    rows = np.vstack([np.eye(len(unit)), limits.E @ of_x + limits.F @ of_u])
    low = np.append(limits.bounds[0] + limits.margin, limits.lower) - rows @ plant.origin
    high = np.append(limits.bounds[1] - limits.margin, limits.upper) - rows @ plant.origin
    ran = run.signals - plant.origin
    sizes = np.maximum(abs(rows) @ unit, 1e-300)
    keep(signals @ rows.T, low, high, ran @ rows.T, sizes)
    keep(steps, -limits.du_max, limits.du_max, np.zeros(m), of_u @ unit)

    program = qp.program()
    point = np.eye(1, program.size)[0]
    if prepare("clarabel", program)(point).solve(math.inf) is not Outcome.SOLVED:
        return None
    return size * float(np.sum((program.cost @ point) ** 2))

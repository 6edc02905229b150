"""The plant of a loop that predicts by its equations, and what such a loop cannot do."""

from dataclasses import replace

import numpy as np

from mpctrack.caps import MAX_NONLINEAR_MOVES
from mpctrack.config.plants.equations import is_equations
from mpctrack.config.plants.signals import NoEquilibrium
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.schema.limits import LimitsTable
from mpctrack.config.sections.controller import is_nonlinear
from mpctrack.config.sections.limits import build_limits
from mpctrack.config.sections.plant import build_plant
from mpctrack.faults import Fault, shown
from mpctrack.model.config import Config
from mpctrack.model.equations import MOST_SUBSTEPS, fewest_substeps
from mpctrack.model.limits import Limits
from mpctrack.model.plant import Plant
from mpctrack.model.process import balanced

OR_LINEARISE = "or set controller.nonlinear = false to use the linearisation"

# By key of [controller]: the values that it may have.
_ALLOWED: dict[str, tuple[object, ...]] = {
    "kind": ("mpct",),
    "solver": ("auto", "active-set"),
    "lookahead": (0,),
    **dict.fromkeys(("follows", "period", "Th", "Sh"), ()),
    "preview": (False,),
}
_MOST_ENTRIES = 20_000_000  # of the table of what each move does to each signal and limit
_TAIL = 64  # steps, at most, besides those of a dead time


def plant_of(given: ConfigDocument) -> Plant:
    """Any plant. That of a nonlinear loop gets its parameters, and a stand-in if it needs one."""
    table, stated = (
        given.controller or ControllerTable(),
        given.estimator and given.estimator.parameters,
    )
    if not is_equations(given.plant) or table.nonlinear is False:
        if stated:
            raise Fault(
                "estimator.parameters",
                "need a nonlinear loop: a plant of equations, with no controller.nonlinear = false",
            )
        return build_plant(given.plant)
    plant = _steered(given)
    if not stated:
        return plant
    from mpctrack.config.plants.parameters import parameters_of  # which imports CasADi

    assert plant.equations is not None
    parameters = parameters_of(stated, plant.equations)
    return replace(plant, equations=replace(plant.equations, parameters=parameters))


def check_loop(config: Config) -> list[str]:
    """Returns warnings."""
    if not config.tuning.nonlinear:
        return []
    from mpctrack.config.plants.parameters import check_identifiable  # which imports CasADi

    check_size(config)
    return check_identifiable(config)


def _steered(given: ConfigDocument) -> Plant:
    """At a stabilisable equilibrium if the guess leads to one, and else under way at the guess."""
    try:
        plant = build_plant(given.plant)
    except NoEquilibrium:
        # Only a state that accumulates, as a position or a volume does, excuses that.
        guessed = build_plant(given.plant, at_guess=True)
        moving = _under_way(given, guessed)
        drift = balanced(guessed.process.A)[0]
        if not moving or np.linalg.matrix_rank(drift) == len(drift) or _is_overtrimmed(given):
            raise
        return moving
    if _is_stabilisable(given, plant):
        return plant
    return _under_way(given, build_plant(given.plant, at_guess=True)) or plant


def _is_overtrimmed(given: ConfigDocument) -> bool:
    """Whether `trim` alone keeps the plant from a stabilisable equilibrium."""
    try:
        plant = build_plant(given.plant.model_copy(update={"trim": None, "y_op": None}))
    except Fault:
        return False
    return _is_stabilisable(given, plant)


def _is_stabilisable(given: ConfigDocument, plant: Plant) -> bool:
    from mpctrack.config.plants.stand_in import controllability  # which imports CasADi

    return not len(controllability(plant, _limits(given, plant)).stuck_modes)


def _under_way(given: ConfigDocument, plant: Plant) -> Plant | None:
    from mpctrack.config.plants.stand_in import stand_in

    return stand_in(plant, _limits(given, plant))


def _limits(given: ConfigDocument, plant: Plant) -> Limits:
    return build_limits(given.limits or LimitsTable(), plant, None)


def check_keys(given: ConfigDocument, plant: Plant) -> None:
    table = given.controller or ControllerTable()
    if table.nonlinear and plant.equations is None:
        raise Fault("controller.nonlinear", "needs a plant of equations; give plant.derivatives")
    if not is_nonlinear(table, plant):
        if table.max_iterations is not None:
            raise Fault("controller.max_iterations", "belongs to a nonlinear loop; remove it")
        return
    for key, allowed in _ALLOWED.items():
        if (value := getattr(table, key)) not in (None, *allowed):
            raise Fault(
                f"controller.{key}",
                f"is {shown(value)}, which a nonlinear loop cannot use: it is MPCT, on the "
                f"built-in solver; remove the key, {OR_LINEARISE}",
            )
    if given.robust is not None:
        raise Fault("robust", f"cannot go with a nonlinear loop; remove the table, {OR_LINEARISE}")


def check_size(config: Config) -> None:
    plant, N = config.plant, config.tuning.N
    if not config.tuning.nonlinear:
        return
    if fewest_substeps(plant.process.A, plant.dt) > MOST_SUBSTEPS:
        raise Fault(
            "plant.derivatives",
            f"are too stiff: one sample would take more than {MOST_SUBSTEPS} integration steps; "
            f"replace the fastest state by a definition of its steady value, shorten dt, "
            f"{OR_LINEARISE}",
        )
    m, past = len(plant.inputs), int(plant.model.depths.sum())
    rows = len(plant.signals) + m + past + len(config.limits.E)
    if N * m > MAX_NONLINEAR_MOVES or (N + _TAIL + past) * rows * (N + 1) * m > _MOST_ENTRIES:
        raise Fault(
            "controller.N",
            f"is {N}, which makes a nonlinear loop too large (N times the inputs may be "
            f"{MAX_NONLINEAR_MOVES}, and less with many limits); shorten it, {OR_LINEARISE}",
        )

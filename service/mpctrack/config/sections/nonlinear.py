"""What a loop that predicts by its plant's equations cannot do."""

from mpctrack.caps import MAX_NONLINEAR_MOVES
from mpctrack.config.schema.controller import ControllerTable
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.sections.controller import is_nonlinear
from mpctrack.faults import Fault, shown
from mpctrack.model.config import Config
from mpctrack.model.equations import MOST_SUBSTEPS, fewest_substeps
from mpctrack.model.plant import Plant

OR_LINEARISE = "or set controller.nonlinear = false to use the linearisation"

# By key of [controller]: the values that it may have.
_ALLOWED: dict[str, tuple[object, ...]] = {
    "kind": ("mpct",),
    "solver": ("auto", "active-set"),
    "lookahead": (0,),
    "preview": (False,),
    **dict.fromkeys(("follows", "w", "period", "Th", "Sh"), ()),
}
_MOST_ENTRIES = 20_000_000  # of the table of what each move does to each signal and limit
_TAIL = 64  # steps, at most, besides those of a dead time


def check_keys(given: ConfigDocument, plant: Plant) -> None:
    table = given.controller or ControllerTable()
    if table.nonlinear and plant.equations is None:
        raise Fault("controller.nonlinear", "needs a plant of equations; give plant.derivatives")
    if not is_nonlinear(table, plant):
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

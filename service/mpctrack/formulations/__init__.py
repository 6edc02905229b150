"""The control problems, each stated as a parametric program.

A formulation says what its artificial reference may be and what it costs. Alone, that is the
problem of the optimal reachable reference. `predict` adds the horizon, the same for all.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpctrack.formulations import hmpc, mpct, periodic, standard
from mpctrack.formulations.draft import Draft
from mpctrack.model.system import System
from mpctrack.model.tuning import Kind


class Formulation(NamedTuple):
    stated: Callable[[System], Draft]
    recovery: Callable[[System], Draft]  # used when the stated problem has no solution


FORMULATIONS: dict[Kind, Formulation] = {
    # Pulling on an unreachable terminal state would drag the plant over its limits.
    "standard": Formulation(standard.artificial_reference, mpct.artificial_reference),
    "mpct": Formulation(mpct.artificial_reference, mpct.artificial_reference),
    "periodic": Formulation(periodic.artificial_reference, periodic.artificial_reference),
    "hmpc": Formulation(hmpc.artificial_reference, hmpc.artificial_reference),
}

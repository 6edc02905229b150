"""The one kind of optimisation problem that formulations state and solvers solve."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mpctrack.model.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Recursion:
    """A cheap and stable way to solve the first `equalities` of a program.

    Stage after stage, point[stage] = rule[stage] @ point, plus anything for an entry that is not
    `defined`. For a plant, the states are defined, and the rule of the inputs is a feedback.
    """

    stages: tuple[Indices, ...]
    rule: sparse.csr_array  # (size, size)
    defined: Mask  # (size,)
    equalities: int


@dataclass(frozen=True, eq=False)
class ParametricProgram:
    """Over a `point` made of `parameters` given entries followed by the variables:

        minimise    |cost @ point|^2 / 2
        subject to  equalities @ point = 0
                    lower + amplitude <= rows @ point <= upper - amplitude

    The amplitude is zero except in the last `cones` rows. There it is the length of a pair of
    entries of `swings @ point`, which makes each finite bound a 3-dimensional cone.

    A row with a finite `penalty` may be broken, at that cost per unit. The cost is strictly
    convex on the equalities, and rows are scaled so that 1 is a large violation.
    """

    parameters: int
    cost: sparse.csr_array
    equalities: sparse.csr_array
    rows: sparse.csr_array
    swings: sparse.csr_array  # (2 * cones, size)
    lower: Array
    upper: Array
    penalty: Array
    # Hints for a warm start. In the next program of a sequence, row i is likely to act as row
    # successor[i] (-1: as none), and each pair of swings to have turned by `turn` radians.
    # The successor of a cone is a cone.
    successor: Indices
    turn: float
    recursion: Recursion

    @property
    def size(self) -> int:
        return int(self.cost.shape[1])

    @property
    def cones(self) -> int:
        return int(self.swings.shape[0]) // 2

    def hard_part(self) -> "ParametricProgram":
        """The same program with its breakable rows left unbounded."""
        soft = np.isfinite(self.penalty)
        return replace(
            self,
            lower=np.where(soft, -np.inf, self.lower),
            upper=np.where(soft, np.inf, self.upper),
        )

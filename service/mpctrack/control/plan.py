"""The moves that a loop has issued, and those it will issue if it cannot solve."""

from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.control import moves
from mpctrack.control.design import Design
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference


class Plan:
    """`rows[0]` is the move for the latest sample. Past its last row the plan follows the
    artificial reference that it was made with, for ever. All in the user's units."""

    def __init__(self, design: Design, point: Array, rows: Array) -> None:
        system, limits, basis = design.system, design.config.limits, design.basis
        self.issued = np.zeros((system.tuning.delay + 1, system.m))  # oldest first
        self.rows = rows
        self.held = np.full(system.m, np.nan)  # inputs that are not the controller's to move
        self._rest = np.clip(design.config.plant.u_op, limits.u_min, limits.u_max)
        self._solved_tail = replace(basis, table=np.zeros((len(basis.table), system.m)))
        self.frame = moves.Frame(
            point,
            system.origin,
            system.unit,
            np.array(limits.u_min),  # a copy, as Numba compiles anew for a read-only array
            np.array(limits.u_max),
            np.array(limits.du_max),
            design.outputs,
            basis.level,
            np.zeros(system.n),
            self.issued,
            self.rows,
            self._solved_tail.table,
            self.held,
        )
        box = boxed(self.frame)
        self._adopt, self._issue = bind(moves.adopt, box), bind(moves.issue, box)
        self.reset()

    def reset(self) -> None:
        """The plant has been, and is to stay, at the operating point's input."""
        self.issued[:] = self.rows[:] = self._rest
        self._tail = Reference("setpoint", self._rest[None])

    def assume_held(self, u: list[float]) -> None:
        """Take `u` for every move that is on its way to the plant."""
        self.issued[:] = u

    def adopt(self) -> None:
        """Issue the first move of the solution in the point."""
        self._adopt()
        self._tail = self._solved_tail

    def hold(self) -> None:
        """Issue the `held` values, and plan to stay there."""
        self._tail = Reference("setpoint", self.held[None].copy())
        self._issue()

    def play(self, samples: int = 1) -> None:
        """Issue the move that is `samples` further on."""
        self._fill(self.rows, self._tail, samples)
        self._issue()

    def memory(self) -> dict[str, Any]:
        tail = self._tail
        return {
            "issued": self.issued.tolist(),
            "rows": self.rows.tolist(),
            "tail": {"shape": tail.shape, "table": tail.table.tolist(), "w": tail.w},
        }

    def restore(self, memory: dict[str, Any]) -> None:
        issued, tail = np.array(memory["issued"]), memory["tail"]
        if issued.shape[1] == self.issued.shape[1]:
            self.issued[:] = issued[np.maximum(np.arange(-len(self.issued), 0), -len(issued))]
            motion = Reference(tail["shape"], np.array(tail["table"]), tail["w"])
            self._fill(np.array(memory["rows"]), motion, 0)

    def _fill(self, rows: Array, tail: Reference, start: int) -> None:
        kept = rows[start : start + len(self.rows)]
        later = tail.samples(start + len(kept), len(self.rows) - len(kept))
        self.rows[:] = np.concatenate([kept, later])
        self._tail = replace(tail, table=tail.seen_from(start))

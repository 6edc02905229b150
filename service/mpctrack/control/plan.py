"""The moves that a loop has issued, and those it will issue if it cannot solve."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mpctrack.control import moves
from mpctrack.control.design import Design
from mpctrack.control.relays import FREE, relays
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array
from mpctrack.model.frame import Frame
from mpctrack.model.motion import motion
from mpctrack.model.reference import Reference


class Plan:
    """`rows[0]` is the move for the latest sample. Past its last row the plan follows the
    artificial reference that it was made with, for ever. All in the user's units.

    `adopt`, `hold` and `play` each issue a move: see moves.py.
    """

    def __init__(self, design: Design, point: Array, rows: Array) -> None:
        system, limits = design.system, design.config.limits
        self.issued = np.zeros((system.tuning.delay + 1, system.m))  # oldest first
        self.rows = rows
        self.held = np.full(system.m, np.nan)  # inputs that are not the controller's to move
        self._idle = np.clip(design.config.plant.u_op, limits.u_min, limits.u_max)
        self.frame = Frame(
            point,
            system.origin,
            system.unit,
            np.array(limits.u_min),  # a copy, as Numba compiles anew for a read-only array
            np.array(limits.u_max),
            np.array(limits.du_max),
            np.zeros(system.n),
            self.issued,
            self.held,
        )
        tail = motion(replace(design.basis, table=np.zeros((len(design.basis.table), system.m))))
        self._tail, self._age = replace(design.basis, table=tail.table), np.zeros(1, np.int64)
        self.relays, changes = relays(design.config, len(rows)), system.augmented.changes()
        weighed = np.where(changes.min(axis=1) < 0, changes.argmin(axis=1), -1)
        self._moves = moves.Moves(
            self.frame, design.outputs, rows, tail, self._age, self.relays, weighed
        )
        box = boxed(self._moves)
        self.adopt, self.hold = bind(moves.adopt, box), bind(moves.hold, box)
        self.play, self.prepare = bind(moves.play, box), bind(moves.prepare, box)
        self.reset()

    def reading(self, design: Design) -> "Plan":
        """The same plan, for the solutions of another design with the same point."""
        other = copy(self)
        other.adopt = bind(moves.adopt, boxed(self._moves._replace(outputs=design.outputs)))
        return other

    def reset(self) -> None:
        """The plant has been, and is to stay, at the operating point's input."""
        self.issued[:] = self.rows[:] = self._idle
        self._follow(Reference("setpoint", self._idle[None]))
        self._free_relays()

    def assume_held(self, u: list[float], under_way: bool) -> None:
        """Take `u` for every move that is on its way to the plant."""
        self.issued[:] = u
        self._free_relays()
        if under_way:  # so an input with levels may have changed a moment ago
            self.relays.states["dwell"] = 1

    def memory(self) -> dict[str, Any]:
        tail = self._tail
        table = tail.seen_from(int(self._age[0]))
        memory: dict[str, Any] = {
            "issued": self.issued.tolist(),
            "rows": self.rows.tolist(),
            "tail": {"shape": tail.shape, "table": table.tolist(), "w": tail.w},
        }
        if len(self.relays.hold):
            states = self.relays.states.tolist()
            memory["relays"] = {"states": states, "asked": self.relays.asked.tolist()}
        return memory

    def restore(self, memory: dict[str, Any]) -> None:
        issued, kept = np.array(memory["issued"]), memory["tail"]
        if issued.shape[1] == self.issued.shape[1]:
            self.issued[:] = issued[np.maximum(np.arange(-len(self.issued), 0), -len(issued))]
            tail = Reference(kept["shape"], np.array(kept["table"]), kept["w"])
            rows = np.array(memory["rows"])[: len(self.rows)]
            self.rows[:] = np.vstack([rows, tail.samples(len(rows), len(self.rows) - len(rows))])
            self._follow(tail)
            self._free_relays()
            if "relays" in memory and len(self.relays.hold):
                states, asked = memory["relays"]["states"], np.array(memory["relays"]["asked"])
                self.relays.states[:] = [(np.nan if a is None else a, *rest) for a, *rest in states]
                self.relays.asked[:] = asked[:, np.minimum(range(len(self.rows)), len(asked.T) - 1)]

    def _free_relays(self) -> None:
        self.relays.states[:] = np.nan, FREE, 0.0
        self.relays.asked[:] = self.rows.T[: len(self.relays.hold)]

    def _follow(self, tail: Reference) -> None:
        """Of a motion with another shape than this design's, only the mean."""
        own, self._age[0] = self._tail, 0
        fits = (tail.shape, len(tail.table), tail.w) == (own.shape, len(own.table), own.w)
        own.table[:] = tail.table if fits else np.outer(own.level, tail.mean)

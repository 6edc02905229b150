"""The quadratic program for a step from an iterate, solved by the kernel."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from mpctrack.formulations.nonlinear.limits import Limits
from mpctrack.formulations.nonlinear.terminal import Terminal
from mpctrack.jit import bind, boxed
from mpctrack.model.arrays import Array, Indices
from mpctrack.model.system import System
from mpctrack.solvers.qp import kernel
from mpctrack.solvers.qp.reduction import Block
from mpctrack.solvers.sqp import condensing, riccati, stepping
from mpctrack.solvers.sqp.shooting import Shooting
from mpctrack.solvers.sqp.stepping import Worth

_WORK_BETWEEN_CLOCK_READS = 200_000  # multiplications


class Subproblem:
    """Its inputs are the linearisation in `shooting`, and its own public arrays."""

    def __init__(
        self, system: System, limits: Limits, shooting: Shooting, terminal: Terminal
    ) -> None:
        n, m, iterate = system.n, system.m, shooting.iterate
        N, rows = len(iterate) - 2, len(limits.lower)
        columns = 1 + (N + 1) * m
        self.reference, self.offset = np.zeros(n + m), system.offset.copy()
        self.stage = np.array(system.stage, order="C")
        self.previous, self.free = np.zeros(m), np.append(np.ones(n, bool), ~system.tuning.pinned)
        shared: dict[str, Any] = {
            **shooting._asdict(),
            **limits._asdict(),
            **riccati.riccati_arrays(N, n, m),
            **{key: getattr(terminal, key) for key in ("P", "K")},
            **{key: getattr(self, key) for key in ("reference", "offset", "previous", "free")},
            "stage": self.stage,
            "span": np.append(system.state_span, system.input_span),
            "width": np.ones(1, np.int64),
            "variables": np.zeros((2, 1 + n + 2 * m, columns)),
            "changes": np.zeros((N + 2, n + m, columns)),
            "values": np.zeros((rows, columns)),
            "standing": iterate.reshape(N + 2, n + m, 1),
            "now": np.zeros((rows, 1)),
            "offsets": np.zeros((1, rows)),
            "normals": np.zeros((columns - 1, rows)),
            "nearness": np.zeros(rows),
        }

        def picked(kind: type[NamedTuple], **own: Array) -> Any:
            return kind._make((shared | own)[key] for key in kind._fields)

        self.damping, self._width, self._columns = shared["damping"], shared["width"], columns
        self._factorise = bind(riccati.factorise, boxed(picked(riccati.Riccati)))
        self._condense = bind(condensing.condense, boxed(picked(condensing.Condensing)))
        self._same, self._shifted = np.arange(rows), limits.successor
        self._successor = self._same.copy()
        self._solvers = []
        for is_soft in (False, True):
            block = _block(limits, shared, self._successor, is_soft)
            work = kernel.workspace(block, np.ones(1))
            box = boxed(picked(stepping.Stepping, penalty=block.penalty, z=work.z))
            run, appraise = bind(kernel.run, boxed(work)), bind(stepping.appraise, box)
            self._solvers.append((run, appraise, work.progress.view(np.recarray)[0]))
        self.take = bind(stepping.take, box)
        self._is_limited = False
        self.has_shifted = (
            False  # whether the iterate has moved on by a sample since the last solve
        )

    def forget(self) -> None:
        self._solvers[0][2]["active"], self._is_limited = 0, False

    def solve(self, is_soft: bool, stop: float) -> Worth | None:
        """Write the step. None if there is none, or no time."""
        run, appraise, progress = self._solvers[is_soft]
        self._factorise()
        self._width[0] = self._columns if self._is_limited else 1
        self._is_limited = not self._condense()
        if not self._is_limited:
            self._width[0] = 1
            return appraise()
        if self._width[0] == 1:
            self._width[0] = self._columns
            self._condense()
        # The normals are new, and shifting is what has the kernel factorise its active set afresh.
        self._successor[:] = self._shifted if self.has_shifted else self._same
        progress["shift"], progress["unfinished"], self.has_shifted = True, False, False
        while (code := run()) == kernel.UNFINISHED and perf_counter() < stop:
            pass
        if code == kernel.SOLVED:
            return appraise()
        progress["active"] = 0
        return None


def _block(limits: Limits, shared: dict[str, Array], successor: Indices, is_soft: bool) -> Block:
    """Its one given entry is a constant. Only its z is read, so it has no variables."""
    normals, none = shared["normals"], np.zeros(0, np.int64)
    is_idle = is_soft & (limits.penalty == 0)
    return Block(
        pulls=none,
        pull=np.zeros((0, len(normals))),
        givens=np.zeros(1, np.int64),
        offsets=shared["offsets"],
        normals=normals,
        variables=none,
        particular=np.zeros((1, 0)),
        basis=np.zeros((len(normals), 0)),
        lower=np.where(is_idle, -np.inf, limits.lower),
        upper=np.where(is_idle, np.inf, limits.upper),
        penalty=np.where(is_soft, limits.penalty, np.inf),
        nearness=shared["nearness"],
        successor=successor,
        cones=0,
        conditions=0,
        turn=1 + 0j,
        soft=is_soft,
        batch=1 + _WORK_BETWEEN_CLOCK_READS // (normals.size + 1000),
    )

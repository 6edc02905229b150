"""The admissible path that is nearest to the one asked for, in internal units.

It is one sparse QP for each of a row of overlapping windows, so its time grows linearly with the
path's length, and its memory hardly at all.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from mpctrack.errors import InputError
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.system import System

# The error in the named signals that is worth the whole range of another one, as a share of how
# far they move. It keeps the inputs from chasing every corner and every rounded digit.
SHARE_OF_SWING, LEAST_SWING = 3e-3, 1e-2  # the second in spans
UNLIMITED = 30.0  # the range of a signal with no limit, in spans
_SHORTEST_OVERLAP, _LONGEST_OVERLAP, _KEPT_PER_OVERLAP = 150, 1000, 6
_LONGEST_SETTLING = 10  # overlaps
_AT_REST = 1e-5  # spans
_FARTHEST = 20.0  # spans beyond a limit; a path that is farther is no more use to the solver
_OUT_OF_SIGHT = 1e6  # spans to a limit
# A window begins with this much of sigma, so that the plan that the last one left is well inside.
_EASED = 0.9
_SOLVED = ("Solved", "AlmostSolved")


class Start(NamedTuple):
    state: Array
    previous: Array  # the move before
    held: int = 0  # samples for which that move still acts


class PathFinder:
    """`wanted` has a row for each sample, with a guess at what is not `given`. The plant is then
    to come to rest at `end`."""

    def __init__(self, system: System, wanted: Array, given: Mask, end: Array) -> None:
        self._system, self._end = system, end
        self._span = span = system.span
        lower, upper = (bound[: len(span)] * span for bound in system.limits.interior)
        self._wanted = np.clip(wanted, lower - _FARTHEST * span, upper + _FARTHEST * span)
        self._wanted[:, system.n :][:, system.tuning.pinned] = 0.0
        legal = np.clip(wanted, lower, upper)
        swings = np.maximum(np.ptp(legal, axis=0), LEAST_SWING * span)
        self._wanted[:, ~given] = legal[:, ~given]

        weights = np.diag(system.offset)
        weights = np.sqrt(np.where(weights > 0, weights, weights.max()))
        self.error = SHARE_OF_SWING * (weights * swings)[given].max() / weights  # for each signal
        ranges = np.where(np.isfinite(upper - lower), span, UNLIMITED * np.maximum(span, swings))
        self._weights = 1 / np.where(given, self.error, ranges) ** 2
        self._on_changes = 1 / np.minimum(ranges, np.maximum(span, swings))[system.n :] ** 2
        depth = int(system.augmented.model.depths.max()) + system.tuning.delay
        reach = np.clip(2 * system.tuning.lookahead, _SHORTEST_OVERLAP, _LONGEST_OVERLAP)
        self._overlap = int(reach) + 2 * depth

    def from_rest(self, rest: Array) -> Array:
        """The whole path, and then the way to its end."""
        system = self._system
        start = Start(rest[: system.n], rest[system.n :], system.tuning.delay)
        while (path := self._march(start)) is None:
            if self._overlap > len(self._wanted):
                raise InputError(
                    "kind: this path asks for a motion too large to compute with", "kind"
                )
            self._overlap *= 4  # a window ended too fast to stop
        return path

    def under_way(self) -> Array | None:
        """Its first stretch for a plant that is already moving, in the state that suits it best."""
        kept, length = self._lengths(0)
        window = self._solve(0, length, None)
        return None if window is None else window[:kept]

    def _march(self, start: Start) -> Array | None:
        n, asked = self._system.n, len(self._wanted)
        parts: list[Array] = []
        first = 0
        while first < asked + _LONGEST_SETTLING * self._overlap:
            kept, length = self._lengths(first)
            if (window := self._solve(first, length, start)) is None:
                return None
            moving = (abs(window[:kept] - self._end) > _AT_REST * self._span).any(axis=1)
            stop = max(np.flatnonzero(moving).max(initial=-1) + 1, asked - 1 - first)
            if stop < kept - 1:
                return np.vstack([*parts, window[:stop], self._end])
            parts.append(window[:kept])
            start, first = Start(window[kept, :n], window[kept - 1, n:]), first + kept
        return np.vstack(parts)

    def _lengths(self, first: int) -> tuple[int, int]:
        """Of the part of a window that is kept, and of all of it."""
        left = max(len(self._wanted) - first, 0) + self._overlap
        kept = min(left, _KEPT_PER_OVERLAP * self._overlap)
        return kept, kept + self._overlap

    def _solve(self, first: int, length: int, start: Start | None) -> Array | None:
        system, centre = self._system, np.tile(self._end, (length, 1))
        asked = self._wanted[first : first + length]
        centre[: len(asked)] = asked
        inputs, flat = np.eye(system.m, len(self._end), system.n), centre.ravel()
        differences = sparse.eye_array(length - 1, length, k=1) - sparse.eye_array(
            length - 1, length
        )
        changes = sparse.kron(differences, inputs, "csr")
        effort = changes.T @ sparse.diags_array(np.tile(self._on_changes, length - 1)) @ changes
        hessian = sparse.diags_array(np.tile(self._weights, length)) + effort
        # The solver's regularisation lets the dynamics slip in proportion to the weights. Under
        # heavy ones it does not converge where an error is unavoidable, as within a dead time.
        heaviest = hessian.diagonal().max()
        equalities, values = self._dynamics(length, start)
        rows, room = self._limits(length, start, changes, _EASED if first else 1.0)
        values, room = values - equalities @ flat, room - rows @ flat

        def attempt(limits: int, equilibrate: bool = False) -> Array | None:
            """The variables count from the centre, so that the cost holds no large constant."""
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.max_threads = False, 1
            settings.equilibrate_enable = equilibrate  # internal units mostly do better
            solution = clarabel.DefaultSolver(
                sparse.csc_matrix(sparse.triu(hessian / heaviest)),
                effort @ flat / heaviest,
                sparse.csc_matrix(sparse.vstack([equalities, rows[:limits]])),
                np.append(values, room[:limits]),
                [clarabel.ZeroConeT(len(values)), clarabel.NonnegativeConeT(limits)],
                settings,
            ).solve()
            return np.array(solution.x) if str(solution.status) in _SOLVED else None

        step = attempt(0)  # ten times as quick, and often enough
        if step is None or (rows @ step > room).any():
            step = attempt(len(room))
        if step is None:
            step = attempt(len(room), equilibrate=True)
        return None if step is None else centre + step.reshape(centre.shape)

    def _dynamics(self, length: int, start: Start | None) -> tuple[sparse.csr_array, Array]:
        system, size = self._system, len(self._end)
        n, every = system.n, sparse.eye_array(length * size, format="csr")
        now, following = (sparse.eye_array(length - 1, length, k=k) for k in (0, 1))
        plant = sparse.kron(now, np.hstack([system.A, system.B]), "csr")
        rows, values = (
            [plant - sparse.kron(following, np.eye(n, size), "csr")],
            [np.zeros(plant.shape[0])],
        )
        if start is not None:
            held = (size * np.arange(start.held)[:, None] + np.arange(n, size)).ravel()
            rows += [every[:n], every[held]]
            values += [start.state, np.tile(start.previous, start.held)]
        return sparse.csr_array(sparse.vstack(rows)), np.concatenate(values)

    def _limits(
        self, length: int, start: Start | None, changes: sparse.csr_array, eased: float
    ) -> tuple[sparse.csr_array, Array]:
        """rows @ variables <= room."""
        system, limits, rates = self._system, self._system.limits, self._system.rates
        ease = np.linspace(1 - eased, 0, length)[:, None]
        (lower, upper), (down, up) = (
            (
                np.maximum(rows.interior[0] - ease * rows.sigma, rows.lower),
                np.minimum(rows.interior[1] + ease * rows.sigma, rows.upper),
            )
            for rows in (limits, rates)
        )
        if start is None:
            down[0], up[0] = -np.inf, np.inf
        else:
            lower[0, ~system.involves_input], upper[0, ~system.involves_input] = -np.inf, np.inf
            down[0] += rates.matrix @ start.previous
            up[0] += rates.matrix @ start.previous
        each = sparse.eye_array(length)
        moves = sparse.vstack([sparse.eye_array(system.m, changes.shape[1], k=system.n), changes])
        rows = sparse.vstack(
            [
                sparse.kron(each, limits.matrix, "csr"),
                sparse.kron(each, rates.matrix, "csr") @ moves,
            ],
            format="csr",
        )
        room = np.concatenate([upper.ravel(), up.ravel(), -lower.ravel(), -down.ravel()])
        near = room < _OUT_OF_SIGHT  # farther bounds derail an interior-point method
        return sparse.csr_array(sparse.vstack([rows, -rows], format="csr"))[near], room[near]

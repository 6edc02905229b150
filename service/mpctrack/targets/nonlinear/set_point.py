"""Guides a nonlinear loop's optimiser to a set-point, with its ramps, zones and prices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpctrack.model.arrays import Array, Mask
from mpctrack.solvers.sqp.model import Model
from mpctrack.solvers.sqp.problem import Givens
from mpctrack.solvers.sqp.solver import Sqp
from mpctrack.targets.nonlinear.choice import Chooser
from mpctrack.targets.nonlinear.equilibrium import SteadyStates
from mpctrack.targets.nonlinear.feedforward import Feedforward
from mpctrack.targets.nonlinear.target import Steady
from mpctrack.targets.ramp import RateLimiter

_FARTHEST_PULL = 3  # widest spans
_PASSES = 3  # of a choice, in one sample
_NEAR = 0.02  # of a zone's width, or of its signal's span if that is less
_RELEASED = 1e-3  # a factor on the error of a signal that is inside its zone


class Ports(NamedTuple):
    """What a guide reads and writes. All but the last two are in internal units."""

    here: Array  # the state and the previous move
    givens: Givens
    target: Array  # the steady state that is aimed at
    steady_states: SteadyStates  # under the givens
    steering: Sqp
    following: Sqp
    begin: Callable[[Mask], None]  # for a new target, with the signals that it names
    goal: Array  # (2, signals), for the alarms: the least and the most that each should be
    shortfall: Array  # how far the disturbances keep each signal from that


class SetPoint:
    """Finds the steady state anew whenever the disturbances change, or a ramp moves on."""

    def __init__(self, model: Model, steady: Steady, ports: Ports, identity: str) -> None:
        system, given = model.system, steady.goal.given
        self._system, self._steady, self._ports, self._identity = system, steady, ports, identity
        self._steers, self._ends = model.config.plant.stabilisable, steady.ends
        self._is_whole = given[: len(ports.givens.first)].all() and given[system.n :].all()
        self._watched = (system.unit * given * steady.is_met)[system.augmented.shown]
        self._ramp = self._chooser = self._zones = self._feedforward = None
        if not steady.is_steady:
            self._feedforward = Feedforward(system, given, ports.following)
        if steady.rates is not None and steady.paced is not None:
            self._ramp = RateLimiter(
                steady.rates, steady.paced, system.unit, ports.here, steady.ends
            )
            self._ends = self._ramp.ends
        if steady.is_open and steady.is_steady:
            self._chooser = Chooser(system, ports.steady_states, steady.ends, steady.prices)
        if steady.is_open and steady.prices is None and self._steers:
            self._zones = _Zones(model, steady.ends, ports)
        self.write: Callable[[int], Any] | None = self._ramp.advance if self._ramp else None
        self._anchor: Array | None = None
        # What the target depends on. A plant that does not settle alone stops where it is.
        self._follows = steady.is_open and not (self._steers and system.augmented.model.is_stable)
        self._conditions = [ports.givens.measured[-1], ports.givens.estimates, self._ends]
        self._conditions += [ports.here] * self._follows
        self._conditions = [each for each in self._conditions if each.size]
        self.begin()

    def begin(self) -> None:
        """Take the optimiser over."""
        ports, steady, system = self._ports, self._steady, self._system
        ports.steady_states.weigh(steady.goal.given)
        ports.steady_states.found[:] = steady.found
        ports.begin(steady.goal.given)
        ports.following.iterate[-1] = ports.following.problem.shooting.foreseen[:] = 0.0
        if self._steers:
            ports.steering.weigh(system.stage)
        else:
            # Only a heavy weight on its end makes a plan that parks a robot worth its moves.
            terminal, n = system.offset if steady.is_steady else system.stage, system.n
            ports.following.problem.terminal.P[:, :n] = terminal[:n, :n]
        self.is_blocked, self._missed = False, np.zeros(len(self._watched))
        self._asked, self._known = steady.goal.asked, [b""]
        self._aim_at(steady.found)
        if not steady.is_open:
            self.update(np.inf)
        if self._feedforward is not None:
            self._feedforward.forget()
        self._first = self._known

    def forget(self) -> None:
        """A new run begins."""
        self._anchor = None
        if self._known is not self._first or self._steady.is_open or not self._steers:
            self.begin()
        self._ports.begin(self._steady.goal.given)

    def update(self, stop: float) -> "SetPoint | None":
        """Before a sample's search. Returns itself if that is to steer to a steady state."""
        conditions = [each.tobytes() for each in self._conditions]
        if conditions != self._known:
            self._known = conditions if self._find(stop) else [b""]
        if self._zones is not None:
            self._zones.update()
        if self._feedforward is not None:
            self._ports.following.problem.trajectory[:] = self._ports.target
            self._feedforward.apply()
        return self if self._steers else None

    def report(self, is_blocked: bool) -> None:
        """Whether the plant has stuck short of the target."""
        ports, self.is_blocked = self._ports, is_blocked
        away = (ports.here - ports.target)[self._system.augmented.shown] * is_blocked
        ports.shortfall[:] = (self._missed + self._watched * away)[: len(ports.shortfall)]

    def memory(self) -> Any:
        if self._ramp is None and self._anchor is None:
            return None
        return {
            "of": self._identity,
            "rest": None if self._anchor is None else (self._anchor * self._system.unit).tolist(),
            "ramp": self._ramp and self._ramp.memory(),
            "returning": self._zones and self._zones.is_returning.tolist(),
        }

    def restore(self, memory: Any) -> None:
        if memory is None:
            return
        is_same, ramp, unit = memory["of"] == self._identity, memory.get("ramp"), self._system.unit
        if self._ramp is not None and ramp and len(ramp["from"]) == len(unit):
            if "at" not in ramp:  # release 0.2 kept it in internal units
                ramp = ramp | {"from": (ramp["from"] * unit).tolist()}
            self._ramp.restore(ramp, is_same)
        if is_same and len(memory.get("rest") or ()) == len(unit):
            self._anchor = memory["rest"] / unit
            if self._zones is not None:
                self._zones.is_returning[:] = memory["returning"]

    def _find(self, stop: float) -> bool:
        """Returns whether that is done, until the conditions change."""
        ports, goal, finder = self._ports, self._steady.goal, self._ports.steady_states
        asked, last = np.clip(goal.asked, *self._ends), finder.found.copy()
        if not np.array_equal(asked, self._asked):  # it is on a ramp
            ports.begin(goal.given)
        self._asked = asked
        if self._chooser is not None:
            if self._anchor is None or self._follows:
                self._anchor = ports.here.copy()
            has_settled = self._chooser.choose(self._anchor, self._ends, _PASSES, stop)
            is_found = has_settled is not None
            self._anchor = finder.found.copy() if has_settled else self._anchor
        elif self._steers:
            finder.asked[:] = asked
            is_found = has_settled = finder.improve(stop)
        else:  # its set-point stays as it is, whatever the disturbances
            stays = goal.given & np.less(*self._steady.ends)  # wherever it is in its zone
            found = np.where(asked == goal.asked, self._steady.found, asked)
            self._aim_at(np.where(stays, np.clip(ports.here, *self._ends), found))
            return True
        if not is_found:
            finder.found[:] = last
        self._aim_at(finder.found)
        if is_found:
            away = (finder.found - np.clip(finder.found, *self._ends))[self._system.augmented.shown]
            self._missed = (
                self._watched * away if finder.keeps_limits else np.where(self._watched, np.inf, 0)
            )
            self.report(False)
        return bool(has_settled)

    def _aim_at(self, found: Array) -> None:
        ports, system, given = self._ports, self._system, self._steady.goal.given
        ports.target[:] = found
        ends = self._steady.ends
        ends = np.where(ends[0] == ends[1], self._steady.found, ends)
        between = np.array([ends[0], ends[1], self._steady.found, np.clip(found, *self._ends)])
        between = system.origin + system.unit * np.sort(between, axis=0)[[0, -1]]
        ports.goal[:] = np.where(given, between, [[-np.inf], [np.inf]])[:, system.augmented.shown]
        if not self._steers:
            ports.following.problem.trajectory[:] = found
            return
        reference = ports.steering.problem.reference
        reference[:] = found
        # The pull of a distant reference would outweigh the penalties on the limits.
        is_near = abs(found - self._asked).max() < _FARTHEST_PULL * system.widest_span
        if self._is_whole and is_near and not self._steady.is_open:
            reference[given] = self._asked[given]


class _Zones:
    """Takes the weight off a signal while it is inside its zone, if the plant settles alone. Once
    it has left, the weight works until it is near the target: letting go at the edge would let it
    run on through the zone."""

    def __init__(self, model: Model, ends: Array, ports: Ports) -> None:
        system = model.system
        self._stage, self._ends, self._ports = system.stage, ends, ports
        self._zoned = np.isfinite(ends).any(axis=0) & (ends[0] < ends[1]) & system.settles_alone
        self._zoned[system.n :] = False
        self._near = _NEAR * np.minimum(ends[1] - ends[0], system.span)
        self.is_returning = np.zeros(len(self._zoned), bool)

    def update(self) -> None:
        here, (low, high), steering = self._ports.here, self._ends, self._ports.steering
        self.is_returning &= abs(here - self._ports.target) > self._near
        self.is_returning |= np.maximum(low - here, here - high) > self._near
        factors = np.where(self._zoned & ~self.is_returning, _RELEASED, 1.0)
        steering.weigh(self._stage * np.outer(factors, factors))

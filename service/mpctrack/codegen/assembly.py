"""Puts together the named tuples of a generated controller, as they are before its first step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from mpctrack.codegen import single
from mpctrack.codegen.runtime import cycle, favour, loop, setpoint
from mpctrack.codegen.runtime.cascade import Cascade
from mpctrack.codegen.runtime.session import Sessions
from mpctrack.codegen.subject import Subject
from mpctrack.codegen.translate.storage import Workspace
from mpctrack.control.design import Design
from mpctrack.control.plan import Plan
from mpctrack.control.recovery import FARTHEST_PULL
from mpctrack.estimation.estimator import Observer
from mpctrack.formulations import mpct
from mpctrack.jit import boxed
from mpctrack.model.arrays import Array, Mask
from mpctrack.model.program import ParametricProgram
from mpctrack.model.reference import Reference
from mpctrack.model.sensors import AlarmCode
from mpctrack.model.system import System
from mpctrack.monitoring.alarms import Alarms
from mpctrack.targets.compensation import watched

_CODES = get_args(AlarmCode)
ALARM_BITS = _CODES[: _CODES.index("fallback") + 1]  # the rest are not about a linear loop's steps


class Assembly(NamedTuple):
    loop: loop.Loop
    workspaces: list[Workspace]
    alarmed: list[str]  # the names that alarms can be about


def assemble(subject: Subject, most_iterations: int) -> Assembly:
    design, settings = subject.design, subject.design.config.alarms
    system, readout, layout = design.system, design.readout, design.layout
    point, belief = np.zeros(readout.size), readout.parts(readout.snapshot()).belief.copy()
    plan = Plan(design, point, np.zeros((design.plan_rows, system.m)))
    if subject.is_single:
        plan.frame.du_max[:] = single.rate_limits(design.config.limits)
    plan.frame.tail[:] = np.outer(design.basis.level, plan.rows[0])
    observer = Observer(design, plan.frame, belief)
    observer.restart(under_way=False)
    alarms = Alarms(design, observer.compiled)

    programs = [each.program for each in (design.stated, design.softened, design.detour) if each]
    # No other search for a rest has as many constraints.
    largest = _rest_program(system, np.ones(len(system.unit), bool))
    sessions = Sessions([*programs, largest], most_iterations)
    stated, softened, *detour = (
        sessions.open(program, point, "moves", group)
        for program, group in zip(programs, ("stated", "softened", "detour"), strict=False)
    )
    follower, level = _follower(subject, sessions, point, alarms.shortfall), design.basis.level
    cascade = Cascade(
        stated,
        detour[0] if detour else None,
        softened,
        follower,
        here=point[layout.state.start : layout.previous.stop],
        shares=level / level.sum(),
        pulled=np.diag(system.offset) > 0,
        radius=FARTHEST_PULL * system.widest_span,
        away=follower.asked,
    )
    alarmed = [name for name in dict.fromkeys(name for _, name in alarms.keys) if name]
    assembled = loop.Loop(
        boxed(observer.compiled),
        boxed(plan.frame),
        boxed(alarms.compiled),
        cascade,
        clock=np.zeros(1, loop.CLOCK),
        first_tail=cycle.phase_at(follower.cycle, design.plan_rows),
        reacts=settings.on_bad_sensor != "coast",
        u_safe=settings.u_safe if settings.on_bad_sensor == "safe" else None,
        bits=np.array([1 << ALARM_BITS.index(code) for code, _ in alarms.keys]),
        signals=np.array([alarmed.index(name) if name else -1 for _, name in alarms.keys]),
    )
    return Assembly(assembled, sessions.workspaces, alarmed)


def _follower(
    subject: Subject, sessions: Sessions, point: Array, shortfall: Array
) -> setpoint.Follower:
    design, system = subject.design, subject.design.system
    size, motion, aim = len(system.unit), cycle.cycle(design.basis), np.zeros(1, setpoint.AIM)
    aim["phase"] = cycle.phase_at(motion, system.tuning.delay)
    draft = mpct.artificial_reference(system)
    own, first = np.zeros(draft.program().size), draft.artificial.entries[0, 0]
    wanted, pushed = (
        np.arange(len(own))[part] for part in (draft.layout.reference, draft.layout.disturbance)
    )
    search = favour.favour(system, wanted, pushed, draft.artificial.entries[0])
    return setpoint.Follower(
        namings=tuple(
            _naming(design, index, columns, sessions, own)
            for index, columns in enumerate(subject.namings)
        ),
        steady=sessions.open(_rest_program(system), own, "rests", "steady"),
        favoured=sessions.unchecked([search.block], own, "rests", "favoured"),
        favour=search,
        is_shifted=bool(system.Bd.any()),
        is_free=system.tuning.terminal == "lqr",
        cycle=motion,
        motion=np.array(subject.target.course.table, order="C") if subject.is_moving else None,
        aim=aim,
        mean=np.zeros(size),
        shift=np.zeros(size),
        shown=system.augmented.shown,
        shortfall=shortfall,
        reference=point[design.layout.reference].reshape(-1, size),
        disturbance=point[design.layout.disturbance],
        wanted=own[draft.layout.reference],
        pushed=own[draft.layout.disturbance],
        rest=own[first : first + size],
        named=np.zeros(max(map(len, subject.namings))),
        asked=np.zeros(size),
        settled=np.zeros(size),
    )


def _naming(
    design: Design, index: int, columns: Sequence[int], sessions: Sessions, point: Array
) -> setpoint.Naming:
    system, completer = design.system, design.completer
    places, size = system.augmented.shown[list(columns)], len(system.unit)
    given, zero = np.isin(np.arange(size), places)[None], Reference("setpoint", np.zeros((1, size)))
    units = (replace(zero, table=row[None]) for row in np.eye(size)[places])
    gain, has_freedom = (
        completer.compensation(given[0]),
        bool(system.steady_states()[~given[0]].any()),
    )
    exact = None
    if completer.leaves_choice(zero, given):
        exact = sessions.open(_rest_program(system, given[0]), point, "rests", f"exact{index}")
    return setpoint.Naming(
        index,
        origin=system.origin[places],
        unit=system.unit[places],
        filler=np.vstack([completer.complete(unit, given).table for unit in units]),
        has_freedom=has_freedom,
        exact=exact,
        weights=favour.weights(system, given[0]),
        gain=np.ascontiguousarray(gain.T),
        adjusted=~given[0] & gain.any(),
        watched=watched(system, given[0]).sum(axis=1),
    )


def _rest_program(system: System, exact: Mask | None = None) -> ParametricProgram:
    draft = mpct.artificial_reference(system)
    if exact is not None:
        draft.equate(draft.artificial[exact[None]], draft.reference[exact[None]])
    return draft.program()

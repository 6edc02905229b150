"""Warnings about what a change does besides what was asked for."""

import time
from collections.abc import Iterator
from itertools import chain

from mpctrack.daemon.manager.documents import Document
from mpctrack.daemon.manager.proposal import Details
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.manager.trial import Trial


def of_mode(old: Revision, new: Revision) -> Iterator[str]:
    if new.manual and new.solves and not new.has_own_design:
        yield "the inputs in auto cannot keep the plant stable and inside its limits by themselves"
    elif old.target.admissible and not new.target.admissible:
        yield "the inputs in auto cannot reach the reference; `reachable` says how near they get"


def of_defaults(before: Document, new: Revision) -> Iterator[str]:
    old, now = (
        each.get("controller", {}).get("defaults") for each in (before, new.config.document)
    )
    if old == "0.2" and now is None and new.config.chosen:
        yield (
            'the tuning is now chosen by the present rules; set controller.defaults = "0.2" '
            "to keep the tuning that the loop had"
        )


def of_config(old: Revision, new: Revision) -> Iterator[str]:
    yield from of_defaults(old.config.document, new)
    if new.manual != old.manual:
        yield f"the inputs in manual were {_listed(old.manual)}, and are now {_listed(new.manual)}"
    if new.dt != old.dt:
        yield (
            f"plant.dt changes from {old.dt:g} s to {new.dt:g} s; "
            "the plant must send its samples at the new rate"
        )
    if new.signals != old.signals:
        before, after = ([*chain(*each.signals)] for each in (old, new))
        gone = ", ".join(name for name in before if name not in after) or "none"
        added = ", ".join(name for name in after if name not in before) or "none"
        reset = "the target is reset: the reference is now the operating point, and "
        yield (
            f"the signals change (gone: {gone}; new: {added}), "
            f"so {'' if new.is_aimed else reset}the history starts again"
        )
    elif new.reference != old.reference:
        where = "end" if old.target.asked.shape == "path" else "mean"
        now = f"the set-point at its {where}" if new.is_aimed else "the operating point"
        yield f"the target is reset: the reference is not kept, and is now {now}"
    elif old.target.admissible and not new.target.admissible:
        yield "the reference is no longer admissible; `reachable` says where the loop will settle"


def _listed(manual: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in manual.items()) or "none"


def of_trial(trial: Trial) -> Iterator[str]:
    if trial.is_late:
        yield f"controller.deadline: {trial.timing}, so steps will fall back"
    elif trial.fails:
        yield "a trial step found no solution, and fell back"
    elif trial.seconds > trial.deadline / 2:
        yield f"controller.deadline: {trial.timing}, which leaves little to spare"


def of_undoing(change: Details, last: Details | None) -> Iterator[str]:
    """Warn if a whole config undoes the last change, as one that was read before it would."""
    now = {value.key: value.new for value in change.values if value.key != "reference"}
    if last and (undone := [v for v in last.values if v.key in now and now[v.key] == v.old]):
        yield (
            f"this undoes the change of {', '.join(map(str, undone))}, made by {last.by} "
            f"{time.time() - last.time:.0f} s ago; send If-Match to have a stale config refused"
        )

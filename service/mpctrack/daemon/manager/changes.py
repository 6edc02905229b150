"""Changes to loops: each is prepared, tried, saved and swapped in, and only then answered.

A loop's changes are prepared one at a time, and committed one at a time. A set-point or a mode
queues only for the second, so it passes a costly set-up, which then takes it along.
"""

import asyncio
import itertools
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakValueDictionary

from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS, TOO_MANY_PROCESSES
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager import side_effects
from mpctrack.daemon.manager.modes import carried_over
from mpctrack.daemon.manager.monitor import Monitor
from mpctrack.daemon.manager.pending import Pending
from mpctrack.daemon.manager.preparer import Preparer
from mpctrack.daemon.manager.proposal import Details, Options, Proposal
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision, RevisionPool, change_between
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.saved import Saved
from mpctrack.daemon.manager.trial import Trial, try_step

_REMOVAL_PATIENCE_SECONDS = 1.0  # for a change that came before it


@dataclass
class Outcome:
    revision: Revision
    warnings: list[str]
    created: bool = False
    trial: Trial | None = None
    details: Details | None = None


@dataclass
class _Turns:
    prepare: asyncio.Lock = field(default_factory=asyncio.Lock)
    commit: asyncio.Lock = field(default_factory=asyncio.Lock)
    set_point: int = -1  # when the last one that was committed had arrived


class Changes:
    def __init__(
        self,
        pool: RevisionPool,
        preparer: Preparer,
        saved: Saved,
        running: Running,
        monitor: Monitor,
    ) -> None:
        self.pending = Pending()
        self.last: dict[str, Details] = {}  # each loop's last change of config
        self.on_config: Callable[[str, Revision | None, Revision | None, Options], None]
        self._pool, self._preparer, self._saved = pool, preparer, saved
        self._running, self._monitor = running, monitor
        self._turns: WeakValueDictionary[str, _Turns] = WeakValueDictionary()
        self._arrivals = itertools.count()
        self._arriving: dict[str, Revision] = {}

    async def make(self, name: str, proposal: Proposal) -> Outcome:
        turns, arrival = self._turns.setdefault(name, _Turns()), next(self._arrivals)
        await self._running.started(name)
        if proposal.kind in ("set-point", "mode"):
            async with turns.commit:
                try:
                    outcome = await self._prepare(name, proposal)
                    await self._commit(name, proposal, outcome)
                finally:
                    if not turns.prepare.locked():  # else that change tidies up
                        self._tidy_up(name)
                if proposal.kind == "set-point" and not proposal.options.dry_run:
                    turns.set_point = arrival
            return outcome
        async with turns.prepare:
            try:
                old = self._running.revisions.get(name)
                outcome = await self.pending.run(name, proposal, self._prepare(name, proposal))
                async with turns.commit:
                    now = self._running.revisions.get(name)
                    if old and now:
                        is_newer = turns.set_point > arrival
                        if not proposal.keeps_config:
                            is_newer = now.in_auto is not old.in_auto
                        if is_newer or now.manual != old.manual:
                            await self._take_along(name, outcome, now, is_newer)
                    await self._commit(name, proposal, outcome)
            finally:
                self._tidy_up(name)
        return outcome

    async def remove(self, name: str, options: Options) -> None:
        turns = self._turns.setdefault(name, _Turns())
        options.check_match(name, (await self._running.get(name)).key)
        if options.dry_run:
            return
        later = asyncio.get_running_loop().call_later
        cancel = later(_REMOVAL_PATIENCE_SECONDS, self.pending.cancel, name, options.author.by)
        async with turns.prepare, turns.commit:
            cancel.cancel()
            old = await self._running.get(name)
            options.check_match(name, old.key)
            await self._running.stage(name, None)
            await self._install(name, old, None, Details.of(options, old, None), options)

    @asynccontextmanager
    async def turn(self, name: str) -> AsyncIterator[None]:
        """No change of the loop is committed meanwhile."""
        turns = self._turns.setdefault(name, _Turns())
        async with turns.commit:
            yield

    async def try_out(self, name: str, revision: Revision) -> Trial:
        old = self._running.revisions.get(name)
        snapshot = await self._running.snapshot(name) if old else None
        trial, _ = await self._preparer.run(name, partial(try_step, revision, old, snapshot))
        return trial

    async def _prepare(self, name: str, proposal: Proposal) -> Outcome:
        """All that takes long. None of it changes the loop."""
        options, creates = proposal.options, proposal.kind == "whole config"
        old = self._running.revisions.get(name) if creates else await self._running.get(name)
        proposal.check_match(name, old)
        if old is None:
            self._check_room(name, None)
        quick = proposal.kind == "set-point" and old is not None and old.is_quick
        make = partial(proposal.make, old and old.in_auto)
        new, warnings = await self._preparer.revision(name, make, quick or proposal.kind == "mode")
        outcome = Outcome(new, warnings, created=old is None)
        if old is not None and new.needs_process and not old.needs_process:
            self._check_room(name, new)
        if old is None or new.key != old.key:
            if options.dry_run or old is not None or not self._running.runs(new.key):
                outcome.trial = await self.try_out(name, new)
            if outcome.trial and outcome.trial.is_late and old is not None and not options.force:
                raise _too_slow(name, outcome.trial, Details.of(options, old, new))
            self._check_room(name, new)
            self._arriving[name] = new
        if old is not None:
            manual = await proposal.manual(old) if proposal.manual else _kept(old, new)
            outcome.revision = await self._preparer.held(name, new, manual)
        if not options.dry_run:
            await self._running.stage(name, outcome.revision)
        return outcome

    async def _take_along(
        self, name: str, outcome: Outcome, now: Revision, set_point: bool
    ) -> None:
        """The present mode, and the present set-point if that is the newer one."""
        new = outcome.revision.in_auto
        if set_point:
            make = partial(self._pool.with_reference, new, now)
            new, _ = await self._preparer.revision(name, make, new.is_quick)
        outcome.revision = await self._preparer.held(name, new, _kept(now, new))

    async def _commit(self, name: str, proposal: Proposal, outcome: Outcome) -> None:
        old, new, options = self._running.revisions.get(name), outcome.revision, proposal.options
        proposal.check_match(name, old)
        details = outcome.details = Details.of(options, old, new)
        if outcome.trial:
            outcome.warnings += side_effects.of_trial(outcome.trial)
        if old is not None and not proposal.keeps_config:
            outcome.warnings += side_effects.of_config(old, new)
        if old is not None and proposal.kind == "mode":
            outcome.warnings += side_effects.of_mode(old, new)
        if proposal.kind == "whole config" and options.if_match is None:
            outcome.warnings += side_effects.of_undoing(details, self.last.get(name))
        if not options.dry_run:
            begins = proposal.kind == "reference" and new.begins_when_set
            await self._install(name, old, new, details, options, begins)
            for warning in outcome.warnings:
                log.warning("loop %s: %s", name, warning)

    async def _install(
        self,
        name: str,
        old: Revision | None,
        new: Revision | None,
        details: Details,
        options: Options,
        begins: bool = False,
    ) -> None:
        """If a path `begins`, it does so even where it is the one that the loop already has."""
        start = None
        if begins:
            snapshot = await self._running.snapshot(name)
            start = snapshot.memory["next"] if snapshot else 0
            self._saved.guessed.add(name)
        await self._saved.save(name, new, start)
        if (old and old.key) != (new and new.key):
            self.last[name] = details
            self.on_config(name, old and old.in_auto, new, options)
        if new is None:
            del self.last[name]
        change = None if new is None else change_between(old, new)
        try:
            await self._running.install(name, new, details.encoded, change, begins)
        finally:
            self._monitor.changed(name, old, new and self._saved.placed(name, new), details)

    def _tidy_up(self, name: str) -> None:
        self._arriving.pop(name, None)
        self._running.unstage(name)

    def _check_room(self, name: str, new: Revision | None) -> None:
        revisions = self._running.revisions
        coming = (self._arriving.keys() | self._running.starting.keys()) - revisions.keys()
        if name not in revisions and len(revisions) + len(coming) >= MAX_LOOPS:
            raise RefusalError("too_many", f"a daemon holds at most {MAX_LOOPS} loops", "name")
        if new and new.needs_process:
            others = (revision for n, revision in (revisions | self._arriving).items() if n != name)
            if sum(revision.needs_process for revision in others) >= MAX_LIBRARY_LOOPS:
                raise RefusalError("too_many", TOO_MANY_PROCESSES, "controller.solver")


def _kept(old: Revision, new: Revision) -> dict[str, float]:
    return carried_over(old.manual, old.config.plant.inputs, new.config)


def _too_slow(name: str, trial: Trial, details: Details) -> RefusalError:
    changed = ", ".join(map(str, details.values))
    log.warning("loop %s: refused a change %s; %s", name, details, trial.timing)
    message = (
        f"the change of {changed} would miss the deadline: {trial.timing}; "
        "shorten the horizon, raise controller.deadline, or add ?force=true"
    )
    return RefusalError("too_slow", message, "controller.deadline")

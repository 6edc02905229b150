"""The worker's loops: hands each its requests, and carries out the API process's commands."""

import traceback
from collections import Counter
from itertools import chain, islice
from weakref import WeakValueDictionary

from mpctrack.control.design import Design
from mpctrack.daemon.ipc.heartbeat import LONGEST_SILENCE_SECONDS, Heartbeat
from mpctrack.daemon.ipc.messages import (
    Command,
    Commit,
    Failed,
    Hello,
    Inspect,
    Notify,
    Open,
    Remove,
    Stage,
    Unstage,
    Watch,
)
from mpctrack.daemon.worker.backlog import Asked, hold
from mpctrack.daemon.worker.library_loop import LibraryLoop
from mpctrack.daemon.worker.router import Envelope
from mpctrack.daemon.worker.served_loop import Outlets, ServedLoop
from mpctrack.daemon.worker.solver_process import ForkServer, SolverProcess
from mpctrack.errors import Error
from mpctrack_client.wire import WireError, decode_request

_NAMES_SHOWN = 5
_SHORTEST_PATIENCE_SECONDS = 1.0  # less, and a busy machine would pass for a hang
_LATER = object()  # the outcome of a command that has to wait for a solver process


class Loops:
    def __init__(self, outlets: Outlets, heartbeat: Heartbeat) -> None:
        self.with_library: list[LibraryLoop] = []
        self._outlets, self._heartbeat = outlets, heartbeat
        self._running: dict[str, ServedLoop] = {}
        self._staged: dict[str, ServedLoop] = {}
        self._expected: dict[str, list[Asked]] = {}  # loops still being set up, and what waits
        self._failures: dict[str, str] = {}  # why a staged loop will never be ready
        self._patiences: Counter[float] = Counter()  # of the running loops
        self._designs: WeakValueDictionary[str, Design] = WeakValueDictionary()
        self._unfinished: list[tuple[int, Command]] = []
        self._fork_server = ForkServer()

    def serve(self, messages: list[tuple[Envelope, bytes]]) -> None:
        backlogs: dict[str, list[Asked]] = {}
        if len(messages) > 1:
            self._heartbeat.beat(LONGEST_SILENCE_SECONDS)  # a backlog may take long to decode
        for envelope, body in messages:
            try:
                request = decode_request(body)
                name = request.loop if request.loop in self._running else self._find(request.loop)
            except WireError as error:
                self._outlets.refuse(envelope, "", error.code, error.message)
            else:
                backlogs.setdefault(name, []).append((envelope, request))
        for name, backlog in backlogs.items():
            self._deliver(name, backlog)

    def attend_to_libraries(self) -> None:
        for loop in self.with_library:
            if failure := loop.finish_sample():
                self._outlets.outbox.fault(f"loop {loop.name}: {failure}")
                if self._staged.get(loop.name) is loop:
                    self._failures[loop.name] = failure
        # Commands go before held requests, so that a loop that is never idle can still change.
        unfinished, self._unfinished = self._unfinished, []
        for ticket, command in unfinished:
            self.obey(ticket, command)
        for loop in self.with_library:
            loop.begin_sample()

    def greet(self) -> Hello:
        """Drop what an earlier API process left half done, and tell the new one what runs."""
        self._unfinished.clear()
        for name in list(self._staged):
            self._unstage(name)
        return Hello({name: (loop.key, loop.log.revision) for name, loop in self._running.items()})

    def obey(self, ticket: int, command: Command) -> None:
        outbox = self._outlets.outbox
        try:
            outcome = self._attempt(command)
        except Error as error:
            outcome = Failed(str(error))
        except Exception as error:  # the loops that run must go on
            outcome = Failed(repr(error))
            outbox.fault(traceback.format_exc())
        if outcome is _LATER:
            self._unfinished.append((ticket, command))
        else:
            outbox.acknowledge(ticket, outcome)

    def _attempt(self, command: Command) -> object:
        match command:
            case Commit(name) | Remove(name) if name in self._running and self._running[name].busy:
                return _LATER
            case Commit():
                self._commit(command)
            case Remove(name):
                if name in self._running:
                    self._running[name].log.checkpoint(None, "removed", command.details)
                self._swap(name, None)
            case Stage():
                return None if self._stage(command) else _LATER
            case Unstage(name) if name in self._staged:
                for ticket, waiting in self._unfinished[:]:
                    if isinstance(waiting, Stage) and waiting.name == name:
                        self._unfinished.remove((ticket, waiting))
                        self._outlets.outbox.acknowledge(ticket, None)
                self._unstage(name)
            case Inspect(name) if name in self._running:
                return self._running[name].snapshot()
            case Open(expected):
                for name in self._expected.keys() - expected:
                    self._swap(name, None)
                for name in expected - self._running.keys():
                    self._expected.setdefault(name, [])
            case Notify(alarms):
                self._outlets.notices = alarms
            case Watch(names):
                self._outlets.outbox.hold()  # a chunk has a point for all of its steps or for none
                self._outlets.outbox.watched = names
        return None

    def _stage(self, stage: Stage) -> bool:
        """Returns whether the loop is ready to take over."""
        name = stage.name
        if name not in self._staged:
            design = self._designs.get(stage.key) or stage.design
            assert design is not None
            self._designs[stage.key] = design
            if stage.for_solver is None:
                self._staged[name] = ServedLoop(stage, design, self._outlets)
            else:
                solver = SolverProcess(self._fork_server, stage.for_solver, stage.target)
                self.with_library.append(LibraryLoop(stage, design, self._outlets, solver))
                self._staged[name] = self.with_library[-1]
        if failure := self._failures.get(name):
            self._unstage(name)
            raise Error(failure)
        loop = self._staged[name]
        return not isinstance(loop, LibraryLoop) or loop.solver.idle

    def _unstage(self, name: str) -> None:
        self._failures.pop(name, None)
        self._close(self._staged.pop(name))

    def _commit(self, commit: Commit) -> None:
        old, new = self._running.get(commit.name), self._staged.get(commit.name)
        if new is None or new.key != commit.key:
            self._running[commit.name].retarget(commit, "reference")
            return
        del self._staged[commit.name]
        self._failures.pop(commit.name, None)
        if old is not None:
            new.take_over(old)
        new.retarget(commit, "started" if old is None else "config")
        self._swap(commit.name, new)

    def _swap(self, name: str, new: ServedLoop | None) -> None:
        """Requests that were waiting for the old loop go to the new one."""
        waiting = self._expected.pop(name, [])
        if old := self._running.pop(name, None):
            waiting += self._close(old)
            self._patiences -= Counter([old.patience])
        if new is not None:
            self._running[name] = new
            self._patiences[new.patience] += 1
        least = min([LONGEST_SILENCE_SECONDS, *self._patiences])
        self._heartbeat.patience = max(least, _SHORTEST_PATIENCE_SECONDS)
        if waiting:
            self._deliver(name, waiting)

    def _close(self, loop: ServedLoop) -> list[Asked]:
        if not isinstance(loop, LibraryLoop):
            return []
        self.with_library.remove(loop)
        loop.solver.close()
        return loop.held

    def _deliver(self, name: str, backlog: list[Asked]) -> None:
        if loop := self._running.get(name):
            self._heartbeat.beat(loop.longest_step)
            loop.serve(backlog)
        elif name in self._expected:
            self._outlets.refuse_outdated(name, hold(self._expected[name], backlog))
        else:
            for envelope, _ in backlog:
                self._outlets.refuse(envelope, "", "unknown_loop", f"loop {name} was removed")

    def _find(self, name: str | None) -> str:
        """The name of a loop that is expected, or of the only one."""
        if name in self._expected:
            return name
        count, every = (
            len(self._running) + len(self._expected),
            chain(self._running, self._expected),
        )
        if name is None and count == 1:
            return next(every)
        known = ", ".join(islice(every, _NAMES_SHOWN)) + ", ..." * (count > _NAMES_SHOWN)
        problem = "give the loop's name" if name is None else f"there is no loop {name[:100]!r}"
        raise WireError("unknown_loop", f"{problem}; this daemon has {known or 'no loops'}")

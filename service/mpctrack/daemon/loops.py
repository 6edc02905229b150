"""The worker's loops: hands each its requests, and carries out the API process's commands."""

import traceback
from weakref import WeakValueDictionary

from mpctrack.daemon.blueprint import Blueprint
from mpctrack.daemon.messages import Command, Commit, Hello, Remove, Stage, Unstage, Watch
from mpctrack.daemon.nursery import Nursery
from mpctrack.daemon.router import Envelope
from mpctrack.daemon.side import SideSlot
from mpctrack.daemon.slot import Asked, Desk, Slot
from mpctrack.errors import Error
from mpctrack_client.wire import WireError, decode_request

_NAMES_SHOWN = 5


class Loops:
    def __init__(self, desk: Desk) -> None:
        self.sides: list[SideSlot] = []
        self._desk = desk
        self._running: dict[str, Slot] = {}
        self._staged: dict[str, Slot] = {}
        self._blueprints: WeakValueDictionary[str, Blueprint] = WeakValueDictionary()
        self._unfinished: list[tuple[int, Command]] = []
        self._nursery = Nursery()

    def serve(self, messages: list[tuple[Envelope, bytes]]) -> None:
        backlogs: dict[Slot, list[Asked]] = {}
        for envelope, body in messages:
            try:
                request = decode_request(body)
                slot = self._running.get(request.loop) or self._only(request.loop)  # type: ignore[arg-type]
            except WireError as error:
                self._desk.refuse(envelope, "", error.code, error.message)
            else:
                backlogs.setdefault(slot, []).append((envelope, request))
        for slot, backlog in backlogs.items():
            slot.serve(backlog)

    def tend_sides(self) -> None:
        for side in self.sides:
            side.tend()
        # Commands go before held requests, so that a loop that is never idle can still change.
        unfinished, self._unfinished = self._unfinished, []
        for ticket, command in unfinished:
            self.obey(ticket, command)
        for side in self.sides:
            side.dispatch()

    def greet(self) -> Hello:
        """Drop what an earlier API process left half done, and tell the new one what runs."""
        self._unfinished.clear()
        for name in list(self._staged):
            self._retire(self._staged.pop(name))
        slots = self._running.items()
        return Hello({name: (slot.blueprint.key, slot.tape.revision) for name, slot in slots})

    def obey(self, ticket: int, command: Command) -> None:
        outbox = self._desk.outbox
        try:
            finished = self._attempt(command)
        except Error as error:
            outbox.acknowledge(ticket, str(error))
        except Exception as error:  # the loops that run must go on
            outbox.acknowledge(ticket, repr(error))
            outbox.fault(traceback.format_exc())
        else:
            if finished:
                outbox.acknowledge(ticket, None)
            else:
                self._unfinished.append((ticket, command))

    def _attempt(self, command: Command) -> bool:
        """Returns False if the command has to wait for a side process."""
        match command:
            case Commit(name) | Remove(name) if name in self._running and self._running[name].busy:
                return False
            case Commit():
                self._commit(command)
            case Remove(name) if name in self._running:
                self._running[name].tape.checkpoint(None, "removed")
                self._retire(self._running.pop(name))
            case Stage():
                return self._stage(command)
            case Unstage(name) if name in self._staged:
                self._retire(self._staged.pop(name))
            case Watch(names):
                self._desk.outbox.hold()  # a chunk has a point for all of its steps or for none
                self._desk.outbox.watched = names
        return True

    def _stage(self, command: Stage) -> bool:
        name = command.name
        if name not in self._staged:
            blueprint = self._blueprints.get(command.key) or command.blueprint
            assert blueprint is not None
            self._blueprints[command.key] = blueprint
            if blueprint.needs_side_process:
                side = SideSlot(name, blueprint, command.target, self._desk, self._nursery)
                self.sides.append(side)
                self._staged[name] = side
            else:
                self._staged[name] = Slot(name, blueprint, command.target, self._desk)
        slot = self._staged[name]
        if isinstance(slot, SideSlot) and slot.failure:
            self._retire(self._staged.pop(name))
            raise Error(slot.failure)
        return slot.ready

    def _commit(self, command: Commit) -> None:
        old, new = self._running.get(command.name), self._staged.pop(command.name, None)
        slot = new or self._running[command.name]
        if old and new:
            new.succeed(old)
        change = "reference" if new is None else "started" if old is None else "config"
        slot.retarget(command.target, command.revision, change)
        self._running[command.name] = slot
        if old and new:
            self._retire(old)

    def _retire(self, slot: Slot) -> None:
        if isinstance(slot, SideSlot):
            self.sides.remove(slot)
            slot.close()
            if slot.held and slot.name in self._running:
                self._running[slot.name].serve(slot.held)
            else:
                for envelope, _ in slot.held:
                    self._desk.refuse(envelope, "", "unknown_loop", f"loop {slot.name} was removed")

    def _only(self, name: str | None) -> Slot:
        if name is None and len(self._running) == 1:
            return next(iter(self._running.values()))
        names = [known for known, _ in zip(self._running, range(_NAMES_SHOWN), strict=False)]
        known = ", ".join(names) + ", ..." * (len(self._running) > len(names)) or "no loops"
        problem = "give the loop's name" if name is None else f"there is no loop {name[:100]!r}"
        raise WireError("unknown_loop", f"{problem}; this daemon has {known}")

"""Tries a revision for one step, from where the running loop is."""

import time
from dataclasses import dataclass

from msgspec.structs import replace

from mpctrack.control.loop import Loop
from mpctrack.daemon.ipc.messages import Snapshot
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.requests import check, step, unmeasured
from mpctrack.errors import InputError

_TRIES = 3  # the first also pays for fresh memory
_LONGEST_RETRIED_SECONDS = 0.5
_SPARE_SECONDS = 1.0  # for a busy machine, on which the step has to wait for its turn


@dataclass(frozen=True)
class Trial:
    status: str  # as it would be with time to spare
    seconds: float  # of processor time, so that other work on the machine does not count
    deadline: float

    @property
    def is_late(self) -> bool:
        return self.seconds > self.deadline

    @property
    def fails(self) -> bool:
        return self.is_late or self.status == "fallback"

    @property
    def timing(self) -> str:
        return (
            f"a trial step took {1e3 * self.seconds:.3g} ms, "
            f"and the deadline is {1e3 * self.deadline:.3g} ms"
        )


def try_step(revision: Revision, old: Revision | None, snapshot: Snapshot | None) -> Trial:
    """Time a step with no warm start, as after the swap and after every fallback."""
    best = _try_once(revision, old, snapshot)
    for _ in range(_TRIES - 1):
        if best.deadline / 2 < best.seconds < _LONGEST_RETRIED_SECONDS:
            best = min(best, _try_once(revision, old, snapshot), key=lambda trial: trial.seconds)
    return best


def _try_once(revision: Revision, old: Revision | None, snapshot: Snapshot | None) -> Trial:
    loop, request = Loop(revision.design, revision.target), unmeasured(revision.config)
    if old is not None and snapshot is not None:
        before = Loop(old.design, old.target, solve=False)
        before.restore(snapshot.memory)
        loop.take_over(before)  # as the worker will, with the bumpless transfer of the estimate
        again = replace(snapshot.request, k=None, applied=None, issued=None)
        try:
            check(loop, again)
            request = again
        except InputError:  # the plant is to send other measurements from now on
            pass
    deadline = loop.deadline
    loop.deadline = 4 * deadline + _SPARE_SECONDS
    started = time.thread_time()
    status = step(loop, request).status
    return Trial(status.value, time.thread_time() - started, deadline)

"""Does the manager's computing, so that it holds up nothing else and can be cancelled."""

import asyncio
import contextlib
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

from mpctrack.daemon.ipc.fork import Fork
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import NotQuickError, Revision, RevisionPool, hurried
from mpctrack.errors import ConfigWarning, Error

T = TypeVar("T")

_MOST_FORKS = 32  # enough that quick changes do not queue behind slow ones
_COSTLY_SECONDS = 1.0


@dataclass
class _Result:
    value: Any = None
    warnings: list[str] = field(default_factory=list)
    refusal: tuple[str, str, str | None] | None = None  # code, message, field
    trace: str = ""


class Preparer:
    """Work runs in a forked process, or in a thread if it is known to be `quick`."""

    def __init__(self, pool: RevisionPool) -> None:
        self._pool = pool
        self._forks = asyncio.Semaphore(_MOST_FORKS)
        # A fork in the middle of the thread's work could inherit a lock inside BLAS or Numba.
        self._thread = asyncio.Lock()

    async def revision(
        self,
        name: str,
        make: Callable[[], Revision],
        quick: bool = False,
        auto: Revision | None = None,
    ) -> tuple[Revision, list[str]]:
        """Also returns the config's warnings. `auto` is that of the revision to be made."""
        if quick:
            with contextlib.suppress(NotQuickError):
                return await self.run(name, make, quick)
        async with self._thread:
            known = dict(self._pool.designs)

        def without_known_design() -> tuple[str, Revision]:
            made = replace(make(), auto=None, family=None)
            key = made.design_key
            return key, replace(made, design=cast(Any, None)) if key in known else made

        (key, made), messages = await self.run(name, without_known_design)
        design = known.get(key, made.design)
        return self._pool.add(replace(made, design=design, auto=auto)), messages

    async def held(self, name: str, auto: Revision, manual: dict[str, float]) -> Revision:
        """The revision with these inputs in manual."""
        if not manual:
            return auto
        make, quick = partial(self._pool.hold, auto, manual), self._pool.holds_quickly(auto, manual)
        revision, _ = await self.revision(name, make, quick, auto)
        return revision

    async def run(
        self, name: str, work: Callable[[], T], quick: bool = False
    ) -> tuple[T, list[str]]:
        """Any failure is a RefusalError."""
        if quick:
            result = await self._in_thread(work)
        else:
            async with self._forks:
                result = await self._in_fork(name, work)
        if result.trace:
            for line in result.trace.splitlines():
                log.warning("loop %s: %s", name, line)
        if result.refusal:
            raise RefusalError(*result.refusal)
        return result.value, result.warnings

    async def _in_thread(self, work: Callable[[], object]) -> _Result:
        """Cancelling the caller cannot stop a thread, so the lock is the thread's to give back."""

        def attempt() -> _Result:
            hurried.set(True)
            return _attempt(work)

        await self._thread.acquire()
        running = asyncio.ensure_future(asyncio.to_thread(attempt))
        running.add_done_callback(lambda _: self._thread.release())
        return await asyncio.shield(running)

    async def _in_fork(self, name: str, work: Callable[[], object]) -> _Result:
        try:
            async with self._thread:
                fork = Fork(partial(_attempt, work))
        except OSError as error:
            message = (
                f"no process can be started for the set-up ({error.strerror}); nothing changed"
            )
            raise RefusalError("unavailable", message) from None

        def costly() -> None:
            log.info("loop %s: a costly set-up is under way", name)
            fork.give_way()

        started = time.monotonic()
        timer = asyncio.get_running_loop().call_later(_COSTLY_SECONDS, costly)
        try:
            result = await fork.result()
        except EOFError:
            message = "the set-up's process died, most likely for lack of memory"
            raise RefusalError("invalid", message) from None
        finally:
            timer.cancel()
            fork.close()
        if (seconds := time.monotonic() - started) > _COSTLY_SECONDS:
            log.info("loop %s: the set-up took %.1f s", name, seconds)
        return result


def _attempt(work: Callable[[], object]) -> _Result:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConfigWarning)
            value = work()
    except NotQuickError:
        raise
    except Error as error:
        code = error.code if isinstance(error, RefusalError) else "invalid"
        return _Result(refusal=(code, str(error), error.field))
    except (ArithmeticError, MemoryError, ValueError) as error:  # LinAlgError is the last
        message = f"these numbers are too extreme or too many to compute with ({error!r})"
        return _Result(refusal=("invalid", message, None), trace=traceback.format_exc())
    except Exception:
        message = "the daemon failed; its log has the cause"
        return _Result(refusal=("internal", message, None), trace=traceback.format_exc())
    messages = [str(each.message) for each in caught if each.category is ConfigWarning]
    return _Result(value, list(dict.fromkeys(messages)))

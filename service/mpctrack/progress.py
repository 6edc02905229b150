"""Progress on standard error."""

import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import TypeVar

_PATIENCE, _PATIENCE_OF_A_LOG = 2.0, 5.0  # seconds
_stages: list[str] = []  # what is being done, the innermost last

_Item = TypeVar("_Item")


def tracked(items: Sequence[_Item], title: str, *, keep: bool = False) -> Iterable[_Item]:
    """`title` is read as markup, so it must not be a user's text."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    return track(
        items,
        title,
        console=console,
        auto_refresh=False,  # a thread that redraws would disturb the timing of steps
        transient=not keep,
        disable=not (keep or console.is_terminal),
    )


@contextmanager
def stage(title: str) -> Iterator[None]:
    """Names a part of the work, in case somebody is `waiting` for it."""
    _stages.append(title)
    try:
        yield
    finally:
        _stages.remove(title)


@contextmanager
def waiting(title: str, *, in_logs: bool = False) -> Iterator[None]:
    """If the work takes long, a terminal shows its stage and the time so far. With `in_logs`, any
    other standard error gets a line for each long stage. It uses a thread, so do not fork in it."""
    is_terminal = bool(sys.stderr and sys.stderr.isatty())
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(done, is_terminal), daemon=True)
    is_shown = (is_terminal or in_logs) and not _stages
    with stage(title):
        if is_shown:
            thread.start()
        try:
            yield
        finally:
            if is_shown:
                done.set()
                thread.join()


def _show(done: threading.Event, is_terminal: bool) -> None:
    began, pause = monotonic(), _PATIENCE if is_terminal else _PATIENCE_OF_A_LOG
    told: set[str] = set()
    while not done.wait(1.0 if told and is_terminal else pause):
        title = _stages[-1]
        if is_terminal:
            print(
                f"\r\x1b[K{title} ({monotonic() - began:.0f} s)",
                end="",
                file=sys.stderr,
                flush=True,
            )
        elif title not in told:
            print(f"{title}...", file=sys.stderr, flush=True)
        told.add(title)
    if told and is_terminal:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)

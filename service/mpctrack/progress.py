"""A progress bar on standard error."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

_Item = TypeVar("_Item")


def tracked(items: Sequence[_Item], title: str, *, keep: bool = False) -> Iterable[_Item]:
    """`title` is read as markup, so it must not be a user's text."""
    console = Console(stderr=True)
    return track(
        items,
        title,
        console=console,
        auto_refresh=False,  # a thread that redraws would disturb the timing of steps
        transient=not keep,
        disable=not (keep or console.is_terminal),
    )

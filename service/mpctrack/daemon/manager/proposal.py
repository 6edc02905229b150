"""A change as it is asked for, and as it is remembered."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec

from mpctrack.daemon.manager.documents import flattened
from mpctrack.daemon.manager.refusals import RefusalError
from mpctrack.daemon.manager.revisions import Revision
from mpctrack.daemon.storage.state import digest

_LARGEST_VALUE_BYTES = 2000


@dataclass(frozen=True)
class Author:
    by: str
    address: str | None = None


@dataclass(frozen=True)
class Options:
    author: Author
    if_match: frozenset[str] | None = None  # tags, of which one must be the present one, or "*"
    dry_run: bool = False
    force: bool = False  # make the change even if its trial is late
    rollback: bool = True
    reason: str | None = None

    def check_match(self, name: str, tag: str | None) -> None:
        if self.if_match is not None and not (tag and self.if_match & {tag, "*"}):
            message = f"loop {name[:100]} has changed since it was read; get it again"
            raise RefusalError("changed_meanwhile", message, "If-Match")


@dataclass(frozen=True)
class Proposal:
    """`make` takes and gives a loop in auto, and may run in another process. It gets None only for
    a `whole config` of a new loop. Without `manual`, the loop keeps its mode."""

    kind: Literal["whole config", "config", "reference", "set-point", "mode"]
    make: Callable[[Any], Revision]
    options: Options
    manual: Callable[[Revision], Awaitable[dict[str, float]]] | None = None

    @property
    def keeps_config(self) -> bool:
        """Whether no change of config was asked for. A reference may still bring a new period."""
        return self.kind in ("reference", "set-point", "mode")

    def check_match(self, name: str, old: Revision | None) -> None:
        tag = None if old is None else old.id if self.keeps_config else old.key
        self.options.check_match(name, tag)


class Value(msgspec.Struct, rename={"old": "from", "new": "to"}):
    """Null where the key is not given."""

    key: str
    old: Any
    new: Any

    def __str__(self) -> str:
        old, new = (msgspec.json.encode(value).decode() for value in (self.old, self.new))
        return self.key if len(old + new) > 80 else f"{self.key} from {old} to {new}"


@dataclass(frozen=True)
class Details:
    by: str
    address: str | None
    values: list[Value]
    reason: str | None = None
    time: float = field(default_factory=time.time)

    @staticmethod
    def of(options: Options, old: Revision | None, new: Revision | None) -> "Details":
        values = _differences(old, new) if old and new else []
        return Details(options.author.by, options.author.address, values, options.reason)

    @property
    def encoded(self) -> bytes:
        return msgspec.json.encode(self)

    def __str__(self) -> str:
        return f"by {self.by}" + f": {', '.join(map(str, self.values))}" * bool(self.values)


def _differences(old: Revision, new: Revision) -> list[Value]:
    before, after = (
        {} if old.key == new.key else flattened(each.config.document) for each in (old, new)
    )
    before["name"] = after["name"] = None  # that of the loop which first had this config
    before["reference"], after["reference"] = old.target.reference, new.target.reference
    before["manual"], after["manual"] = old.manual, new.manual
    return [
        Value(key, _short(before.get(key)), _short(after.get(key)))
        for key in before | after
        if before.get(key) != after.get(key)
    ]


def _short(value: object) -> object:
    text = msgspec.json.encode(value).decode()
    fits = len(text) <= _LARGEST_VALUE_BYTES
    return value if fits else f"({len(text)} characters, digest {digest(text)[:8]})"

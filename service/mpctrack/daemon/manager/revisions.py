"""A loop as it is to run, named by its content so that equal loops share one."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from mpctrack.config import from_document, retuned
from mpctrack.control.design import Design
from mpctrack.control.reference.aiming import aim, retune
from mpctrack.control.reference.target import Target
from mpctrack.daemon.storage.recording import Texts
from mpctrack.daemon.storage.state import SavedLoop, digest
from mpctrack.errors import Error
from mpctrack.model.loop import Config

_SMALL_SIGNALS = 64  # up to here, a set-point takes well under a tenth of a second
_SET_POINT_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Revision:
    """A config and a reference, as the texts that are stored and as what the worker runs."""

    key: str  # the digest of `config_text`
    config_text: str  # JSON, without the name
    reference: str  # JSON
    design: Design
    target: Target

    @cached_property
    def id(self) -> str:
        return digest(self.key, self.reference)

    @property
    def config(self) -> Config:
        return self.design.config

    @property
    def dt(self) -> float:
        return self.config.plant.dt

    @property
    def signals(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return _signals(self.config)

    @property
    def is_small(self) -> bool:
        return _is_small(self.design)

    @property
    def uses_library(self) -> bool:
        return self.design.solver != "active-set"

    @property
    def texts(self) -> Texts:
        return Texts(_text(self.signals), self.config_text, self.reference)

    @property
    def is_aimed(self) -> bool:
        """Whether its reference is another than the one that every loop starts with."""
        return self.reference != _operating_point(self.config)


def config_text(config: Config) -> str:
    """The form in which a config is stored."""
    return _text({key: value for key, value in config.document.items() if key != "name"})


def stored_config(text: str) -> Config:
    """The only way from a state file's or a recording's text back to a config."""
    return from_document(msgspec.json.decode(text), "loop")


def stored_dt(text: str) -> float:
    """Without the cost of checking the config. A text that has none fails when it is checked."""
    try:
        return float(msgspec.json.decode(text)["plant"]["dt"])
    except (ValueError, LookupError, TypeError):
        return 0.0


def is_set_point(reference: bytes) -> bool:
    """Of JSON that has not been checked. A set-point never needs a new design."""
    try:
        short = len(reference) <= _SET_POINT_BYTES
        return short and msgspec.json.decode(reference).get("kind") in (None, "setpoint")
    except (ValueError, AttributeError, RecursionError):
        return False


class RevisionPool:
    """Makes revisions. Each, and its design, lives for as long as something uses it."""

    def __init__(self) -> None:
        self.designs: WeakValueDictionary[str, Design] = WeakValueDictionary()  # by key
        self._revisions: WeakValueDictionary[str, Revision] = WeakValueDictionary()

    def find(self, revision: str) -> Revision | None:
        return self._revisions.get(revision)

    def find_stored(self, config: str, reference: str) -> Revision | None:
        return self.find(digest(digest(config), reference))

    def is_quick(self, config: str, reference: str) -> bool:
        """Whether `restore` has only a set-point of a small design left to prepare."""
        design = self.designs.get(digest(config))
        return design is not None and _is_small(design) and is_set_point(reference.encode())

    def start(self, config: Config, old: Revision | None = None) -> Revision:
        """With the old loop's reference if it still applies, or else the operating point."""
        return self._start(config, None if old is None else (old.config, old.reference))

    def start_over(self, config: Config, saved: SavedLoop | None) -> Revision:
        """As `start`, for an old loop that is not set up, and may no longer be valid."""
        old = None
        if saved and saved.config and saved.reference:
            with contextlib.suppress(Error):
                old = stored_config(saved.config), saved.reference
        return self._start(config, old)

    def restore(self, config: str, reference: str) -> Revision:
        """From the JSON texts that a state file or a recording holds."""
        return self._aimed(config, self._design(config), reference)

    def aim(self, old: Revision, reference: Any) -> Revision:
        return self._made(old.config_text, old.design, *aim(old.design, reference))

    def retune(self, old: Revision, changes: Any) -> Revision:
        text = config_text(retuned(old.config, changes))
        known = self.designs.get(digest(text))
        kept = known and self._keeping(text, known, old.config, old.reference)
        return kept or self._made(text, None, *retune(old.design, old.target, changes))

    def change_limits(self, old: Revision, changes: dict[str, Any]) -> Revision:
        """None removes a key."""
        document = old.config.document
        limits = document.get("limits", {}) | changes
        return self.start(from_document(document | {"limits": limits}, old.config.name), old)

    def with_reference(self, revision: Revision, other: Revision) -> Revision:
        """The revision with the other's reference if that applies as it is, or else unchanged."""
        text, design = revision.config_text, revision.design
        return self._keeping(text, design, other.config, other.reference) or revision

    def add(self, revision: Revision) -> Revision:
        """Returns the equal one that is already in use, if there is one."""
        design = self.designs.setdefault(revision.key, revision.design)
        revision = replace(revision, design=design)
        return self._revisions.setdefault(revision.id, revision)

    def _start(self, config: Config, old: tuple[Config, str] | None) -> Revision:
        text = config_text(config)
        design = self._design(text, config)
        if (
            old
            and old[1] != _operating_point(old[0])
            and (kept := self._keeping(text, design, *old))
        ):
            return kept
        return self._aimed(text, design, _operating_point(config))

    def _design(self, text: str, config: Config | None = None) -> Design:
        # Without its source, since loops from other files may come to share it.
        known = self.designs.get(digest(text))
        return known or Design(replace(config or stored_config(text), source=""))

    def _aimed(self, text: str, design: Design, reference: str) -> Revision:
        known = self.find_stored(text, reference)
        return known or self._made(text, design, *aim(design, msgspec.json.decode(reference)))

    def _keeping(self, text: str, design: Design, old: Config, reference: str) -> Revision | None:
        if _signals(design.config) != _signals(old):
            return None
        try:
            revision = self._aimed(text, design, reference)
        except Error:
            return None
        return revision if revision.config_text == text else None

    def _made(self, text: str, asked: Design | None, design: Design, target: Target) -> Revision:
        if design is not asked:  # as after a reference with a new period
            text = config_text(design.config)
        return self.add(Revision(digest(text), text, _text(target.reference), design, target))


def _signals(config: Config) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return config.plant.states, config.plant.inputs


def _is_small(design: Design) -> bool:
    return design.system.n + design.system.m <= _SMALL_SIGNALS


def _operating_point(config: Config) -> str:
    return _text({"x": config.plant.x_op.tolist(), "u": config.plant.u_op.tolist()})


def _text(document: object) -> str:
    return msgspec.json.encode(document).decode()

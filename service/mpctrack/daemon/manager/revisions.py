"""A loop as it is to run, named by its content so that equal loops share one."""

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
from mpctrack.daemon.storage.state import digest
from mpctrack.errors import Error
from mpctrack.model.loop import Config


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
        return self.config.plant.states, self.config.plant.inputs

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


class RevisionPool:
    """Makes revisions. Each, and its design, lives for as long as something uses it."""

    def __init__(self) -> None:
        self.designs: WeakValueDictionary[str, Design] = WeakValueDictionary()  # by key
        self._revisions: WeakValueDictionary[str, Revision] = WeakValueDictionary()

    def find(self, revision: str) -> Revision | None:
        return self._revisions.get(revision)

    def start(self, config: Config, old: Revision | None = None) -> Revision:
        """With the old loop's reference if it still applies, or else the operating point."""
        text = config_text(config)
        design = self._design(text, config)
        if old and old.is_aimed and (kept := self._keeping(text, design, old)):
            return kept
        return self._aimed(text, design, _operating_point(config))

    def restore(self, config: str, reference: str) -> Revision:
        """From the JSON texts that a state file or a recording holds."""
        return self._aimed(config, self._design(config), reference)

    def aim(self, old: Revision, reference: Any) -> Revision:
        return self._made(old.config_text, old.design, *aim(old.design, reference))

    def retune(self, old: Revision, changes: Any) -> Revision:
        text = config_text(retuned(old.config, changes))
        known = self.designs.get(digest(text))
        kept = known and self._keeping(text, known, old)
        return kept or self._made(text, None, *retune(old.design, old.target, changes))

    def with_reference(self, revision: Revision, other: Revision) -> Revision:
        """The revision with the other's reference if that applies as it is, or else unchanged."""
        return self._keeping(revision.config_text, revision.design, other) or revision

    def add(self, revision: Revision) -> Revision:
        """Returns the equal one that is already in use, if there is one."""
        design = self.designs.setdefault(revision.key, revision.design)
        revision = replace(revision, design=design)
        return self._revisions.setdefault(revision.id, revision)

    def _design(self, text: str, config: Config | None = None) -> Design:
        # Without its source, since loops from other files may come to share it.
        known = self.designs.get(digest(text))
        return known or Design(replace(config or stored_config(text), source=""))

    def _aimed(self, text: str, design: Design, reference: str) -> Revision:
        known = self.find(digest(digest(text), reference))
        return known or self._made(text, design, *aim(design, msgspec.json.decode(reference)))

    def _keeping(self, text: str, design: Design, old: Revision) -> Revision | None:
        if replace(old, design=design).signals != old.signals:
            return None
        try:
            revision = self._aimed(text, design, old.reference)
        except Error:
            return None
        return revision if revision.config_text == text else None

    def _made(self, text: str, asked: Design | None, design: Design, target: Target) -> Revision:
        if design is not asked:  # as after a reference with a new period
            text = config_text(design.config)
        return self.add(Revision(digest(text), text, _text(target.reference), design, target))


def _operating_point(config: Config) -> str:
    return _text({"x": config.plant.x_op.tolist(), "u": config.plant.u_op.tolist()})


def _text(document: object) -> str:
    return msgspec.json.encode(document).decode()

"""A loop as it is to run, named by its content so that equal loops share one."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from mpctrack.config import from_document, retuned
from mpctrack.control.design import Design
from mpctrack.control.reference.aiming import aim, retune
from mpctrack.control.reference.target import Target
from mpctrack.daemon.blueprint import Blueprint
from mpctrack.daemon.store import digest
from mpctrack.errors import Error
from mpctrack.model.loop import Config


@dataclass(frozen=True, eq=False)
class Setup:
    blueprint: Blueprint
    target: Target
    reference: str  # JSON

    @cached_property
    def revision(self) -> str:
        return digest(self.blueprint.key, self.reference)

    @property
    def config(self) -> Config:
        return self.blueprint.design.config


def config_text(config: Config) -> str:
    return _text({key: value for key, value in config.document.items() if key != "name"})


class Workshop:
    """Makes setups, from any thread. Each lives for as long as something uses it."""

    def __init__(self) -> None:
        self._blueprints: WeakValueDictionary[str, Blueprint] = WeakValueDictionary()
        self._setups: WeakValueDictionary[str, Setup] = WeakValueDictionary()
        self._lock = threading.Lock()

    def find(self, revision: str) -> Setup | None:
        return self._setups.get(revision)

    def start(self, config: Config, old: Setup | None = None) -> Setup:
        """With the old loop's reference if it still applies, or else the operating point."""
        blueprint = self._blueprint(config)
        if old is not None and old.blueprint.signals == blueprint.signals:
            unasked = old.reference == _text(_operating_point(old.config))
            if not unasked and (kept := self._keeping(blueprint, old.reference)):
                return kept
        return self._aimed(blueprint, _text(_operating_point(config)))

    def restore(self, config: str, reference: str) -> Setup:
        """From the JSON texts that a state file or a recording holds."""
        blueprint = self._blueprints.get(digest(config))
        if blueprint is None:
            blueprint = self._blueprint(from_document(msgspec.json.decode(config), "loop"))
        return self._aimed(blueprint, reference)

    def aim(self, old: Setup, reference: Any) -> Setup:
        return self._shared(old.blueprint, *aim(old.blueprint.design, reference))

    def retune(self, old: Setup, changes: Any) -> Setup:
        known = self._blueprints.get(digest(config_text(retuned(old.config, changes))))
        kept = known and self._keeping(known, old.reference)
        return kept or self._shared(
            old.blueprint, *retune(old.blueprint.design, old.target, changes)
        )

    def _blueprint(self, config: Config, design: Design | None = None) -> Blueprint:
        text = config_text(config)
        key = digest(text)
        if known := self._blueprints.get(key):
            return known
        # Without its source, since loops from other files may come to share it.
        blueprint = Blueprint(key, text, design or Design(replace(config, source="")))
        with self._lock:
            return self._blueprints.setdefault(key, blueprint)

    def _aimed(self, blueprint: Blueprint, reference: str) -> Setup:
        known = self.find(digest(blueprint.key, reference))
        return known or self._shared(
            blueprint, *aim(blueprint.design, msgspec.json.decode(reference))
        )

    def _keeping(self, blueprint: Blueprint, reference: str) -> Setup | None:
        try:
            setup = self._aimed(blueprint, reference)
        except Error:
            return None
        return setup if setup.blueprint is blueprint else None

    def _shared(self, blueprint: Blueprint, design: Design, target: Target) -> Setup:
        if design is not blueprint.design:
            blueprint = self._blueprint(design.config, design)
        setup = Setup(blueprint, target, _text(target.reference))
        with self._lock:
            return self._setups.setdefault(setup.revision, setup)


def _operating_point(config: Config) -> dict[str, list[float]]:
    return {"x": config.plant.x_op.tolist(), "u": config.plant.u_op.tolist()}


def _text(document: object) -> str:
    return msgspec.json.encode(document).decode()

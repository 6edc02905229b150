"""A loop as it is to run, named by its content so that equal loops share one."""

import contextlib
from collections import deque
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from mpctrack.config import PRESETS, from_document
from mpctrack.control.aiming import aim, aim_again
from mpctrack.control.design import Design
from mpctrack.control.manual import with_held_inputs
from mpctrack.daemon.manager.documents import (
    as_text,
    config_text,
    patched,
    stored_config,
    with_tuning_of,
    written_text,
)
from mpctrack.daemon.requests import held_values, sensor_names
from mpctrack.daemon.storage.recording import Texts
from mpctrack.daemon.storage.state import SavedLoop, digest
from mpctrack.errors import Error
from mpctrack.loading import judged
from mpctrack.model.config import Config
from mpctrack.model.demand import Demand
from mpctrack.targets.target import Target

_SMALL_SIGNALS = 64  # up to here, a set-point takes well under a tenth of a second
_SHORT_PATH = 2000  # samples
_SET_POINT_BYTES = 2**16
_KEPT_DESIGNS = 4

# Set while work that was thought to be quick runs in the API process itself.
hurried: ContextVar[bool] = ContextVar("hurried", default=False)


class NotQuickError(Exception):
    """Hurried work needs a design that has yet to be set up."""


@dataclass(eq=False)
class Family:
    """The latest designs of one config. References that name other signals need others, and going
    back to one should take no set-up."""

    written: str  # the config, less its chosen tuning
    designs: deque[Design] = field(default_factory=lambda: deque(maxlen=_KEPT_DESIGNS))


@dataclass(frozen=True, eq=False)
class Revision:
    """A config, a reference and a mode, as stored texts and as what the worker runs."""

    key: str  # the digest of `config_text`
    config_text: str  # as it is stored
    reference: str  # JSON
    design: Design
    target: Target
    manual: dict[str, float] = field(default_factory=dict)  # the inputs that are held, by name
    has_own_design: bool = False  # in which the other inputs make up for those
    auto: "Revision | None" = None  # the same with no input held
    family: Family | None = None  # set by the pool, and kept alive by this

    @cached_property
    def id(self) -> str:
        return digest(self.key, self.reference, *filter(None, [self.manual_text]))

    @property
    def design_key(self) -> str:
        return _design_key(self.key, self.design.demand, self.manual if self.has_own_design else {})

    @property
    def in_auto(self) -> "Revision":
        return self.auto or self

    @property
    def mode(self) -> str:
        return "manual" if self.manual else "auto"

    @property
    def manual_text(self) -> str | None:
        return as_text(self.manual) if self.manual else None

    @property
    def solves(self) -> bool:
        """Whether any input is left to the controller."""
        return len(self.manual) < len(self.config.plant.inputs)

    @property
    def config(self) -> Config:
        return self.design.config

    @property
    def dt(self) -> float:
        return self.config.plant.dt

    @property
    def signals(self) -> tuple[tuple[str, ...], ...]:
        return _signals(self.config)

    @property
    def wiring(self) -> object:
        """Equal for two revisions whose steps have the same entries."""
        sensors = self.config.sensors
        return self.signals, sensor_names(self.config), sensors and sensors.disturbances

    @property
    def is_quick(self) -> bool:
        """Whether a set-point for it takes little time."""
        return _is_quick(self.design)

    @property
    def begins_when_set(self) -> bool:
        """Whether its reference is a path that states no start."""
        return self.target.asked.shape == "path" and self.target.reference.get("start") is None

    @property
    def needs_process(self) -> bool:
        """Whether its steps may take so long that they would hold up the worker's other loops."""
        return self.design.solver != "active-set" or self.design.is_slow

    @property
    def texts(self) -> Texts:
        return Texts(as_text(self.signals), self.config_text, self.reference)

    @property
    def is_aimed(self) -> bool:
        """Whether its reference is another than the one that every loop starts with."""
        return self.reference != _operating_point(self.config)


def change_between(old: Revision | None, new: Revision) -> str:
    """The kind of change, as the history names it."""
    if old is None or old.key != new.key:
        return "started" if old is None else "config"
    return "reference" if old.manual == new.manual else "mode"


def is_set_point(reference: bytes) -> bool:
    """Whether JSON that has not been checked looks like a set-point."""
    try:
        short = len(reference) <= _SET_POINT_BYTES
        return short and msgspec.json.decode(reference).get("kind") in (None, "setpoint")
    except (msgspec.DecodeError, ValueError, AttributeError, RecursionError):
        return False


class RevisionPool:
    """Makes revisions. Each, and its design, lives for as long as something uses it."""

    def __init__(self) -> None:
        self.designs: WeakValueDictionary[str, Design] = WeakValueDictionary()  # by design_key
        self._families: WeakValueDictionary[str, Family] = WeakValueDictionary()  # by key
        self._revisions: WeakValueDictionary[str, Revision] = WeakValueDictionary()

    def find(self, revision: str) -> Revision | None:
        return self._revisions.get(revision)

    def find_stored(self, config: str, reference: str) -> Revision | None:
        return self.find(digest(digest(config), reference))

    def is_quick(self, config: str, reference: str) -> bool:
        """Whether `restore` has only a set-point of a small design left to prepare."""
        design = self._latest(config)
        return design is not None and _is_quick(design) and is_set_point(reference.encode())

    def judged(self, config: Config) -> Config:
        """Give a new config its terminal and its warnings. One that already runs is taken as is."""
        if config.source in PRESETS or self._latest(config_text(config)):
            return config
        written = written_text(config)
        running = (each for each in self._families.values() if each.written == written)
        return next((family.designs[-1].config for family in running), None) or judged(config)

    def start(self, config: Config, old: Revision | None = None) -> Revision:
        """A loop of this config. It keeps the old loop's reference if that still applies."""
        if old is None:
            return self._start(config_text(config), config, None)
        if config is old.config:
            return old
        return self._start(config_text(config), config, (old.config, old.reference))

    def put(self, document: dict[str, Any], name: str, old: Revision | None) -> Revision:
        """As `start`, for a config that a user sends whole."""
        config = with_tuning_of(old.config, document) if old else None
        return self.start(config or self.judged(from_document(document, name)), old)

    def start_over(self, config: Config, saved: SavedLoop | None) -> Revision:
        """As `start`, for an old loop that is not set up, and may no longer be valid."""
        old = None
        if saved and saved.config and saved.reference:
            with contextlib.suppress(Error):
                old = stored_config(saved.config), saved.reference
                config = with_tuning_of(old[0], config.document) or config
        return self._start(config_text(config), config, old)

    def restore(self, config: str, reference: str) -> Revision:
        """The revision of the JSON texts that a state file or a recording holds."""
        return self._aimed(config, self._design(config), reference)

    def revert(self, old: Revision, config: str) -> Revision:
        return self._start(config, None, (old.config, old.reference))

    def aim(self, old: Revision, reference: Any) -> Revision:
        return self._aim(old.config_text, old.design, reference)

    def retune(self, old: Revision, changes: dict[str, Any]) -> Revision:
        """None removes a key."""
        config = patched(old.config, "controller", changes)
        if config is old.config:
            return old
        text = config_text(config)
        design = self._design(text, config, old.design.demand)
        designed = partial(self._designed, text, design)
        return self._made(text, design, *aim_again(design, old.target, designed))

    def change_limits(self, old: Revision, changes: dict[str, Any]) -> Revision:
        """None removes a key."""
        return self.start(patched(old.config, "limits", changes), old)

    def with_reference(self, revision: Revision, other: Revision) -> Revision:
        """The revision with the other's reference if that applies as it is, or else unchanged."""
        text, design = revision.config_text, revision.design
        return self._keeping(text, design, other.config, other.reference) or revision

    def hold(self, auto: Revision, manual: dict[str, float]) -> Revision:
        """The revision with these inputs in manual. Every other method is about loops in auto."""
        if not manual:
            return auto
        plain = replace(auto, manual=manual, auto=auto)
        if known := self.find(plain.id):
            return known
        if _is_long_path(auto):  # an operator cannot wait for it to be planned again
            return self.add(plain)
        design = self.designs.get(_design_key(auto.key, auto.design.demand, manual))
        design = design or with_held_inputs(auto.design, held_values(auto.config, manual))
        if design is not auto.design:
            with contextlib.suppress(Error):  # an operator is never refused
                design, target = aim(design, auto.target.reference)
                return self.add(replace(plain, design=design, target=target, has_own_design=True))
        return self.add(plain)

    def holds_quickly(self, auto: Revision, manual: dict[str, float]) -> bool:
        """Whether `hold` has at most a set-point of a small design to prepare."""
        if len(manual) in (0, len(auto.config.plant.inputs)) or _is_long_path(auto):
            return True
        is_set_up = _design_key(auto.key, auto.design.demand, manual) in self.designs
        return is_set_up and auto.is_quick and auto.target.asked.shape == "setpoint"

    def add(self, revision: Revision) -> Revision:
        """Returns the equal one that is already in use, if there is one."""
        design = self.designs.setdefault(revision.design_key, revision.design)
        family = self._families.get(revision.key) or Family(written_text(design.config))
        if not revision.has_own_design and design not in family.designs:
            family.designs.append(design)
            self._families[revision.key] = family
        revision = replace(revision, design=design, family=family)
        return self._revisions.setdefault(revision.id, revision)

    def _start(self, text: str, config: Config | None, old: tuple[Config, str] | None) -> Revision:
        design = self._design(text, config)
        if (
            old
            and old[1] != _operating_point(old[0])
            and (kept := self._keeping(text, design, *old))
        ):
            return kept
        return self._aimed(text, design, _operating_point(design.config))

    def _latest(self, text: str) -> Design | None:
        family = self._families.get(digest(text))
        return family.designs[-1] if family else None

    def _design(
        self, text: str, config: Config | None = None, demand: Demand | None = None
    ) -> Design:
        """Any design of this config."""
        # Without its source, since loops from other files may come to share it.
        return self._latest(text) or Design(
            replace(config or stored_config(text), source=""), demand or Demand()
        )

    def _designed(self, text: str, asked: Design, config: Config, demand: Demand) -> Design:
        """The design that a reference needs in place of `asked`, whose config has this text."""
        if config is not asked.config:
            config = with_tuning_of(asked.config, config.document) or config
            text = config_text(config)
        if known := self.designs.get(_design_key(digest(text), demand, {})):
            return known
        if hurried.get():
            raise NotQuickError
        return Design(config, demand)

    def _aimed(self, text: str, design: Design, reference: str) -> Revision:
        known = self.find_stored(text, reference)
        return known or self._aim(text, design, msgspec.json.decode(reference))

    def _aim(self, text: str, design: Design, reference: Any) -> Revision:
        designed = partial(self._designed, text, design)
        return self._made(text, design, *aim(design, reference, designed))

    def _keeping(self, text: str, design: Design, old: Config, reference: str) -> Revision | None:
        before, plant = old.plant, design.config.plant
        same = (plant.states, plant.inputs) == (before.states, before.inputs)
        if not (same and before.outputs in ((), plant.outputs)):
            return None
        try:
            revision = self._aimed(text, design, reference)
        except Error:
            return None
        picked_anew = _follows(revision.config) != _follows(design.config)
        picked_anew |= revision.config.tuning.preview != design.config.tuning.preview
        return revision if revision.config_text == text or picked_anew else None

    def _made(self, text: str, asked: Design, design: Design, target: Target) -> Revision:
        if design is not asked and written_text(design.config) != written_text(asked.config):
            text = config_text(design.config)  # as after a reference with a new period
        return self.add(Revision(digest(text), text, as_text(target.reference), design, target))


def _design_key(key: str, demand: Demand, manual: dict[str, float]) -> str:
    return digest(key, repr(demand), as_text(manual))


def _signals(config: Config) -> tuple[tuple[str, ...], ...]:
    """Recordings hold them, and those of a plant with no others are just states and inputs."""
    plant = config.plant
    others = (plant.outputs, plant.measured)
    return (plant.states, plant.inputs, *(others if any(others) else ()))


def _follows(config: Config) -> object:
    """The shape of reference for which a loop with no `kind` has picked its formulation."""
    return config.document.get("controller", {}).get("follows")


def _is_quick(design: Design) -> bool:
    """A loop that has picked its formulation for a moving reference needs a new design."""
    return design.system.n + design.system.m <= _SMALL_SIGNALS and not _follows(design.config)


def _is_long_path(revision: Revision) -> bool:
    return revision.target.asked.shape == "path" and len(revision.target.asked.table) > _SHORT_PATH


def _operating_point(config: Config) -> str:
    return as_text(config.plant.at_rest)

"""A loop as it is to run, named by its content so that equal loops share one."""

import contextlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import msgspec

from mpctrack.config import PRESETS, from_document, retuned
from mpctrack.control.aiming import aim, retune
from mpctrack.control.design import Design
from mpctrack.control.manual import with_held_inputs
from mpctrack.daemon.requests import held_values
from mpctrack.daemon.storage.recording import Texts
from mpctrack.daemon.storage.state import SavedLoop, digest
from mpctrack.errors import Error
from mpctrack.loading import judged
from mpctrack.model.config import Config
from mpctrack.targets.target import Target

_SMALL_SIGNALS = 64  # up to here, a set-point takes well under a tenth of a second
_SHORT_PATH = 2000  # samples
_SET_POINT_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Revision:
    """A config, a reference and a mode, as stored texts and as what the worker runs."""

    key: str  # the digest of `config_text`
    config_text: str  # JSON, without the name
    reference: str  # JSON
    design: Design
    target: Target
    manual: dict[str, float] = field(default_factory=dict)  # the inputs that are held, by name
    has_own_design: bool = False  # in which the other inputs make up for those
    auto: "Revision | None" = None  # the same with no input held

    @cached_property
    def id(self) -> str:
        return digest(self.key, self.reference, *filter(None, [self.manual_text]))

    @property
    def design_key(self) -> str:
        return digest(self.key, _text(self.manual)) if self.has_own_design else self.key

    @property
    def in_auto(self) -> "Revision":
        return self.auto or self

    @property
    def mode(self) -> str:
        return "manual" if self.manual else "auto"

    @property
    def manual_text(self) -> str | None:
        return _text(self.manual) if self.manual else None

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
        return self.signals, sensors and (sensors.names, sensors.disturbances)

    @property
    def is_quick(self) -> bool:
        """Whether a set-point for it takes little time."""
        return _is_quick(self.design)

    @property
    def begins_when_set(self) -> bool:
        """Whether its reference is a path that states no start."""
        return self.target.preview is not None and not self.target.preview.has_start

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


def change_between(old: Revision | None, new: Revision) -> str:
    """As the history names it."""
    if old is None or old.key != new.key:
        return "started" if old is None else "config"
    return "reference" if old.manual == new.manual else "mode"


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
    """Of JSON that has not been checked."""
    try:
        short = len(reference) <= _SET_POINT_BYTES
        return short and msgspec.json.decode(reference).get("kind") in (None, "setpoint")
    except (ValueError, AttributeError, RecursionError):
        return False


class RevisionPool:
    """Makes revisions. Each, and its design, lives for as long as something uses it."""

    def __init__(self) -> None:
        self.designs: WeakValueDictionary[str, Design] = WeakValueDictionary()  # by design_key
        self._revisions: WeakValueDictionary[str, Revision] = WeakValueDictionary()

    def find(self, revision: str) -> Revision | None:
        return self._revisions.get(revision)

    def find_stored(self, config: str, reference: str) -> Revision | None:
        return self.find(digest(digest(config), reference))

    def is_quick(self, config: str, reference: str) -> bool:
        """Whether `restore` has only a set-point of a small design left to prepare."""
        design = self.designs.get(digest(config))
        return design is not None and _is_quick(design) and is_set_point(reference.encode())

    def judged(self, config: Config) -> Config:
        """For a config that has just been written. One that already runs is taken as it is."""
        is_known = config.source in PRESETS or digest(config_text(config)) in self.designs
        return config if is_known else judged(config)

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
        if kept and kept.config_text == text:
            return kept
        return self._made(text, None, *retune(old.design, old.target, changes))

    def change_limits(self, old: Revision, changes: dict[str, Any]) -> Revision:
        """None removes a key."""
        document = old.config.document
        limits = document.get("limits", {}) | changes
        return self.start(from_document(document | {"limits": limits}, old.config.name), old)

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
        design = self.designs.get(digest(auto.key, _text(manual)))
        design = design or with_held_inputs(auto.design, held_values(auto.config, manual))
        if design is not auto.design:
            with contextlib.suppress(Error):  # an operator is never refused
                _, target = aim(design, auto.target.reference)
                return self.add(replace(plain, design=design, target=target, has_own_design=True))
        return self.add(plain)

    def holds_quickly(self, auto: Revision, manual: dict[str, float]) -> bool:
        """Whether `hold` has at most a set-point of a small design to prepare."""
        if len(manual) in (0, len(auto.config.plant.inputs)) or _is_long_path(auto):
            return True
        is_set_up = digest(auto.key, _text(manual)) in self.designs
        return is_set_up and auto.is_quick and auto.target.asked.shape == "setpoint"

    def add(self, revision: Revision) -> Revision:
        """Returns the equal one that is already in use, if there is one."""
        design = self.designs.setdefault(revision.design_key, revision.design)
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

    def _made(self, text: str, asked: Design | None, design: Design, target: Target) -> Revision:
        if design is not asked:  # as after a reference with a new period
            text = config_text(design.config)
        return self.add(Revision(digest(text), text, _text(target.reference), design, target))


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
    return revision.target.preview is not None and len(revision.target.asked.table) > _SHORT_PATH


def _operating_point(config: Config) -> str:
    return _text(config.plant.at_rest)


def _text(document: object) -> str:
    return msgspec.json.encode(document).decode()

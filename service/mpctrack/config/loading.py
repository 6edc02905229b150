"""From a preset, a file or a dict to a validated `Config`."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpctrack.caps import MAX_NAME_LENGTH
from mpctrack.config.attachments import inlined
from mpctrack.config.building import build_config
from mpctrack.config.builtin import PRESETS, preset
from mpctrack.config.plain import plain
from mpctrack.config.plants.systems import unpacked
from mpctrack.config.schema.document import ConfigDocument
from mpctrack.config.validation import as_table, validated
from mpctrack.errors import ConfigError, ConfigWarning
from mpctrack.faults import Fault, located, reported_as, shown, suggestion
from mpctrack.model.config import Config
from mpctrack.tables.documents import read_document


def load(source: str | os.PathLike[str] | Mapping[str, Any] | Config) -> Config:
    """Read and check a loop's config.

    `source` is a preset's name, the path of a TOML or JSON file, or a dict with the same keys.
    Raises `ConfigError`, and warns with `ConfigWarning`.
    """
    if isinstance(source, Config):
        return source
    if not isinstance(source, str | os.PathLike):
        with reported_as(ConfigError):
            document, spare = unpacked(source)
            config = _build(plain(inlined(document, Path())), "loop", "")
            return replace(config, spare_outputs=spare)
    label, path = os.fspath(source), Path(source)
    with reported_as(ConfigError, label):
        if label in PRESETS and (isinstance(source, str) or not path.is_file()):
            return _build(preset(label), label, label)
        if not (path.suffix or os.path.lexists(path) or len(path.parts) > 1):
            raise Fault(None, f"is neither a file nor a preset; {suggestion(label, PRESETS)}")
        return _build(plain(inlined(read_document(path), path.parent)), path.stem, label)


def from_document(document: object, name: str) -> Config:
    """A config from the network. It cannot name a file, and `name` replaces any name in it."""
    with reported_as(ConfigError):
        return _build(as_table(plain(document), "a config") | plain({"name": name}), name, "")


def retuned(config: Config, changes: object) -> Config:
    """The same loop with these `[controller]` keys changed. None restores a key's default."""
    return replace(changed(config, {"controller": changes}), spare_outputs=config.spare_outputs)


def changed(config: Config, tables: Mapping[str, object]) -> Config:
    """The same for keys of any tables."""
    with reported_as(ConfigError, config.source):
        document = dict(config.document)
        for table, changes in tables.items():
            keys = as_table(plain(changes, table), f"a change of [{table}]")
            document[table] = document.get(table, {}) | keys
        return _build(document, config.name, config.source)


def built(document: dict[str, Any]) -> Config:
    """A variant of a config's `document`, made for a trial. It gives no warning."""
    with reported_as(ConfigError):
        return build_config(validated(ConfigDocument, document), "trial", "")[0]


def _build(document: object, default_name: str, source: str) -> Config:
    given = validated(ConfigDocument, as_table(document, "a config"))
    name = _checked_name(default_name if given.name is None else given.name)
    config, messages = build_config(given, name, source)
    for message in messages:
        warnings.warn(located(source, message), ConfigWarning, stacklevel=4)
    return config


def _checked_name(name: str) -> str:
    """A loop's name must survive as one segment of a URL, and as part of one line of a log."""
    fits = len(name) <= MAX_NAME_LENGTH and name == name.strip() and name.strip(".")
    # Emoji and some scripts need joiners, and file names hold spaces of every width.
    visible = re.sub("[\u00a0\u2000-\u200a\u200c\u200d\u202f\u3000]", " ", name)
    if not (fits and visible.isprintable() and visible.strip()) or "/" in name or "\\" in name:
        raise Fault(
            "name",
            f"is {shown(name)}; set it to at most {MAX_NAME_LENGTH} printable characters, "
            "not only dots, with no slash and no space at either end",
        )
    return name

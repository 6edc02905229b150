"""The text in which a state file and a recording hold a config.

It is the config as it was written, and under the key `chosen` the tuning that was chosen for it.
That tuning is never chosen again, so no later release changes the loop. Releases before 0.3 stored
no such key: their loops get `defaults = "0.2"`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec

from mpctrack.config import from_document
from mpctrack.model.config import Config

Document = dict[str, Any]

# No chosen value depends on these.
_NEUTRAL = {
    "name",
    "alarms",
    *(f"controller.{key}" for key in ("deadline", "solver", "max_iterations", "preview")),
    "plant.units",
}


def as_text(document: object) -> str:
    return msgspec.json.encode(document).decode()


def written_text(config: Config) -> str:
    """The config as JSON, without the tuning that was chosen.

    Its digest tells whether a file was edited, so the schema must keep its keys in their order.
    """
    return as_text(_without(config.document, "name"))


def config_text(config: Config) -> str:
    return as_text(_without(config.document, "name") | {"chosen": config.chosen})


def is_stored_form(text: str, written: str) -> bool:
    """Whether the text is of the config that has this `written_text`."""
    return text == written or text.startswith(f'{written[:-1]},"chosen":')


def stored_document(text: str | bytes) -> Document:
    """The stored config in the form that PUT takes."""
    return _split(text)[0]


def stored_config(text: str) -> Config:
    document, chosen = _split(text)
    config = from_document(_pasted(document, chosen or {}), "loop")
    if chosen is None:
        return config
    return replace(config, document={"name": "loop"} | document, chosen=chosen)


def stored_dt(text: str) -> float:
    """The sample time, without the cost of checking the config. With none, that check will fail."""
    try:
        return float(msgspec.json.decode(text)["plant"]["dt"])
    except (msgspec.DecodeError, ValueError, LookupError, TypeError):
        return 0.0


def patched(config: Config, table: str, changes: Document) -> Config:
    """None removes a key. What is left out is chosen again, if it may depend on the changes."""
    document = config.document | {table: config.document.get(table, {}) | changes}
    return with_tuning_of(config, document) or from_document(document, config.name)


def with_tuning_of(old: Config, document: Document) -> Config | None:
    """The document's config with the old one's chosen tuning, or None if that may not suit it."""
    if _decisive(document) != _decisive(old.document):
        return None
    config = from_document(_pasted(document, old.chosen), old.name)
    written = dict(config.document)
    for table, chosen in old.chosen.items():
        before = old.document.get(table, {})
        written[table] = {
            key: before[key] if key in chosen else value
            for key, value in written[table].items()
            if key in before or key not in chosen
        }
        if document.get(table) is None:
            del written[table]
    return old if written == old.document else replace(config, document=written, chosen=old.chosen)


def flattened(document: Mapping[str, Any]) -> Document:
    """Each value under the name "table.key"."""
    flat: Document = {}
    for name, table in document.items():
        has_keys = isinstance(table, dict) and table
        flat |= {f"{name}.{key}": v for key, v in table.items()} if has_keys else {name: table}
    return flat


def _decisive(document: Document) -> Document:
    """What tuning is chosen from. Even an empty [estimator] counts."""
    flat = flattened({name: table for name, table in document.items() if name not in _NEUTRAL})
    keys = {k: v for k, v in flat.items() if k not in _NEUTRAL and v is not None and v != {}}
    return keys | {"has an estimator": document.get("estimator") is not None}


def _split(text: str | bytes) -> tuple[Document, Document | None]:
    document: Document = msgspec.json.decode(text, type=dict)
    if "chosen" in document:
        return _without(document, "chosen"), document["chosen"]
    return _pasted(document, {"controller": {"defaults": "0.2"}}), None


def _pasted(document: Document, chosen: Document) -> Document:
    return document | {name: (document.get(name) or {}) | keys for name, keys in chosen.items()}


def _without(document: Document, key: str) -> Document:
    return {name: table for name, table in document.items() if name != key}

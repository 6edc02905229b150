"""Decides which loops a daemon starts with, from its config files and its state file."""

from dataclasses import dataclass, field

from mpctrack.config import load
from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager.revisions import Revision, RevisionPool, config_text
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.state import SavedLoop, StateFile, digest
from mpctrack.errors import Error
from mpctrack.model.loop import Config


@dataclass
class Saved:
    store: StateFile | None
    pool: RevisionPool = field(default_factory=RevisionPool)
    records: dict[str, SavedLoop] = field(default_factory=dict)
    revisions: dict[str, Revision] = field(default_factory=dict)


def first_start(settings: Settings) -> Saved:
    configs = _load_all(settings.configs)
    saved = Saved(StateFile(settings.state) if settings.state else None)
    found = saved.store.found if saved.store else []
    saved.records = {record.name: record for record in found}
    fresh = [config for config in configs if not _is_known(config, saved.records)]
    for config in fresh:
        _take_file(saved, config)
    _restore_others(saved, settings)
    _check_counts(saved.revisions)
    if saved.store is not None:
        saved.store.save([saved.records[config.name] for config in fresh])
    count = len(saved.revisions)
    log.info("%d loop%s%s", count, "s" * (count != 1), _names(saved, len(fresh)))
    return saved


def restart(settings: Settings, records: list[SavedLoop]) -> Saved:
    """Only the API process died. Config files are not read again: they may be half edited.

    The supervisor hears of each change before it is acknowledged, so its `records` lack none,
    whatever became of the state file.
    """
    saved = Saved(StateFile(settings.state, records) if settings.state else None)
    saved.records = {record.name: record for record in records}
    _restore_others(saved, settings)
    return saved


def record_of(name: str, revision: Revision | None, origin: str | None) -> SavedLoop:
    if revision is None:
        return SavedLoop(name, None, None, origin)
    return SavedLoop(name, revision.config_text, revision.reference, origin)


def _load_all(sources: tuple[str, ...]) -> list[Config]:
    configs: dict[str, Config] = {}
    for config in map(load, sources):
        if other := configs.get(config.name):
            raise Error(
                f"{other.source} and {config.source} both name the loop {config.name!r}; "
                "give one of them another `name`"
            )
        configs[config.name] = config
    return list(configs.values())


def _is_known(config: Config, records: dict[str, SavedLoop]) -> bool:
    """Whether the state file has seen this very config, and so holds what became of it."""
    record, text = records.get(config.name), config_text(config)
    if record is None or record.origin != digest(text):
        return False
    if record.config is None:
        log.warning("loop %s was removed over HTTP, and stays removed", config.name)
    elif record.config != text:
        log.info("loop %s: keeping the changes made to it over HTTP", config.name)
    return True


def _take_file(saved: Saved, config: Config) -> None:
    name, record = config.name, saved.records.get(config.name)
    try:
        old = None if record is None else _restored(saved.pool, record)
    except Error:
        old = None
    try:
        revision = saved.revisions[name] = saved.pool.start(config, old)
    except Error as error:
        raise Error(f"{config.source}: {error}", error.field) from None
    if record is not None:
        kept = "is kept" if revision.reference == record.reference else "is the operating point"
        log.warning(
            "loop %s: the file %s was edited, so the file wins over the saved config; "
            "the reference %s",
            *(name, config.source, kept),
        )
    saved.records[name] = record_of(name, revision, revision.key)


def _restore_others(saved: Saved, settings: Settings) -> None:
    for name, record in saved.records.items():
        try:
            if name not in saved.revisions and (revision := _restored(saved.pool, record)):
                saved.revisions[name] = revision
        except Error as error:
            raise Error(f"{settings.state}: loop {name} cannot be restored: {error}") from None


def _restored(pool: RevisionPool, record: SavedLoop) -> Revision | None:
    if record.config is None or record.reference is None:
        return None
    return pool.restore(record.config, record.reference)


def _check_counts(revisions: dict[str, Revision]) -> None:
    if len(revisions) > MAX_LOOPS:
        raise Error(f"{len(revisions)} loops are too many; a daemon holds {MAX_LOOPS}")
    if sum(revision.uses_library for revision in revisions.values()) > MAX_LIBRARY_LOOPS:
        raise Error(f"a daemon holds at most {MAX_LIBRARY_LOOPS} loops with a library solver")


def _names(saved: Saved, fresh: int) -> str:
    listed = f": {', '.join(saved.revisions)}" if 0 < len(saved.revisions) <= 10 else ""
    restored = len(saved.revisions) - fresh
    return listed + f" ({restored} from the state file)" * (restored > 0)

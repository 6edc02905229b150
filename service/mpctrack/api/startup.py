"""Decides which loops a daemon starts with, from its config files and its state file."""

from dataclasses import dataclass, field

from mpctrack.config import load
from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS
from mpctrack.daemon.logs import log
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.setups import Setup, Workshop, config_text
from mpctrack.daemon.store import Record, Store, digest
from mpctrack.errors import Error
from mpctrack.model.loop import Config


@dataclass
class Saved:
    store: Store | None
    workshop: Workshop = field(default_factory=Workshop)
    records: dict[str, Record] = field(default_factory=dict)
    setups: dict[str, Setup] = field(default_factory=dict)


def first_start(settings: Settings) -> Saved:
    configs = _load_all(settings.configs)
    saved = Saved(Store(settings.state) if settings.state else None)
    found = saved.store.found if saved.store else []
    saved.records = {record.name: record for record in found}
    fresh = [config for config in configs if not _is_known(config, saved.records)]
    for config in fresh:
        _take_file(saved, config)
    _restore_others(saved, settings)
    _check_counts(saved.setups)
    if saved.store is not None:
        saved.store.save([saved.records[config.name] for config in fresh])
    count = len(saved.setups)
    log.info("%d loop%s%s", count, "s" * (count != 1), _names(saved, len(fresh)))
    return saved


def restart(settings: Settings, records: list[Record]) -> Saved:
    """Only the API process died. Config files are not read again: they may be half edited.

    The supervisor hears of each change before it is acknowledged, so its `records` lack none,
    whatever became of the state file.
    """
    saved = Saved(Store(settings.state, records) if settings.state else None)
    saved.records = {record.name: record for record in records}
    _restore_others(saved, settings)
    return saved


def record_of(name: str, setup: Setup | None, origin: str | None) -> Record:
    if setup is None:
        return Record(name, None, None, origin)
    return Record(name, setup.blueprint.text, setup.reference, origin)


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


def _is_known(config: Config, records: dict[str, Record]) -> bool:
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
        old = None if record is None else _restored(saved.workshop, record)
    except Error:
        old = None
    try:
        setup = saved.setups[name] = saved.workshop.start(config, old)
    except Error as error:
        raise Error(f"{config.source}: {error}", error.field) from None
    if record is not None:
        kept = "is kept" if setup.reference == record.reference else "is the operating point"
        log.warning(
            "loop %s: the file %s was edited, so the file wins over the saved config; "
            "the reference %s",
            *(name, config.source, kept),
        )
    saved.records[name] = record_of(name, setup, setup.blueprint.key)


def _restore_others(saved: Saved, settings: Settings) -> None:
    for name, record in saved.records.items():
        try:
            if name not in saved.setups and (setup := _restored(saved.workshop, record)):
                saved.setups[name] = setup
        except Error as error:
            raise Error(f"{settings.state}: loop {name} cannot be restored: {error}") from None


def _restored(workshop: Workshop, record: Record) -> Setup | None:
    if record.config is None or record.reference is None:
        return None
    return workshop.restore(record.config, record.reference)


def _check_counts(setups: dict[str, Setup]) -> None:
    if len(setups) > MAX_LOOPS:
        raise Error(f"{len(setups)} loops are too many; a daemon holds {MAX_LOOPS}")
    if sum(setup.blueprint.needs_side_process for setup in setups.values()) > MAX_LIBRARY_LOOPS:
        raise Error(f"a daemon holds at most {MAX_LIBRARY_LOOPS} loops with a library solver")


def _names(saved: Saved, fresh: int) -> str:
    listed = f": {', '.join(saved.setups)}" if 0 < len(saved.setups) <= 10 else ""
    restored = len(saved.setups) - fresh
    return listed + f" ({restored} from the state file)" * (restored > 0)

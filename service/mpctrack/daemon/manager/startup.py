"""Decides which loops a daemon starts with, and serves each as soon as it is set up."""

import asyncio
import contextlib
import json
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

from mpctrack.config import PRESETS, load
from mpctrack.daemon.limits import MAX_LIBRARY_LOOPS, MAX_LOOPS, TOO_MANY_PROCESSES
from mpctrack.daemon.logs import log
from mpctrack.daemon.manager import side_effects
from mpctrack.daemon.manager.documents import (
    config_text,
    is_stored_form,
    stored_document,
    stored_dt,
    written_text,
)
from mpctrack.daemon.manager.in_turn import in_turn
from mpctrack.daemon.manager.modes import carried_over
from mpctrack.daemon.manager.preparer import Preparer
from mpctrack.daemon.manager.proposal import Details
from mpctrack.daemon.manager.revisions import Revision, RevisionPool
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.saved import Saved
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.state import SavedLoop, StateFile, digest
from mpctrack.errors import Error
from mpctrack.loading import judged
from mpctrack.model.config import Config


@dataclass
class Sources:
    """Where the loops come from."""

    saved: Saved
    files: dict[str, Config]  # those that are new or were edited, by the loop's name
    state: str  # the state file's name, for messages

    @property
    def texts(self) -> dict[str, str]:
        """The config of every loop that is to run."""
        stored = {n: loop.config for n, loop in self.saved.loops.items() if loop.config}
        return stored | {name: config_text(config) for name, config in self.files.items()}


def first_start(settings: Settings) -> Sources:
    configs = _load_all(settings.configs)
    file = StateFile(settings.state) if settings.state else None
    saved = Saved(file, file.found if file else [])
    fresh = {config.name: config for config in configs if not _is_known(config, saved.loops)}
    sources = Sources(saved, fresh, str(settings.state))
    if (count := len(sources.texts)) > MAX_LOOPS:
        raise Error(f"{count} loops are too many; a daemon holds {MAX_LOOPS}")
    return sources


def restart(settings: Settings, loops: list[SavedLoop]) -> Sources:
    """Only the API process died. Config files are not read again: they may be half edited.

    The supervisor hears of each change before it is acknowledged, so its `loops` lack none,
    whatever became of the state file.
    """
    file = StateFile(settings.state, loops) if settings.state else None
    return Sources(Saved(file, loops), {}, str(settings.state))


class Startup:
    def __init__(
        self, sources: Sources, pool: RevisionPool, preparer: Preparer, running: Running
    ) -> None:
        self._sources, self._pool, self._preparer, self._running = sources, pool, preparer, running
        self._alike: defaultdict[str, list[str]] = defaultdict(list)  # names, by config
        self._processes = 0
        self._unjudged: dict[str, Config] = {}  # by their text
        self._installs: list[asyncio.Task[None]] = []
        for name, text in sources.texts.items():
            self._alike[text].append(name)
            running.starting[name] = asyncio.Event()

    async def run(self) -> None:
        """The loops with the shortest sample time go first. Raises Error if one cannot run."""
        names, fresh = list(self._running.starting), len(self._sources.files)
        await in_turn(
            self._set_up(self._alike[text]) for text in sorted(self._alike, key=stored_dt)
        )
        await self._sources.saved.write_files()
        await asyncio.gather(*self._installs)
        while self._unjudged:
            _, config = self._unjudged.popitem()
            with contextlib.suppress(Error):
                _, warnings = await self._preparer.run(config.name, partial(judged, config))
                _warn(config.name, warnings)
        self._alike.clear()
        self._installs.clear()
        listed = f": {', '.join(names)}" if 0 < len(names) <= 10 else ""
        restored = f" ({len(names) - fresh} from the state file)" * (len(names) > fresh)
        log.info("%d loop%s%s%s", len(names), "s" * (len(names) != 1), listed, restored)

    async def _set_up(self, names: list[str]) -> None:
        for name in names:
            config = self._sources.files.pop(name, None)
            revision = await (self._take_file(config) if config else self._restore(name))
            revision = await self._in_saved_mode(name, revision)
            if config:
                self._sources.saved.take_file(name, revision, digest(written_text(config)))
            self._processes += revision.needs_process
            if self._processes > MAX_LIBRARY_LOOPS:
                raise Error(TOO_MANY_PROCESSES)
            details = Details("config file" if config else "restart", None, [])
            start = self._running.start(name, revision, details.encoded)
            self._installs.append(asyncio.create_task(start))

    async def _in_saved_mode(self, name: str, auto: Revision) -> Revision:
        saved = self._sources.saved.loops.get(name)
        if not (saved and saved.manual):
            return auto
        manual, before = (
            json.loads(saved.manual),
            json.loads(saved.config or "")["plant"].get("inputs"),
        )
        manual = carried_over(manual, before or (), auto.config)
        revision = await self._preparer.held(name, auto, manual)
        log.warning(
            "loop %s: the inputs in manual are %s", name, revision.manual_text or "none now"
        )
        return revision

    async def _take_file(self, config: Config) -> Revision:
        name, saved = config.name, self._sources.saved.loops.get(config.name)
        text, names_kind = config_text(config), "kind" in config.document.get("controller", {})
        if names_kind and config.source not in PRESETS:  # judging can only warn, so it can wait
            self._unjudged[text] = config

        def make() -> Revision:
            return self._pool.start_over(config if names_kind else self._pool.judged(config), saved)

        quick = saved is None and self._pool.is_quick(text, "{}")
        try:
            revision, warnings = await self._preparer.revision(name, make, quick)
        except Error as error:
            raise Error(f"{config.source}: {error}", error.field) from None
        if revision.config_text != text:  # the others were logged when the file was read
            _warn(name, warnings)
        if saved is not None:
            kept = "is kept" if revision.reference == saved.reference else "is the operating point"
            log.warning(
                "loop %s: the file %s was edited, so the file wins over the saved config; "
                "the reference %s",
                *(name, config.source, kept),
            )
            if saved.config:
                _warn(name, [*side_effects.of_defaults(stored_document(saved.config), revision)])
        return revision

    async def _restore(self, name: str) -> Revision:
        saved = self._sources.saved.loops[name]
        texts = saved.config or "", saved.reference or ""
        if known := self._pool.find_stored(*texts):
            return known
        make, quick = partial(self._pool.restore, *texts), self._pool.is_quick(*texts)
        try:
            revision, warnings = await self._preparer.revision(name, make, quick)
        except Error as error:
            raise Error(f"{self._sources.state}: loop {name} cannot be restored: {error}") from None
        _warn(name, warnings)
        return revision


def _warn(name: str, warnings: list[str]) -> None:
    for warning in warnings:
        log.warning("loop %s: %s", name, warning)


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
    record, text = records.get(config.name), written_text(config)
    plant = {key: value for key, value in config.document["plant"].items() if key != "units"}
    # A preset that has only gained its units with an upgrade has not been edited.
    before = replace(config, document=config.document | {"plant": plant})
    origins = [text, written_text(before)] if config.source in PRESETS else [text]
    if record is None or record.origin not in [*map(digest, origins)]:
        return False
    if record.config is None:
        log.warning("loop %s was removed over HTTP, and stays removed", config.name)
    elif not is_stored_form(record.config, text):
        log.info("loop %s: keeping the changes made to it since its file was read", config.name)
    return True

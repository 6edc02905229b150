"""The parts of the manager, put together."""

from collections.abc import Callable

from mpctrack.daemon.manager.changes import Changes
from mpctrack.daemon.manager.monitor import Listener, Monitor
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.startup import Saved
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.storage.state import SavedLoop


class Manager:
    def __init__(
        self,
        settings: Settings,
        saved: Saved,
        listener: Listener,
        on_saved: Callable[[SavedLoop], None],
    ) -> None:
        self.recorder = Recorder(settings.record, settings.record_bytes)
        self.monitor = Monitor(saved.revisions, saved.pool, self.recorder, listener)
        self.running = Running(saved.revisions, self.monitor.hear)
        self.changes = Changes(saved, self.running, self.monitor, on_saved)

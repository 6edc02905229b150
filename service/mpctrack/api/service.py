"""The parts of the API process, put together."""

from collections.abc import Callable

from mpctrack.api.control import Control
from mpctrack.api.monitor import Monitor
from mpctrack.api.recorder import Recorder
from mpctrack.api.registry import Registry
from mpctrack.api.startup import Saved
from mpctrack.daemon.settings import Settings
from mpctrack.daemon.store import Record


class Service:
    def __init__(
        self, settings: Settings, saved: Saved, on_saved: Callable[[Record], None]
    ) -> None:
        self.recorder = Recorder(settings.record, settings.record_bytes)
        self.monitor = Monitor(saved.setups, saved.workshop, self.recorder)
        self.control = Control(saved.setups, self.monitor.hear)
        self.registry = Registry(saved, self.control, self.monitor, on_saved)
        self.monitor.streams.on_watch = self.control.watch

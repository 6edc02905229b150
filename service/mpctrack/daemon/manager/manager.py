"""The parts of the manager, put together."""

from mpctrack.daemon.manager.alarms import Alarms
from mpctrack.daemon.manager.changes import Changes
from mpctrack.daemon.manager.monitor import Counts, Listener, Monitor
from mpctrack.daemon.manager.places import Places
from mpctrack.daemon.manager.preparer import Preparer
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.daemon.manager.revisions import Revision, RevisionPool
from mpctrack.daemon.manager.rollback import Rollback
from mpctrack.daemon.manager.running import Running
from mpctrack.daemon.manager.startup import Sources, Startup
from mpctrack.daemon.settings import Settings


class Manager:
    def __init__(self, settings: Settings, sources: Sources, listener: Listener) -> None:
        revisions: dict[str, Revision] = {}
        self.pool, self.saved = RevisionPool(), sources.saved
        self.preparer = preparer = Preparer(self.pool)
        self.recorder = Recorder(settings.record, settings.record_bytes)
        self.monitor = Monitor(revisions, self.pool, self.recorder, listener)
        self.running = Running(revisions, self.monitor.hear)
        self.startup = Startup(sources, self.pool, preparer, self.running)
        self.changes = Changes(self.pool, preparer, self.saved, self.running, self.monitor)
        rollback = Rollback(self.pool, self.changes, self.monitor)
        self.changes.on_config, self.monitor.on_steps = rollback.changed, rollback.stepped
        self.alarms = Alarms(self.monitor, self.running, self.recorder, self.saved, listener)
        self.monitor.on_chunk = [
            self.alarms.hear,
            Places(self.saved, self.running, self.changes).hear,
        ]
        self.monitor.placed = self.running.placed = self.saved.placed
        self.monitor.starting = self.running.starting
        self.monitor.counts.update({name: Counts() for name in self.running.starting})

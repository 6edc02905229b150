"""The monitor's counts, for Prometheus."""

import time
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from mpctrack.daemon.manager.monitor import BUCKETS_US, Monitor
from mpctrack.daemon.manager.recorder import Recorder

_BOUNDS = [*(repr(bound / 1e6) for bound in BUCKETS_US), "+Inf"]
_OF_A_LOOP = dict.fromkeys(("bad_request", "stale", "internal"), 0)
_OF_NO_LOOP = dict.fromkeys(
    ("bad_request", "too_large", "unknown_loop", "unknown_key", "too_many_connections"), 0
)


class Metrics(Collector):
    """Make it on the event loop. It may then be collected from a thread."""

    def __init__(
        self, names: list[str], monitor: Monitor, recorder: Recorder, unstreamed: int
    ) -> None:
        self._counts = {name: monitor.counts[name] for name in names}
        # Each series starts at zero, or an alert on its rise would miss the first event.
        self._refused = {name: _OF_A_LOOP | counts.refused for name, counts in self._counts.items()}
        self._refused[""] = _OF_NO_LOOP | monitor.unaddressed
        self._dropped = {"recorder": recorder.dropped, "stream": unstreamed}

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("mpctrack_loops", "Loops in this daemon.", len(self._counts))
        yield from self._per_loop()
        refused = _counter("refused_requests", "ZeroMQ requests that got an error.", "loop", "code")
        for name, codes in self._refused.items():
            for code, count in codes.items():
                refused.add_metric([name, code], count)
        yield refused
        dropped = _counter("dropped_steps", "Steps that a consumer could not take.", "by")
        for consumer, count in self._dropped.items():
            dropped.add_metric([consumer], count)
        yield dropped

    def _per_loop(self) -> list[Metric]:
        steps = _counter("steps", "Moves, by status.", "loop", "status")
        missed = _counter("missed_deadlines", "Steps that fell back or overran.", "loop")
        rollbacks = _counter("rollbacks", "Changes that the daemon took back.", "loop")
        solve = HistogramMetricFamily("mpctrack_solve_seconds", "Time of a step.", labels=["loop"])
        age = GaugeMetricFamily(
            "mpctrack_last_request_age_seconds", "Time since the last step.", labels=["loop"]
        )
        for name, counts in self._counts.items():
            for status, count in counts.statuses.items():
                steps.add_metric([name, status], count)
            missed.add_metric([name], counts.missed)
            buckets = list(zip(_BOUNDS, accumulate(counts.buckets.copy()), strict=True))
            solve.add_metric([name], buckets, counts.solve_us / 1e6)
            rollbacks.add_metric([name], counts.rollbacks)
            age.add_metric(
                [name], time.time() - counts.created if counts.age is None else counts.age
            )
        return [steps, missed, rollbacks, solve, age]


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"mpctrack_{name}", meaning, labels=labels)

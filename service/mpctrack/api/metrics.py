"""The monitor's counts, for Prometheus."""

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


class Metrics(Collector):
    """Make it on the event loop. It may then be collected from a thread."""

    def __init__(
        self, names: list[str], monitor: Monitor, recorder: Recorder, unstreamed: int
    ) -> None:
        self._tallies = {name: monitor.counts[name] for name in names}
        self._refused = {name: dict(counts.refused) for name, counts in self._tallies.items()}
        self._refused[""] = dict(monitor.unaddressed)
        self._dropped = {"recorder": recorder.dropped, "stream": unstreamed}

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("mpctrack_loops", "Loops in this daemon.", len(self._tallies))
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
        solve = HistogramMetricFamily("mpctrack_solve_seconds", "Time of a step.", labels=["loop"])
        age = GaugeMetricFamily(
            "mpctrack_last_request_age_seconds", "Time since the last step.", labels=["loop"]
        )
        for name, counts in self._tallies.items():
            for status, count in counts.statuses.items():
                steps.add_metric([name, status], count)
            missed.add_metric([name], counts.missed)
            buckets = list(zip(_BOUNDS, accumulate(counts.buckets.copy()), strict=True))
            solve.add_metric([name], buckets, counts.solve_us / 1e6)
            if (seconds := counts.age) is not None:
                age.add_metric([name], seconds)
        return [steps, missed, solve, age]


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"mpctrack_{name}", meaning, labels=labels)

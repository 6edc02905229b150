"""The monitor's counts, for Prometheus."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from mpctrack.daemon.manager.monitor import BUCKETS_US, Monitor
from mpctrack.daemon.manager.recorder import Recorder
from mpctrack.model.sensors import AlarmCode

_BOUNDS = [*(repr(bound / 1e6) for bound in BUCKETS_US), "+Inf"]
_OF_A_LOOP = dict.fromkeys(("bad_request", "stale", "internal"), 0)
_OF_NO_LOOP = dict.fromkeys(
    ("bad_request", "too_large", "unknown_loop", "unknown_key", "too_many_connections"), 0
)


class Metrics(Collector):
    """Make it on the event loop. It may then be collected from a thread."""

    def __init__(
        self, held: Mapping[str, int], monitor: Monitor, recorder: Recorder, unstreamed: int
    ) -> None:
        """`held` has the number of inputs in manual, for every loop."""
        self._held, self._counts = held, {name: monitor.counts[name] for name in held}
        self._alarms = {name: list(counts.alarms) for name, counts in self._counts.items()}
        # Each series starts at zero, or an alert on its rise would miss the first event.
        self._refused = {name: _OF_A_LOOP | counts.refused for name, counts in self._counts.items()}
        self._refused[""] = _OF_NO_LOOP | monitor.unaddressed
        self._dropped = {"recorder": recorder.dropped, "stream": unstreamed}

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("mpctrack_loops", "Loops in this daemon.", len(self._counts))
        yield from self._per_loop()
        yield from self._for_operators()
        refused = _counter("refused_requests", "ZeroMQ requests that got an error.", "loop", "code")
        for name, codes in self._refused.items():
            for code, count in codes.items():
                refused.add_metric([name, code], count)
        yield refused
        dropped = _counter("dropped_steps", "Steps that a consumer could not take.", "by")
        for consumer, count in self._dropped.items():
            dropped.add_metric([consumer], count)
        yield dropped

    def _for_operators(self) -> list[Metric]:
        alarms = GaugeMetricFamily(
            "mpctrack_alarms", "Alarms that are on.", labels=["loop", "code"]
        )
        raised = _counter("raised_alarms", "Alarms that have come on.", "loop")
        manual = GaugeMetricFamily("mpctrack_manual_inputs", "Inputs in manual.", labels=["loop"])
        for name, counts in self._counts.items():
            on = Counter(code for code, _ in self._alarms[name])
            for code in dict.fromkeys([*get_args(AlarmCode), *on]):
                alarms.add_metric([name, code], on[code])
            raised.add_metric([name], counts.raised)
            manual.add_metric([name], self._held[name])
        return [alarms, raised, manual]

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

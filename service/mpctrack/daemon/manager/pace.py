"""Judges the times of a loop's steps: whether its plant is silent, or sends at another rate."""

from collections.abc import Iterable
from statistics import median
from typing import Protocol

_SILENT_SAMPLES, _SILENT_SECONDS = 5, 1.0
_WINDOW_STEPS, _WINDOW_SECONDS = 5, 0.75  # a window has at least both
_STEADY = 0.1  # of the period: what half of the intervals must stay within
_WRONG, _RIGHT = 1.25, 1.15  # ratios to dt, either way
_PAUSE_OF_DT, _PAUSE_SECONDS = 1 / 15, (0.004, 0.015)  # less is the work of a simulation


class Timed(Protocol):
    time: float
    k: int
    solve_us: float


def longest_silence(dt: float) -> float:
    return max(_SILENT_SAMPLES * dt, _SILENT_SECONDS)


class Pace:
    """A plant on a clock pauses after each reply, and its requests come at even intervals. A
    simulation in lock-step asks again at once, or unevenly, and its rate means nothing."""

    def __init__(self) -> None:
        self.is_silent = False  # whoever sets it, a step that follows another in time clears it
        self.wrong_period: float | None = None  # seconds
        self._last: Timed | None = None
        self._periods: list[float] = []
        self._seconds = 0.0  # of this window
        self._solving = 0.0  # likewise
        self._found: float | None = None  # the wrong period of the last window

    def add(self, steps: Iterable[Timed], dt: float) -> None:
        for step in steps:
            last, self._last = self._last, step
            if last is None:
                continue
            seconds = step.time - last.time
            if self.is_silent and seconds <= longest_silence(dt):
                self.is_silent = False
            if step.k > last.k and seconds > 0:
                self._periods.append(seconds / (step.k - last.k))
                self._seconds += seconds
                self._solving += step.solve_us / 1e6
                if self._seconds >= _WINDOW_SECONDS and len(self._periods) >= _WINDOW_STEPS:
                    self._judge(dt)

    def _judge(self, dt: float) -> None:
        """Two windows in a row must agree, for on and for off."""
        periods, period = self._periods, median(self._periods)
        pause = period - self._solving / len(periods)
        is_wrong = (
            pause >= min(max(_PAUSE_OF_DT * dt, _PAUSE_SECONDS[0]), _PAUSE_SECONDS[1])
            and median(abs(each - period) for each in periods) <= _STEADY * period
            and max(period / dt, dt / period) > (_RIGHT if self.wrong_period else _WRONG)
        )
        before, self._found = self._found, period if is_wrong else None
        if not (is_wrong or before):
            self.wrong_period = None
        elif is_wrong and before and abs(period - before) <= _STEADY * period:
            self.wrong_period = self.wrong_period or period
        self._periods, self._seconds, self._solving = [], 0.0, 0.0

"""The time by which the worker promises its next sign of life, in memory that the supervisor reads.

A promise costs no system call, so the worker can make one before each step.
"""

import mmap
import os
import sys
import tempfile
from time import monotonic

LONGEST_SILENCE_SECONDS = 10.0


class Heartbeat:
    def __init__(self, descriptor: int) -> None:
        self.patience = LONGEST_SILENCE_SECONDS  # the silence that the loops can bear
        self._due = memoryview(mmap.mmap(descriptor, 8)).cast("d")

    def beat(self, work: float = 0.0) -> None:
        """`work` is the seconds that the next piece of work may rightly take."""
        self._due[0] = monotonic() + self.patience + work

    @property
    def overdue(self) -> bool:
        """Never before the first beat, since a first start compiles for as long as it takes."""
        return 0 < self._due[0] < monotonic()


def shared_memory() -> int:
    """A descriptor for the two ends of a new Heartbeat."""
    if sys.platform == "linux":
        descriptor = os.memfd_create("heartbeat")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, 8)
    return descriptor

"""Disk space that is held back, so that the state file can be written when the disk is full."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_BYTES = 2**20
_PIECE_BYTES = 2**14


class Reserve:
    """A nameless file, which therefore cannot outlive the daemon."""

    def __init__(self, beside: Path) -> None:
        self._folder = beside.resolve().parent
        self._descriptor: int | None = None

    def fill(self) -> None:
        """Take as much of it as there is room for."""
        with contextlib.suppress(OSError):
            if self._descriptor is None:
                with tempfile.TemporaryFile(dir=self._folder) as file:
                    self._descriptor = os.dup(file.fileno())
            while (size := os.fstat(self._descriptor).st_size) < _BYTES:
                os.pwrite(self._descriptor, os.urandom(_PIECE_BYTES), size)  # zeros may compress

    @contextlib.contextmanager
    def released(self) -> Iterator[None]:
        if self._descriptor is not None:
            os.ftruncate(self._descriptor, 0)
        try:
            yield
        finally:
            self.fill()

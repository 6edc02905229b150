"""One line per event on standard error, written so that a stuck reader holds nothing up."""

import contextlib
import logging
import os
import queue
import threading
import time

log = logging.getLogger("mpctrack")

_MAX_WAITING_LINES = 2000


def printable(text: str) -> str:
    """Escape whatever could forge a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def start_logging(level: str) -> None:
    logging.basicConfig(handlers=[_Lines()], level=logging.WARNING, force=True)
    log.setLevel(level.upper())


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str] = queue.Queue(_MAX_WAITING_LINES)
        self._dropped = 0
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S%z", time.localtime(record.created))
        text = f"{stamp} {record.levelname.lower()}: {printable(record.getMessage().strip())}\n"
        if record.exc_info:
            trace = logging.Formatter().formatException(record.exc_info)
            text += "".join(f"  {printable(line)}\n" for line in trace.splitlines())
        if self._dropped:
            text = f"{stamp} warning: {self._dropped} log lines were dropped\n{text}"
        try:
            self._lines.put_nowait(text)
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def flush(self) -> None:
        give_up = time.monotonic() + 0.3
        while self._lines.unfinished_tasks and time.monotonic() < give_up:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError):
                os.write(2, line.encode())
            self._lines.task_done()

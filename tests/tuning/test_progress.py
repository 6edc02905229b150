import io
import threading

import pytest

from mpctrack import progress


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.written = lambda: is_terminal, threading.Event()

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_wait_shows_its_innermost_stage(monkeypatch, is_terminal):
    monkeypatch.setattr("sys.stderr", stream := Stream(is_terminal))
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    monkeypatch.setattr(progress, "_PATIENCE_OF_A_LOG", 0.01)
    with progress.waiting("Setting up", in_logs=True), progress.stage("Compiling"):
        while "Compiling" not in stream.getvalue():
            assert stream.written.wait(30)
    assert stream.getvalue().endswith("\r\x1b[K" if is_terminal else "...\n")


def test_a_program_that_is_not_on_a_terminal_gets_no_thread(monkeypatch):
    monkeypatch.setattr("sys.stderr", Stream(False))
    before = threading.active_count()
    with progress.waiting("Setting up"):
        assert threading.active_count() == before

"""Forks helper processes from a warm one, so that each starts at once and shares its memory."""

import contextlib
import gc
import os
import signal
import socket
import subprocess

from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.channel import Channel
from mpctrack.daemon.processes import die_with, hand_over, spawn, take_over


class Nursery:
    """The warm process starts at the first call, so a daemon that needs none pays nothing."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def hatch(self) -> Channel:
        """A new helper, which calls its first message with its own end of the channel."""
        if self._process is None or self._process.poll() is not None:
            self._hatch, far_hatch = socket.socketpair()
            self._hatch.setblocking(False)
            with far_hatch:
                self._process = spawn(__name__, [far_hatch.fileno()])
        near, far = socket.socketpair()
        hand_over(self._hatch, far)
        return Channel(near)


def main(descriptor: int) -> None:
    hatch = socket.socket(fileno=descriptor)
    warm_up()
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    nursery = os.getpid()
    while connection := take_over(hatch):
        with connection:
            if os.fork() == 0:
                die_with(nursery)
                hatch.close()
                channel = Channel(connection)
                with contextlib.suppress(EOFError):
                    channel.wait()(channel)
                os._exit(0)

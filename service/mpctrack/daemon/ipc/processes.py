"""Starts processes that cannot outlive their parent, and passes sockets to them."""

import ctypes
import gc
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from types import ModuleType

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def spawn(package: ModuleType, descriptors: Sequence[int]) -> "subprocess.Popen[bytes]":
    """Run the package's `__main__`, which calls `begin`, in a new process.

    Use the main thread, since the child dies with the thread that started it.
    """
    # -P keeps a stray numpy.py in the current folder from being imported.
    command = [sys.executable, "-P", "-m", package.__name__]
    command += map(str, (os.getpid(), *descriptors))
    # A terminal signals the whole process group. The child inherits this mask and never sees it,
    # which leaves the supervisor to stop things in order.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=descriptors)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def begin() -> list[int]:
    """The first call in a spawned process. Returns its descriptors, with garbage collection off."""
    parent, *descriptors = map(int, sys.argv[1:])
    die_with(parent)
    gc.disable()  # imports leave little garbage, and looking for it would slow a restart
    return descriptors


def die_with(parent: int) -> None:
    """Elsewhere than on Linux, a child ends when it finds its parent's socket closed."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def hand_over(inbox: socket.socket, connection: socket.socket) -> None:
    """Move a socket to the process behind `inbox`. If that is gone, the socket just closes."""
    with connection:
        try:
            socket.send_fds(inbox, [b"."], [connection.fileno()])
        except OSError:
            return


def take_over(inbox: socket.socket) -> socket.socket | None:
    """The next socket that was handed over, or None once the inbox is closed."""
    try:
        _, descriptors, _, _ = socket.recv_fds(inbox, 1, 1)
    except ConnectionError:
        return None
    return socket.socket(fileno=descriptors[0]) if descriptors else None

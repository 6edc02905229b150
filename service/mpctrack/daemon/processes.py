"""Starts processes that cannot outlive their parent, and passes sockets to them."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def spawn(module: str, descriptors: Sequence[int]) -> "subprocess.Popen[bytes]":
    """Call the module's `main(*descriptors)` in a new process, with garbage collection off.

    Use the main thread, since the child dies with the thread that started it.
    """
    # -P keeps a stray numpy.py in the current folder from being imported.
    command = [sys.executable, "-P", "-m", "mpctrack.daemon", module]
    command += map(str, (os.getpid(), *descriptors))
    # Ctrl-C reaches the whole process group. The child inherits this mask and never sees it,
    # which leaves the supervisor to stop things in order.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=descriptors)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def die_with(parent: int) -> None:
    """Elsewhere than on Linux, a child ends when it finds its parent's socket closed."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def hand_over(hatch: socket.socket, connection: socket.socket) -> None:
    """Move a socket to the process behind `hatch`. If that is gone, the socket just closes."""
    with connection:
        try:
            socket.send_fds(hatch, [b"."], [connection.fileno()])
        except OSError:
            return


def take_over(hatch: socket.socket) -> socket.socket | None:
    """The next socket that was handed over, or None once the hatch is closed."""
    try:
        _, descriptors, _, _ = socket.recv_fds(hatch, 1, 1)
    except ConnectionError:
        return None
    return socket.socket(fileno=descriptors[0]) if descriptors else None

"""The worker's end of the process in which a library solves for one loop."""

import math
import socket
import subprocess
from time import perf_counter
from typing import Any

from mpctrack.daemon import solver
from mpctrack.daemon.ipc.channel import Channel, Pickled
from mpctrack.daemon.ipc.processes import hand_over, spawn
from mpctrack.daemon.solver.jobs import READY, Answer, Job
from mpctrack.targets.target import Target
from mpctrack_client.wire import Request

_RESTART_SECONDS = 0.5


class ForkServer:
    """It starts at the first call, so a daemon that needs none pays nothing."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def fork(self) -> Channel:
        if self._process is None or self._process.poll() is not None:
            self._inbox, far_inbox = socket.socketpair()
            self._inbox.setblocking(False)
            with far_inbox:
                self._process = spawn(solver, [far_inbox.fileno()])
        near, far = socket.socketpair()
        hand_over(self._inbox, far)
        return Channel(near)


class SolverProcess:
    """Takes one job at a time, and is started again when it dies."""

    def __init__(self, server: ForkServer, design: Pickled, target: Target) -> None:
        self._server, self._design, self._target = server, design, target
        self.channel: Channel | None = None
        self.idle = False  # set up, and with no job
        self.restart_at = 0.0

    def submit(self, target: Target, memory: dict[str, Any], request: Request) -> None:
        assert self.channel is not None
        self.channel.send(Job(None if target is self._target else target, memory, request))
        self.idle, self._target = False, target

    def poll(self) -> Answer | str | None:
        """The last job's answer, or why the process has ended, or None if there is no news."""
        try:
            if self.channel is None:
                if perf_counter() >= self.restart_at:
                    self._start()
                return None
            self.channel.flush()
            message: Answer | str | None = self.channel.receive()
        except EOFError:
            message = "its solver's process died"
        except OSError as error:
            message = f"its solver's process cannot start: {error.strerror}"
        if isinstance(message, Answer) or message == READY:
            self.idle = True
        elif message is not None:
            self.close()
        return None if message == READY else message

    def close(self) -> None:
        if self.channel is not None:
            self.channel.close()
        self.channel, self.idle = None, False
        self.restart_at = perf_counter() + _RESTART_SECONDS

    def _start(self) -> None:
        self.channel, self.restart_at = self._server.fork(), math.inf
        self.channel.send((self._design, self._target))

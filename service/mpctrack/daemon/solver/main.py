"""Forks a solver process for each socket that it is handed, so that each starts at once."""

import contextlib
import gc
import os
import signal
import socket

from mpctrack.control.loop import Loop
from mpctrack.control.warm_up import warm_up
from mpctrack.daemon.ipc.channel import Channel
from mpctrack.daemon.ipc.processes import die_with, take_over
from mpctrack.daemon.requests import held_values, step
from mpctrack.daemon.solver.jobs import READY, Answer, Job
from mpctrack.errors import Error


def main(descriptor: int) -> None:
    inbox = socket.socket(fileno=descriptor)
    warm_up()
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # leaves no zombies
    parent = os.getpid()
    while connection := take_over(inbox):
        with connection:
            if os.fork() == 0:
                die_with(parent)
                inbox.close()
                with contextlib.suppress(EOFError):
                    _solve_for_ever(Channel(connection))
                os._exit(0)


def _solve_for_ever(worker: Channel) -> None:
    design, target = worker.wait()
    try:
        loop = Loop(design.load(), target)
    except (Error, MemoryError) as error:
        worker.send(f"the solver cannot be set up: {error!r}")
        return worker.drain()
    del design
    gc.freeze()
    worker.send(READY)
    while True:
        worker.drain()
        job: Job = worker.wait()
        if job.target is not None:
            loop.retarget(job.target)
        loop.hold(held_values(loop.design.config, job.memory.get("manual", {})))
        loop.restore(job.memory)
        worker.send(Answer(step(loop, job.request), loop.memory(), loop.point))

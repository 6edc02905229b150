"""Ctrl-C reaches the program, whichever library it lands in."""

import random
import signal
import subprocess
import sys
import time

import pytest

from tests.support.plants import solvers

PROGRAM = """
import signal, sys
import mpctrack

class Stop(Exception):
    pass

def stop(*_):
    raise Stop

signal.signal(signal.SIGINT, stop)
config = mpctrack.load("ball-mpct").document
config["controller"] |= {"solver": sys.argv[1], "deadline": 60}
controller = mpctrack.Controller(mpctrack.load(config))
while True:
    try:
        print(controller.step([0] * 8, k=0).status, flush=True)
        for k in range(2000):
            controller.step([0.2 * (-1) ** k] + [0] * 7)
        sys.exit("the signal was lost")
    except Stop:
        pass
"""


@pytest.mark.parametrize("solver", [name for name in solvers() if name != "active-set"])
def test_every_ctrl_c_runs_the_programs_handler_and_the_controller_goes_on(solver):
    dice = random.Random(0)
    command = [sys.executable, "-c", PROGRAM, solver]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        try:
            statuses = (line for line in program.stdout if "interrupted" not in line)  # OSQP's own
            for _ in range(30):
                assert next(statuses, "nothing") == "optimal\n"
                time.sleep(dice.uniform(0.002, 0.02))  # picks the moment; nothing is waited for
                program.send_signal(signal.SIGINT)
        finally:
            program.kill()

"""The command line and its MPCTRACK_* variables."""

import argparse
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from plant_sim._plant import SimulatorError

_ABOUT = """Simulate a plant and close its loop through a running mpctrack daemon.
By default it is the nonlinear ball and plate, in real time, until Ctrl-C."""

_MORE = """VALUES is one number for all signals, one for each (0.1,0,0,...), or some by name
(p1=0.1,p2=-0.1). A name without its number stands for all of them: p is p1 and p2.

Every option is also a variable: --lock-step is MPCTRACK_LOCK_STEP=1.

examples:
  python -m plant_sim --start p1=0.2 --steps 100 --lock-step
  python -m plant_sim --noise p=0.001,v=0.002,theta=0.001 --kick 25:v1=0.25
  python -m plant_sim --camera --bias theta=0.01 --trace run.csv
  python -m plant_sim --linear my-rig.toml --load 50:steam=-5 --measured 80:feed=1.2"""

_EVENTS = {
    "--kick": "add to the state at sample K",
    "--load": "add to inputs or outputs from sample K on, unmeasured",
    "--measured": "set measured disturbances from sample K on",
}
_SWITCH = {"1": True, "true": True, "yes": True, "on": True}
_SWITCH |= {"0": False, "false": False, "no": False, "off": False}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SimulatorError(message)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Read the options. The command line wins over the environment."""
    options = _parser().parse_args(_glue_negatives(arguments))
    for name in _EVENTS:
        given = getattr(options, name.removeprefix("--"))
        setattr(options, name.removeprefix("--"), given or os.getenv(_variable(name), "").split())
    return options


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m plant_sim",
        usage="%(prog)s [OPTIONS]",
        description=_ABOUT,
        epilog=_MORE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )

    def option(name: str, value: str, about: str, kind: Any = str, default: Any = None) -> None:
        if default is not None:
            about += f" (default {default})"
        default = os.environ.get(_variable(name)) or default
        parser.add_argument(name, metavar=value, help=about, type=kind, default=default)

    def switch(name: str, about: str) -> None:
        setting = os.environ.get(_variable(name)) or "0"
        if setting.lower() not in _SWITCH:
            raise SimulatorError(f"{_variable(name)} is {setting!r}; use 1 or 0")
        parser.add_argument(name, help=about, action="store_true", default=_SWITCH[setting.lower()])

    seconds = _ranged(float, 1e-6, math.inf, "a positive number of seconds")
    chance = _ranged(float, 0, 1, "a chance from 0 to 1")
    steps = _ranged(int, 1, math.inf, "a whole number from 1 up")
    seed = _ranged(int, 0, math.inf, "a whole number from 0 up")
    delay = _ranged(int, 0, 100_000, "a whole number from 0 to 100000")
    ahead = _ranged(int, 0, 1000, "a whole number from 0 to 1000")
    option("--zmq", "ENDPOINT", "the daemon", default="tcp://127.0.0.1:5555")
    option("--loop", "NAME", "the loop, if the daemon has several")
    option("--keys", "FOLDER", "CURVE keys: server.key and client.key_secret")
    option("--serve", "URL", "be a PLC at opc.tcp://HOST:PORT or modbus://HOST:PORT, for a bridge")
    option("--wait", "SECONDS", "how long to wait for the daemon at the start", seconds, 120)
    option("--timeout", "SECONDS", "for a reply (default 3/4 of a sample; lock-step 2)", seconds)
    switch("--lock-step", "run as fast as the replies come, not in real time")
    option("--steps", "N", "stop after this many samples", steps)
    option(
        "--linear", "CONFIG", "simulate this preset or file: its matrices, channels or equations"
    )
    switch("--camera", "measure only the ball's p1, theta1, p2 and theta2")
    option("--start", "VALUES", "the first state (default the operating point)")
    option("--noise", "VALUES", "standard deviation of the measurements")
    option("--bias", "VALUES", "constant error of the measurements")
    for name, about in _EVENTS.items():
        parser.add_argument(name, metavar="K:VALUES", action="append", help=f"{about}; repeats")
    option("--forecast", "N", "samples of the measured disturbances to tell ahead", ahead, 0)
    option("--delay", "N", "samples before a move acts (default 0, or the config's)", delay)
    option("--loss", "CHANCE", "that a sample never reaches the daemon", chance, 0)
    option("--seed", "N", "of the noise and the losses", seed, 0)
    option("--trace", "FILE", "write every sample as CSV")
    switch("--json", "print the summary as JSON, and progress on standard error")
    return parser


def _variable(option: str) -> str:
    return "MPCTRACK_" + option.removeprefix("--").replace("-", "_").upper()


def _ranged(
    kind: Callable[[str], float], low: float, high: float, wanted: str
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


def _glue_negatives(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--start -0.1,0` for an option."""
    glued: list[str] = []
    for argument in arguments:
        if glued and re.fullmatch(r"--[a-z]+", glued[-1]) and re.match(r"-[\d.]", argument):
            glued[-1] += f"={argument}"
        else:
            glued.append(argument)
    return glued

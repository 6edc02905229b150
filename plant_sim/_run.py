"""Close a rig's loop through a daemon, sample by sample."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any

from mpctrack_client import Client, NoPlanError, Reply
from plant_sim._plant import Array, SimulatorError
from plant_sim._rig import Rig

_RETRY_SECONDS = 0.05
_QUIET_SECONDS = 0.5  # a daemon that is up has answered by then


@dataclass(frozen=True, eq=False)
class Sample:
    k: int
    x: Array  # the true state
    y: Array  # the true outputs
    v: Array  # the measured disturbances
    measured: Array | None  # None if the sample was lost
    u: Array  # the input that acted until the next sample
    status: str  # the client's, or "lost", or "no-plan"; or else where a PLC took `u` from
    round_trip: float | None  # seconds, if the daemon answered
    lag: float  # seconds by which the sample began after its time


Run = Generator[Sample, None, None]


def samples(
    rig: Rig,
    client: Client,
    *,
    lock_step: bool,
    wait: float,
    on_wait: Callable[[], None],
    forecast: int = 0,
) -> Run:
    """Run for ever. Sample k is due k * dt after the first, so lateness never adds up.

    Each move acts from the instant of its own sample. One that misses the client's timeout is
    dropped for the last plan's; with no plan left, the operating point's input is issued.
    `forecast` is how many samples of the measured disturbances are told ahead.
    """
    measured = rig.measure()
    move, began = _first_move(lambda: _ask(rig, client, measured, forecast), wait, on_wait)
    u, status = move.u, move.status
    yield Sample(0, rig.x, rig.y, rig.v, measured, rig.advance(u), status, monotonic() - began, 0.0)
    while True:
        lag = 0.0 if lock_step else _sleep_until(began + rig.k * rig.plant.dt)
        measured, lost, asked = rig.measure(), rig.lost, monotonic()
        own = u if status == "no-plan" else None
        try:
            move = client.skip() if lost else _ask(rig, client, measured, forecast, own)
            u, status = move.u, "lost" if lost else move.status
        except NoPlanError as silence:
            if lock_step and not lost:  # there is no clock to keep, so nothing to go on for
                raise SimulatorError(str(silence)) from None
            u, status = rig.plant.u_op.tolist(), "no-plan"
        round_trip = None if status in ("lost", "playout", "no-plan") else monotonic() - asked
        now = rig.k, rig.x, rig.y, rig.v
        yield Sample(*now, None if lost else measured, rig.advance(u), status, round_trip, lag)


def _ask(
    rig: Rig, client: Client, measured: Array, forecast: int, issued: list[float] | None = None
) -> Reply:
    told: dict[str, Any] = {"x" if rig.plant.full_state else "y": measured}
    if rig.plant.measured:
        told["v"] = rig.forecast(1 + forecast) if forecast else rig.v
    move = client.step(**told, k=rig.k, issued=issued)
    if len(move.u) != len(rig.plant.inputs):
        raise SimulatorError(
            f"the loop has {len(move.u)} inputs, but {rig.plant.name} has {len(rig.plant.inputs)}"
        )
    return move


def _first_move(
    ask: Callable[[], Reply], wait: float, on_wait: Callable[[], None]
) -> tuple[Reply, float]:
    """Repeat sample 0 until it is answered. Returns the move and when it was asked for."""
    began, told = monotonic(), False
    while True:
        asked = monotonic()
        try:
            return ask(), asked
        except NoPlanError as silence:
            if monotonic() - began >= wait:
                raise SimulatorError(f"gave up after {wait:g} s: {silence}") from None
        if not told and monotonic() - began >= _QUIET_SECONDS:
            on_wait()
            told = True
        sleep(_RETRY_SECONDS)


def _sleep_until(due: float) -> float:
    sleep(max(due - monotonic(), 0.0))
    return monotonic() - due

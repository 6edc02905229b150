"""A rig behind a PLC, whose tags a bridge reads and writes."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from time import monotonic
from urllib.parse import urlsplit

import numpy as np

from plant_sim._plant import Array, SimulatorError
from plant_sim._rig import Rig
from plant_sim._run import Run, Sample
from plant_sim._server import Server, Tag

_WATCHDOG_SAMPLES = 4


class _Program:
    """What a PLC must do for itself: watch the heartbeat, and choose the input."""

    def __init__(self, rig: Rig, server: Server) -> None:
        self._rig, self._server = rig, server
        self._beat = 0.0
        self._quiet: int | None = None  # samples since the heartbeat changed, once it ever has

    def first_values(self, measured: Array) -> dict[Tag, float]:
        plant = self._rig.plant
        aims = (plant.controlled, self._rig.y) if plant.controlled else (plant.states, plant.x_op)
        singles = {"heartbeat": 0.0, "status": 0.0, "alarms": 0.0, "enable": 1.0}
        return (
            {Tag(role): value for role, value in singles.items()}
            | self._shown(measured, plant.u_op)
            | _tagged("write", plant.inputs, plant.u_op)
            | _tagged("setpoint", *aims)
        )

    async def choose(self) -> tuple[Array, str]:
        get, plant = self._server.get, self._rig.plant
        beat, enabled = await get(Tag("heartbeat")), await get(Tag("enable"))
        if beat != self._beat:
            self._beat, self._quiet = beat, 0
        elif self._quiet is not None:
            self._quiet = self._quiet + 1 if enabled else 0
        u = np.array([await get(Tag("write", name)) for name in plant.inputs])
        if (self._quiet or 0) >= _WATCHDOG_SAMPLES or not np.isfinite(u).all():
            for tag, value in _tagged("write", plant.inputs, plant.u_op).items():
                await self._server.put(tag, value)
            return plant.u_op, "watchdog"
        return u, "remote" if enabled else "local"

    async def publish(self, measured: Array, acted: Array) -> None:
        for tag, value in self._shown(measured, acted).items():
            await self._server.put(tag, value)

    def _shown(self, measured: Array, acted: Array) -> dict[Tag, float]:
        plant = self._rig.plant
        sensed = _tagged("read", plant.outputs + plant.measured, np.append(measured, self._rig.v))
        return sensed | _tagged("applied", plant.inputs, acted)


def served(rig: Rig, url: str, say: Callable[[str], None]) -> Run:
    """Run for ever in real time. The last move written during a sample acts from its start."""
    scheme, host, port = _parts(url)
    return _samples(rig, _server(scheme), scheme, host, port, say)


def _samples(
    rig: Rig, server: Server, scheme: str, host: str, port: int, say: Callable[[str], None]
) -> Run:
    program, measured = _Program(rig, server), rig.measure()
    values = program.first_values(measured)
    # The server answers only inside `run`, which is all the time but for the plant's step.
    with asyncio.Runner() as runner:
        try:
            port = runner.run(server.start(host, port, values))
        except (OSError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or repr(error)
            raise SimulatorError(f"cannot serve on {host}:{port}: {reason}") from None
        try:
            for tag in values:
                say(f"  {f'{tag.role}.{tag.signal}'.rstrip('.'):24} {server.address(tag)}")
            place = f"[{host}]" if ":" in host else host
            say(f"Serving these tags at {scheme}://{place}:{port}")
            began = monotonic()
            while True:
                due = began + (rig.k + 1) * rig.plant.dt
                runner.run(asyncio.sleep(due - monotonic()))
                lag, (u, status) = monotonic() - due, runner.run(program.choose())
                now = rig.k, rig.x, rig.y, rig.v, None if rig.lost else measured
                acted, measured = rig.advance(u), rig.measure()
                runner.run(program.publish(measured * np.nan if rig.lost else measured, acted))
                yield Sample(*now, acted, status, None, max(lag, 0.0))
        finally:
            runner.run(server.stop())


def _tagged(role: str, names: Sequence[str], values: Array) -> dict[Tag, float]:
    return {Tag(role, name): value for name, value in zip(names, values.tolist(), strict=True)}


def _parts(url: str) -> tuple[str, str, int]:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("modbus", "opc.tcp") and parts.hostname and parts.port is not None:
            return parts.scheme, parts.hostname, parts.port
    except ValueError:
        pass
    raise SimulatorError(
        f"--serve {url}: write it like opc.tcp://127.0.0.1:4840 or modbus://127.0.0.1:5020"
    )


def _server(scheme: str) -> Server:
    for library in "asyncua", "pymodbus":  # they report every client that leaves
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    try:
        if scheme == "modbus":
            from plant_sim._modbus import ModbusServer

            return ModbusServer()
        from plant_sim._opcua import OpcUaServer

        return OpcUaServer()
    except ImportError as error:
        raise SimulatorError(f"--serve needs {error.name}: pip install 'mpctrack[plc]'") from None

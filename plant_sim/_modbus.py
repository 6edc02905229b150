"""The simulated PLC's tags as Modbus registers."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from plant_sim._server import Tag

# Where each role's tags begin. A signal is a float32 with its high word first.
_STARTS = {"heartbeat": 0, "status": 1, "alarms": 2, "enable": 3, "write": 1000, "setpoint": 2000}
_STARTS |= {"read": 0, "applied": 2000}
_READ_HOLDING, _READ_INPUT = 3, 4  # function codes, by which pymodbus names the tables
_ANY_UNIT = 0


class ModbusServer:
    async def start(self, host: str, port: int, values: Mapping[Tag, float]) -> int:
        self._starts: dict[Tag, int] = {}
        placed: Counter[str] = Counter()
        holding: list[SimData] = []
        inputs: list[SimData] = []
        for tag, value in values.items():
            start = self._starts[tag] = _STARTS[tag.role] + 2 * placed[tag.role]
            placed[tag.role] += 1
            entry = SimData(start, values=_words(tag, value), datatype=DataType.REGISTERS)
            (holding if tag.is_writable else inputs).append(entry)
        no_bits = [SimData(0, values=False, datatype=DataType.BITS)]  # a table cannot be empty
        device = SimDevice(_ANY_UNIT, (no_bits, list(no_bits), holding, inputs))
        self._server = ModbusTcpServer(device, address=(host, port))
        try:
            await self._server.serve_forever(background=True)
        except RuntimeError:  # pymodbus keeps the cause to itself, so meet it again here
            (await asyncio.start_server(lambda *_: None, host, port)).close()
            raise
        listener: Any = self._server.transport
        return int(listener.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        self._server.close()

    async def get(self, tag: Tag) -> float:
        count = 2 if tag.signal else 1
        words = await self._server.async_getValues(_ANY_UNIT, _table(tag), self._starts[tag], count)
        return float(np.array(words, ">u2").view(">f4")[0] if tag.signal else words[0])

    async def put(self, tag: Tag, value: float) -> None:
        words = _words(tag, value)
        await self._server.async_setValues(_ANY_UNIT, _table(tag), self._starts[tag], words)

    def address(self, tag: Tag) -> str:
        table = "holding" if tag.is_writable else "input"
        return f"{table} {self._starts[tag]} {'float32' if tag.signal else 'uint16'}"


def _table(tag: Tag) -> int:
    return _READ_HOLDING if tag.is_writable else _READ_INPUT


def _words(tag: Tag, value: float) -> list[int]:
    with np.errstate(over="ignore"):
        return np.array([value], ">f4").view(">u2").tolist() if tag.signal else [int(value)]

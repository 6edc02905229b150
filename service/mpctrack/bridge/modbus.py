"""Modbus TCP, through pymodbus."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from typing import cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from mpctrack.bridge.plc import Plc, Reading, check_apart, check_time
from mpctrack.bridge.registers import BIT_TABLES, Place, parse_place
from mpctrack.bridge.settings import Settings
from mpctrack.bridge.tags import TYPES, DataType, Raw, Tag
from mpctrack.faults import Fault

# The protocol's limits on one request. Coils are written singly, which every device takes.
_MOST_READ = {"holding": 125, "input": 125, "coil": 2000, "discrete": 2000}
_MOST_WRITTEN = {"holding": 123, "coil": 1}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledged, but not done",
    6: "device busy",
    10: "gateway path unavailable",
    11: "the gateway's device does not answer",
}
_ILLEGAL_FUNCTION = 1
_WRONG_REQUEST = (1, 2, 3)  # the others are troubles of the device, which may pass


class ModbusPlc(Plc):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._places = {tag: parse_place(tag) for tag in self.tags}
        check_apart({tag: place.cells for tag, place in self._places.items()})
        self._client = AsyncModbusTcpClient(
            str(settings.server.hostname),
            port=settings.server.port or 0,
            timeout=settings.timeout,
            retries=0,
            reconnect_delay=0,  # never by itself
        )

    def _transport(self) -> asyncio.Transport | None:
        return cast(asyncio.Transport | None, self._client.ctx.transport)

    async def _open(self) -> dict[Tag, DataType]:
        if not await self._client.connect():
            raise ConnectionError("cannot connect")
        for tag, code in (await self._read_into(Reading())).items():
            if code in _WRONG_REQUEST:
                advice = "check it and the unit; after a table's name, addresses count from 0"
                raise Fault(str(tag), f"is refused by {self.url} ({_worded(code)}); {advice}")
        return {tag: TYPES[place.type] for tag, place in self._places.items()}

    async def _close(self) -> None:
        self._client.close()

    async def _read(self) -> Reading:
        reading = Reading()
        refused = await self._read_into(reading)
        reading.faults |= {tag: _worded(code) for tag, code in refused.items()}
        return reading

    async def _read_into(self, reading: Reading) -> dict[Tag, int]:
        client = self._client
        readers: dict[str, Callable[..., Awaitable[ModbusPDU]]] = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }

        async def request(block: list[Tag]) -> ModbusPDU:
            first = self._places[block[0]]
            count = max(self._places[tag].end for tag in block) - first.start
            reply = await readers[first.table](
                first.start, count=count, device_id=self.settings.unit
            )
            if not reply.isError():
                words = [*reply.bits[:count]] if first.table in BIT_TABLES else reply.registers
                if len(words) != count:
                    raise ConnectionError(f"it sent {len(words)} values for {count}")
                for tag in block:
                    place = self._places[tag]
                    at = place.start - first.start
                    reading.add(tag, place.decode(words[at : at + place.size]))
            return reply

        return await _send(self._blocks(self.tags, _MOST_READ), request)

    async def _write(self, values: Mapping[Tag, Raw], until: float) -> dict[Tag, str]:
        async def request(block: list[Tag]) -> ModbusPDU:
            first = self._places[block[0]]
            words = [w for tag in block for w in self._places[tag].encode(cast(float, values[tag]))]
            if first.table != "coil":
                return await self._write_registers(first.start, words, until)
            check_time(until)
            return await self._client.write_coil(first.start, bool(words[0]), device_id=unit)

        unit, bits = self.settings.unit, [t for t in values if self._places[t].bit is not None]
        blocks = self._blocks([tag for tag in values if tag not in bits], _MOST_WRITTEN)
        refused = {tag: _worded(code) for tag, code in (await _send(blocks, request)).items()}
        for tag in bits:
            if reason := await self._write_bit(self._places[tag], bool(values[tag]), until):
                refused[tag] = reason
        return refused

    async def _write_registers(self, start: int, words: list[int], until: float) -> ModbusPDU:
        check_time(until)
        reply = await self._client.write_registers(start, words, device_id=self.settings.unit)
        if _is_unknown(reply) and len(words) == 1:
            check_time(until)
            return await self._client.write_register(start, words[0], device_id=self.settings.unit)
        return reply

    async def _write_bit(self, place: Place, is_set: bool, until: float) -> str | None:
        """Write through a mask, so that the other bits stay. Returns why it was refused."""
        client, unit = self._client, self.settings.unit
        others, (own,) = 0xFFFF ^ place.mask, place.encode(is_set)
        check_time(until)
        reply = await client.mask_write_register(
            address=place.start, and_mask=others, or_mask=own, device_id=unit
        )
        if _is_unknown(reply):
            sharers = (
                t for t, p in self._places.items() if (p.table, p.start) == place.cells[0][:2]
            )
            if hazard := self._hazard(sharers):
                return hazard
            reply = await client.read_holding_registers(place.start, device_id=unit)
            if not reply.isError():
                word = reply.registers[0] & others | own
                reply = await self._write_registers(place.start, [word], until)
        return _worded(reply.exception_code) if reply.isError() else None

    def _blocks(self, tags: Iterable[Tag], most: Mapping[str, int]) -> Iterator[list[Tag]]:
        """Neighbours share a request. None spans a gap, which a device may refuse, or splits a
        number, whose words could then be from different scans."""
        block: list[Tag] = []
        table, start, end = "", 0, 0
        for tag in sorted(tags, key=lambda t: (self._places[t].table, self._places[t].start)):
            place = self._places[tag]
            if place.table != table or place.start > end or place.end - start > most[table]:
                if block:
                    yield block
                block, table, start, end = [], place.table, place.start, place.end
            block.append(tag)
            end = max(end, place.end)
        if block:
            yield block


async def _send(
    blocks: Iterable[list[Tag]], request: Callable[[list[Tag]], Awaitable[ModbusPDU]]
) -> dict[Tag, int]:
    """The exception code of each tag that is refused.

    A block that is refused as wrong goes again in halves. That finds the tag at fault, and suits
    a device whose limit is below the protocol's.
    """
    refused: dict[Tag, int] = {}
    for block in blocks:
        reply = await request(block)
        if not reply.isError():  # pymodbus returns an exception reply, and does not raise it
            continue
        if reply.exception_code in _WRONG_REQUEST and (half := len(block) // 2):
            refused |= await _send([block[:half], block[half:]], request)
        else:
            refused |= dict.fromkeys(block, reply.exception_code)
    return refused


def _is_unknown(reply: ModbusPDU) -> bool:
    return reply.isError() and reply.exception_code == _ILLEGAL_FUNCTION


def _worded(code: int) -> str:
    return f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'unknown')}"

"""OPC UA, through asyncua."""

import asyncio
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from mpctrack.bridge.opcua_login import ResumingClient, log_in, refusals_as_faults
from mpctrack.bridge.plc import Plc, Reading, check_apart, check_time
from mpctrack.bridge.settings import Settings
from mpctrack.bridge.tags import TYPES, DataType, Raw, Tag
from mpctrack.faults import Fault

_T = TypeVar("_T")

_TYPE_NAMES = {
    "Boolean": "bool",
    "SByte": "int8",
    "Byte": "uint8",
    "Float": "float32",
    "Double": "float64",
    "String": "text",
    **{name: name.lower() for name in ("Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")},
}
_VARIANTS = {ours: ua.VariantType[theirs] for theirs, ours in _TYPE_NAMES.items()}
_NOT_A_VARIABLE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")
_READABLE, _WRITABLE = 1, 2  # bits of an access level
# A PLC has room for few sessions, and keeps a broken one this long. asyncua asks for an hour.
_SESSION_MS = 30_000
_NO_RANGES = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadNotSupported")
_ELEMENT = re.compile(r"(.+)\[\s*(\d{1,9})\s*\]")


class _Place(NamedTuple):
    node: ua.NodeId
    element: int | None = None  # its index, in an array


class OpcUaPlc(Plc):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._named = {tag: _readings_of(tag) for tag in self.tags}
        _check_apart({tag: places[0] for tag, places in self._named.items()})
        self._client = ResumingClient(self.url)
        self._places: dict[Tag, _Place] = {}
        self._whole: set[ua.NodeId] = set()  # arrays of which the server cannot write a part
        self._most_read = self._most_written = 0  # nodes in one request; 0 is no limit

    def _transport(self) -> asyncio.Transport | None:
        protocol = self._client.uaclient.protocol
        return None if protocol is None else protocol.transport

    async def _open(self) -> dict[Tag, DataType]:
        timeout = self.settings.timeout
        # asyncua probes the server this often, and gives up on a probe after as long.
        client = self._client.successor(self.url, timeout, watchdog_intervall=max(timeout, 1.0))
        self._client = client
        client.session_timeout = _SESSION_MS
        await log_in(client, self.settings.login)
        with refusals_as_faults(self.url):
            await client.connect()
        self._most_read = await self._limit("Read")
        self._most_written = await self._limit("Write")
        self._places = await self._resolved()
        _check_apart(self._places)
        ids, nodes = AttributeIds, [_Place(place.node) for place in self._places.values()]
        wanted = ids.DataType, ids.ValueRank, ids.UserAccessLevel, ids.Value
        columns = [await self._attributes(nodes, attribute) for attribute in wanted]
        # A server that ignores an index when it reads would take one element for the whole array.
        elements = [place for place in self._places.values() if place.element is not None]
        parts = zip(elements, await self._attributes(elements), strict=True)
        self._whole = {place.node for place, data in parts if len(_elements(data)) != 1}
        return {
            tag: await self._type(tag, *row) for tag, *row in zip(self.tags, *columns, strict=True)
        }

    async def _close(self) -> None:
        await self._client.disconnect()

    async def _read(self) -> Reading:
        reading, places = Reading(), self._places
        asked = [_Place(p.node) if p.node in self._whole else p for p in places.values()]
        for (tag, place), data in zip(places.items(), await self._attributes(asked), strict=True):
            raw = _content(data)
            if place.element is not None:
                raw = next(
                    iter(_elements(data)[place.element * (place.node in self._whole) :]), None
                )
            if data.StatusCode is not None and not data.StatusCode.is_good():
                reading.faults[tag] = data.StatusCode.name
            elif isinstance(raw, str if self.types[tag].name == "text" else (int, float)):
                reading.add(tag, raw)
            else:
                reading.faults[tag] = f"no {self.types[tag].name} value"
        return reading

    async def _write(self, values: Mapping[Tag, Raw], until: float) -> dict[Tag, str]:
        places, refused = self._places, {}
        direct = [tag for tag in values if places[tag].node not in self._whole]
        writes = [(places[tag], self._variant(tag, values[tag])) for tag in direct]
        for tag, status in zip(direct, await self._send(writes, until), strict=True):
            if status.name in _NO_RANGES and places[tag].element is not None:
                self._whole.add(places[tag].node)
            elif not status.is_good():
                refused[tag] = status.name
        for node in self._whole:
            own = {tag: raw for tag, raw in values.items() if places[tag].node == node}
            if own and (reason := await self._write_whole(node, own, until)):
                refused |= dict.fromkeys(own, reason)
        if "BadTypeMismatch" in refused.values():  # so that the types are read again
            self._outage = f"a node of {self.url} has changed its type"
        return refused

    async def _write_whole(self, node: ua.NodeId, own: dict[Tag, Raw], until: float) -> str | None:
        """Reads an array, and writes it with these elements changed. Returns why it was refused."""
        if hazard := self._hazard(tag for tag, place in self._places.items() if place.node == node):
            return hazard
        (data,) = await self._attributes([_Place(node)])
        array = _elements(data)
        for tag, raw in own.items():
            index, element = self._places[tag].element or 0, self._variant(tag, raw)
            if index >= len(array):
                return "its array cannot be read, or is too short"
            array[index] = element.Value[0]
        (status,) = await self._send(
            [(_Place(node), ua.Variant(array, element.VariantType))], until
        )
        return None if status.is_good() else status.name

    async def _send(self, writes: list[tuple[_Place, ua.Variant]], until: float) -> list[Any]:
        results = []
        for batch in _batches(writes, self._most_written):
            # Many PLCs refuse a write that carries a status or a time.
            entries = [ua.WriteValue(*_target(p), ua.DataValue(value, None)) for p, value in batch]
            check_time(until)
            results += await self._client.uaclient.write(ua.WriteParameters(entries))
        return results

    def _variant(self, tag: Tag, raw: Raw) -> ua.Variant:
        name = self.types[tag].name
        value = bool(raw) if name == "bool" else raw
        return ua.Variant(value if self._places[tag].element is None else [value], _VARIANTS[name])

    async def _attributes(
        self, places: list[_Place], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        """The request's MaxAge is 0, which asks for no cached value."""
        results = []
        for batch in _batches(places, self._most_read):
            entries = [ua.ReadValueId(*_target(place, attribute)) for place in batch]
            results += await self._client.uaclient.read(ua.ReadParameters(NodesToRead=entries))
        return results

    async def _limit(self, service: str) -> int:
        name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
        node = self._client.get_node(getattr(ObjectIds, name))
        return int(_content(await node.read_data_value(raise_on_bad_status=False)) or 0)

    async def _resolved(self) -> dict[Tag, _Place]:
        """A namespace's index may change when its server restarts; its URI does not."""
        uris = {
            t: getattr(places[0].node, "NamespaceUri", None) for t, places in self._named.items()
        }
        known = await self._client.get_namespace_array() if any(uris.values()) else []
        options = dict(self._named)
        for tag, uri in uris.items():
            if uri and uri not in known:
                raise Fault(str(tag), f"has an unknown namespace; there are {', '.join(known)}")
            if uri:
                space = ua.Int16(known.index(uri))
                options[tag] = [_Place(ua.NodeId(n.Identifier, space), i) for n, i in options[tag]]
        firsts = [_Place(places[0].node) for places in options.values()]
        found = await self._attributes(firsts, AttributeIds.DataType)
        return {
            tag: places[-1 if (data.StatusCode or ua.StatusCode()).name in _NOT_A_VARIABLE else 0]
            for (tag, places), data in zip(options.items(), found, strict=True)
        }

    async def _type(self, tag: Tag, *attributes: ua.DataValue) -> DataType:
        status, held = attributes[0].StatusCode or ua.StatusCode(), attributes[-1].Value
        if status.name in _NOT_A_VARIABLE:
            raise Fault(str(tag), f"is not a variable of {self.url} ({status.name}); check its id")
        declared, rank, access, value = map(_content, attributes)
        needs = _WRITABLE * tag.is_written | _READABLE * tag.is_needed
        lacks = (
            needs
            if status.name == "BadUserAccessDenied"
            else needs & ~(3 if access is None else access)
        )
        if lacks:
            use = "written" if lacks & _WRITABLE else "read"
            raise Fault(str(tag), f"may not be {use}; grant that in the PLC, or log in as a user")
        status.check()
        _check_shape(tag, self._places[tag].element, rank or 0, value)
        variant = await data_type_to_variant_type(self._client.get_node(declared))
        if variant is ua.VariantType.Variant and held is not None:  # such as "any number"
            variant = held.VariantType
        name = _TYPE_NAMES.get(variant.name)
        if name is None or (name == "text" and tag.role not in ("status", "alarms")):
            raise Fault(str(tag), f"has the type {variant.name}; name a node that holds a number")
        return TYPES[name]


def _readings_of(tag: Tag) -> list[_Place]:
    """Some PLCs have a node of their own for `s=Levels[2]`, which then goes before the element."""
    element = _ELEMENT.fullmatch(tag.address)
    texts = [(tag.address, None), *([(element[1], int(element[2]))] if element else [])]
    places = [_Place(node, index) for text, index in texts if (node := _node_id(text))]
    if not places:
        examples = "ns=2;s=Level, ns=3;i=1001 or ns=2;s=Levels[0]"
        raise Fault(str(tag), f"is not a node id; write it like {examples}")
    return places


def _node_id(text: str) -> ua.NodeId | None:
    try:
        node = ua.NodeId.from_string(text)
    except UaError:
        return None
    fits = not isinstance(node.Identifier, int) or 0 <= node.Identifier < 2**32
    return node if fits and 0 <= node.NamespaceIndex < 2**16 else None


def _check_apart(places: Mapping[Tag, _Place]) -> None:
    check_apart({tag: [(node.to_string(), index)] for tag, (node, index) in places.items()})


def _check_shape(tag: Tag, index: int | None, rank: int, value: object) -> None:
    is_array = isinstance(value, list) or rank > 0
    if rank > 1 or (isinstance(value, list) and any(isinstance(row, list) for row in value)):
        raise Fault(str(tag), "is a matrix; name a node that holds one value, or a list of them")
    if is_array and index is None:
        raise Fault(str(tag), f"is an array; name one element, as in {tag.address}[0]")
    if index is not None and not is_array:
        raise Fault(str(tag), "is not an array; leave out the index")
    if index is not None and isinstance(value, list) and index >= len(value):
        raise Fault(str(tag), f"is past the end of its {len(value)} elements, which count from 0")


def _target(place: _Place, attribute: AttributeIds = AttributeIds.Value) -> tuple[Any, Any, Any]:
    """The first fields of a request to read or to write."""
    return place.node, attribute, None if place.element is None else str(place.element)


def _elements(data: ua.DataValue) -> list[Any]:
    """None of them if the array's quality is bad."""
    is_good = data.StatusCode is None or data.StatusCode.is_good()
    content = _content(data)
    return list(content) if is_good and isinstance(content, list | bytes) else []


def _content(data: ua.DataValue) -> Any:
    return None if data.Value is None else data.Value.Value


def _batches(items: Sequence[_T], most: int) -> Iterator[list[_T]]:
    size = most or len(items) or 1
    return (list(items[i : i + size]) for i in range(0, len(items), size))

"""OPC UA, through asyncua."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.ua_utils import data_type_to_variant_type
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaError

from mpctrack.bridge.opcua_login import log_in, refusals_as_faults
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


class OpcUaPlc(Plc):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._named = {tag: _node_id(tag) for tag in self.tags}
        check_apart({tag: [node.to_string()] for tag, node in self._named.items()})
        self._client = Client(self.url)
        self._nodes: dict[Tag, ua.NodeId] = {}
        self._most_read = self._most_written = 0  # nodes in one request; 0 is no limit

    def _transport(self) -> asyncio.Transport | None:
        protocol = self._client.uaclient.protocol
        return None if protocol is None else protocol.transport

    async def _open(self) -> dict[Tag, DataType]:
        timeout = self.settings.timeout
        # asyncua probes the server this often, and gives up on a probe after as long.
        client = self._client = Client(self.url, timeout, watchdog_intervall=max(timeout, 1.0))
        client.session_timeout = _SESSION_MS
        await log_in(client, self.settings.login)
        with refusals_as_faults(self.url):
            await client.connect()
        self._most_read = await self._limit("Read")
        self._most_written = await self._limit("Write")
        self._nodes = await self._resolved()
        ids = AttributeIds
        wanted = ids.DataType, ids.ValueRank, ids.UserAccessLevel, ids.Value
        columns = [await self._attributes(attribute) for attribute in wanted]
        return {
            tag: await self._type(tag, *row) for tag, *row in zip(self.tags, *columns, strict=True)
        }

    async def _close(self) -> None:
        await self._client.disconnect()

    async def _read(self) -> Reading:
        reading = Reading()
        for tag, data in zip(self.tags, await self._attributes(AttributeIds.Value), strict=True):
            raw = _content(data)
            if data.StatusCode is not None and not data.StatusCode.is_good():
                reading.faults[tag] = data.StatusCode.name
            elif isinstance(raw, str if self.types[tag].name == "text" else (int, float)):
                reading.add(tag, raw)
            else:
                reading.faults[tag] = f"no {self.types[tag].name} value"
        return reading

    async def _write(self, values: Mapping[Tag, Raw], until: float) -> dict[Tag, str]:
        refused: dict[Tag, str] = {}
        for tags in _batches(list(values), self._most_written):
            # Many PLCs refuse a write that carries a status or a time.
            data = [ua.DataValue(self._variant(tag, values[tag]), None) for tag in tags]
            nodes = [self._nodes[tag] for tag in tags]
            check_time(until)
            results = await self._client.uaclient.write_attributes(nodes, data)
            refused |= {t: r.name for t, r in zip(tags, results, strict=True) if not r.is_good()}
        return refused

    def _variant(self, tag: Tag, raw: Raw) -> ua.Variant:
        name = self.types[tag].name
        return ua.Variant(bool(raw) if name == "bool" else raw, _VARIANTS[name])

    async def _attributes(self, attribute: AttributeIds) -> list[ua.DataValue]:
        """Of every tag. The request's MaxAge is 0, which asks for no cached value."""
        results = []
        for nodes in _batches(list(self._nodes.values()), self._most_read):
            results += await self._client.uaclient.read_attributes(nodes, attribute)
        return results

    async def _limit(self, service: str) -> int:
        name = f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
        node = self._client.get_node(getattr(ObjectIds, name))
        return int(_content(await node.read_data_value(raise_on_bad_status=False)) or 0)

    async def _resolved(self) -> dict[Tag, ua.NodeId]:
        """A namespace's index may change when its server restarts; its URI does not."""
        nodes = dict(self._named)
        uris = {tag: uri for tag, n in nodes.items() if (uri := getattr(n, "NamespaceUri", None))}
        known = await self._client.get_namespace_array() if uris else []
        for tag, uri in uris.items():
            if uri not in known:
                raise Fault(str(tag), f"has an unknown namespace; there are {', '.join(known)}")
            nodes[tag] = ua.NodeId(nodes[tag].Identifier, ua.Int16(known.index(uri)))
        return nodes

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
        if isinstance(value, list) or (rank or 0) > 0:
            raise Fault(str(tag), "is an array; name a node that holds one value")
        variant = await data_type_to_variant_type(self._client.get_node(declared))
        if variant is ua.VariantType.Variant and held is not None:  # such as "any number"
            variant = held.VariantType
        name = _TYPE_NAMES.get(variant.name)
        if name is None or (name == "text" and tag.role not in ("status", "alarms")):
            raise Fault(str(tag), f"has the type {variant.name}; name a node that holds a number")
        return TYPES[name]


def _node_id(tag: Tag) -> ua.NodeId:
    try:
        node = ua.NodeId.from_string(tag.address)
        if 0 <= node.NamespaceIndex < 2**16 and (
            not isinstance(node.Identifier, int) or 0 <= node.Identifier < 2**32
        ):
            return node
    except UaError:
        pass
    raise Fault(str(tag), "is not a node id; write it like ns=2;s=Level or ns=3;i=1001")


def _content(data: ua.DataValue) -> Any:
    return None if data.Value is None else data.Value.Value


def _batches(items: Sequence[_T], most: int) -> Iterator[list[_T]]:
    size = most or len(items)
    return (list(items[i : i + size]) for i in range(0, len(items), size))

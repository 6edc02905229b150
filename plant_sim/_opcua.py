"""The simulated PLC's tags as OPC UA nodes."""

import math
from collections.abc import Mapping

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from plant_sim._server import Tag


class OpcUaServer:
    async def start(self, host: str, port: int, values: Mapping[Tag, float]) -> int:
        server = self._server = Server()
        await server.init()
        server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}")
        server.set_server_name("mpctrack's simulator")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        namespace = await server.register_namespace("urn:mpctrack:simulator")
        self._nodes = {}
        for tag, value in values.items():
            name = f"{tag.role}.{tag.signal}" if tag.signal else tag.role
            node = self._nodes[tag] = await server.nodes.objects.add_variable(
                f"ns={namespace};s={name}", ua.QualifiedName(name, namespace), _variant(tag, value)
            )
            await node.set_writable(tag.is_writable)
        await server.start()
        assert server.bserver is not None
        return server.bserver.port

    async def stop(self) -> None:
        await self._server.stop()

    async def get(self, tag: Tag) -> float:
        data = await self._nodes[tag].read_data_value(raise_on_bad_status=False)
        value = None if data.Value is None else data.Value.Value
        return float(value) if isinstance(value, int | float) else math.nan

    async def put(self, tag: Tag, value: float) -> None:
        quality = StatusCodes.Good if math.isfinite(value) else StatusCodes.BadSensorFailure
        data = ua.DataValue(_variant(tag, value), ua.StatusCode(ua.UInt32(quality)))
        await self._server.write_attribute_value(self._nodes[tag].nodeid, data)

    def address(self, tag: Tag) -> str:
        return self._nodes[tag].nodeid.to_string()


def _variant(tag: Tag, value: float) -> ua.Variant:
    if tag.signal:
        return ua.Variant(value, ua.VariantType.Double)
    if tag.role == "enable":
        return ua.Variant(bool(value), ua.VariantType.Boolean)
    return ua.Variant(int(value), ua.VariantType.UInt16)

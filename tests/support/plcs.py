"""PLCs on loopback that a test can look into, and make misbehave."""

import asyncio
import contextlib
import socket
import socketserver
import struct
import threading

from asyncua import Server, ua


class ModbusDevice:
    """Modbus TCP from the specification, with no pymodbus. Only addresses that are set exist.

    `before(function, start, count)` may wait, or return an exception code.
    """

    def __init__(self, **tables):
        self.tables = {"holding": {}, "input": {}, "coil": {}, "discrete": {}} | tables
        self.holding, self.input = self.tables["holding"], self.tables["input"]
        self.requests, self.writes, self.units, self.resets = [], [], set(), 0
        self.before = lambda *_: None
        device = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                try:
                    while len(head := self.rfile.read(7)) == 7:
                        number, _, length, unit = struct.unpack(">HHHB", head)
                        device.units.add(unit)
                        body = device._answer(self.rfile.read(length - 1))
                        self.wfile.write(
                            struct.pack(">HHHB", number, 0, len(body) + 1, unit) + body
                        )
                except ConnectionError:
                    device.resets += 1

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads = True
        self.url = f"modbus://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, request):
        function, start, count = struct.unpack(">BHH", request[:5])
        values = {5: [int(count > 0)], 6: [count], 22: [0]}.get(function)
        if function == 16:
            values = struct.unpack(f">{count}H", request[6:])
        count = len(values) if values else count
        self.requests.append((function, start, count))
        table = self.tables[
            {1: "coil", 5: "coil", 2: "discrete", 4: "input"}.get(function, "holding")
        ]
        cells = range(start, start + count)
        code = self.before(function, start, count)
        if code := code or (None if table.keys() >= set(cells) else 2):
            return bytes([function | 0x80, code])
        assert function != 22, "refuse a masked write in `before`"
        if values:
            table.update(zip(cells, values, strict=True))
            self.writes.append((start, *values))
            return request[:5]
        if function in (1, 2):
            bits = sum(table[cell] << i for i, cell in enumerate(cells))
            data = bits.to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(f">{count}H", *(table[cell] for cell in cells))
        return bytes([function, len(data)]) + data


@contextlib.asynccontextmanager
async def opc_ua_server(nodes, prepare=None):
    """`nodes` maps a name to (value, type). Each is ns=2;s=NAME, and writable. Gives it a `url`."""
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.register_namespace("urn:test")
    for name, (value, kind) in nodes.items():
        variant = ua.Variant(value, ua.VariantType[kind])
        node = await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", variant)
        await node.set_writable()
    if prepare:
        await prepare(server)
    await server.start()
    try:
        server.url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
        yield server
    finally:
        await asyncio.wait_for(server.stop(), 10)


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]

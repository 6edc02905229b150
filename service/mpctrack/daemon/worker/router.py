"""The socket that plants talk to."""

import zmq
from zmq.utils import z85

from mpctrack.daemon.addresses import Address
from mpctrack.daemon.ipc.heartbeat import LONGEST_SILENCE_SECONDS, Heartbeat
from mpctrack.daemon.limits import MAX_ENVELOPE_BYTES, MAX_ENVELOPE_FRAMES
from mpctrack.daemon.settings import Curve
from mpctrack.daemon.worker.connections import Connections
from mpctrack.daemon.worker.outbox import Outbox
from mpctrack_client.wire import MAX_FRAME_BYTES, encode_failure

Envelope = list[bytes]  # every frame before the body, which the reply must repeat

MAX_BACKLOG = 4096
_HANG_UP_BYTES = 64 * MAX_FRAME_BYTES  # in one frame; past this, libzmq drops the peer

# The backend's methods and plain integers, since pyzmq's wrappers and enums cost more than a solve.
_get, _recv, _send = zmq.backend.Socket.get, zmq.backend.Socket.recv, zmq.backend.Socket.send
_NOW, _NOW_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Router:
    """The descriptors signal only that something changed: ask `waiting` before sleeping."""

    def __init__(
        self,
        listener: int,
        address: Address,
        curve: Curve | None,
        outbox: Outbox,
        heartbeat: Heartbeat,
    ) -> None:
        self._outbox, self._heartbeat = outbox, heartbeat
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16)
        self._socket = self._context.socket(zmq.ROUTER)
        self.gate = None if curve is None else Gate(self._context, curve.clients)
        options: dict[int, int | bytes] = {
            zmq.USE_FD: listener,
            zmq.LINGER: 0,
            zmq.MAXMSGSIZE: _HANG_UP_BYTES,
            zmq.SNDHWM: 4 * MAX_BACKLOG,  # a peer that reads nothing loses the replies past this
            zmq.ROUTER_HANDOVER: 1,  # a plant with a fixed identity may reconnect
            zmq.TCP_KEEPALIVE: 1,
            # Even with no gate, this refuses ZMTP 1.0, which a web page's POST can pass for.
            zmq.ZAP_DOMAIN: b"mpctrack",
            zmq.IPV6: int(":" in address.host),
        }
        if curve is not None:
            options |= {zmq.CURVE_SERVER: 1, zmq.CURVE_SECRETKEY: curve.secret}
        for option, value in options.items():
            self._socket.set(option, value)
        self.connections = Connections(self._socket, outbox)
        self._socket.bind(address.endpoint)

    def fileno(self) -> int:
        return self._socket.fileno()

    def waiting(self) -> bool:
        return bool(_get(self._socket, _EVENTS) & _READABLE)  # type: ignore[operator]

    def receive(self) -> list[tuple[Envelope, bytes]]:
        """Every message that is waiting, oldest first."""
        socket = self._socket
        messages: list[tuple[Envelope, bytes]] = []
        while self.waiting() and len(messages) < MAX_BACKLOG:
            envelope, room = [_recv(socket, _NOW)], MAX_ENVELOPE_BYTES
            while (frame := _recv(socket, _NOW, False)).more:
                room -= len(frame)
                if room < 0 or len(envelope) > MAX_ENVELOPE_FRAMES:
                    self._discard(envelope[0])
                    return messages
                envelope.append(frame.bytes)
            messages.append((envelope, frame.bytes))
        return messages

    def _discard(self, peer: bytes) -> None:
        """libzmq limits only single frames, and gives no other message until this one is read."""
        socket = self._socket
        self._heartbeat.beat(LONGEST_SILENCE_SECONDS)  # slow, but no hang
        while _recv(socket, _NOW, False).more:
            pass
        problem = (
            f"at most {MAX_ENVELOPE_FRAMES} frames, of {MAX_ENVELOPE_BYTES} bytes in all, "
            "may come before a request"
        )
        self.send([peer], encode_failure("too_large", problem))
        self._outbox.refuse("", "too_large")

    def send(self, envelope: Envelope, body: bytes) -> None:
        socket = self._socket
        for frame in envelope:
            _send(socket, frame, _NOW_MORE)
        _send(socket, body, _NOW)


class Gate:
    """Answers libzmq's question, at each CURVE handshake, whether a key is known (ZAP, RFC 27)."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: frozenset[bytes]) -> None:
        self._keys = keys
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        self.admit()  # until a socket has been asked once, its descriptor stays silent

    def fileno(self) -> int:
        return self._socket.fileno()

    def admit(self) -> int:
        """Returns how many were turned away."""
        strangers = 0
        while self._socket.poll(0):
            version, ticket, _, _, _, mechanism, *credentials = self._socket.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(credentials[0]) in self._keys
            self._socket.send_multipart([version, ticket, b"200" if known else b"400", *[b""] * 3])
            strangers += not known
        return strangers

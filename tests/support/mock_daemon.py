"""A scripted ROUTER socket that stands in for the daemon."""

import json
import socket
import threading

import zmq

PLAN_ROWS = 5


def move(request, **extra):
    """A reply whose moves tell where they came from: [k of the request, row of the plan]."""
    plan = [[float(request["k"]), float(row)] for row in range(PLAN_ROWS)]
    reply = {"k": request["k"], "u": plan[0], "status": "optimal", "plan": plan, "solve_us": 1.5}
    return reply | extra


def failure(code, message="as scripted"):
    return {"error": {"code": code, "message": message}}


def silence(request):
    return None


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class MockDaemon:
    """Answers with `answer(request)`: a dict, raw bytes, or None for no reply.

    With `echo_old` set, every earlier reply is sent again before each new one.
    """

    def __init__(self, answer=move, endpoint="tcp://127.0.0.1:*", secret_key=None):
        self.answer = answer
        self.echo_old = False
        self.requests = []
        self.peers = []
        self._sent = []
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        if secret_key:
            self._socket.curve_server, self._socket.curve_secretkey = True, secret_key
        self._socket.bind(endpoint)
        self.endpoint = self._socket.last_endpoint.decode()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self):
        while not self._stop.is_set():
            if not self._socket.poll(5):
                continue
            *envelope, body = self._socket.recv_multipart()
            self.peers.append(envelope[0])
            self.requests.append(json.loads(body))
            if (reply := self.answer(self.requests[-1])) is None:
                continue
            frame = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
            self._sent.append([*envelope, frame])
            for message in self._sent if self.echo_old else self._sent[-1:]:
                self._socket.send_multipart(message)

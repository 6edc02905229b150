"""Both clients against a daemon that is late, absent, frozen or locked."""

import contextlib
import select
import signal
import socket
import threading
import time

import pytest
import zmq.auth

from mpctrack_client import Error, NoPlanError
from tests.support.daemon import wait_until
from tests.support.mock_daemon import MockDaemon, free_endpoint, move, silence

X = [0.0]
SHORT = 0.05


def answered(client):
    """One step's move, if it came from the daemon."""
    with contextlib.suppress(NoPlanError):
        reply = client.step(X)
        return reply if reply.status == "optimal" else None


def test_a_late_reply_is_never_taken_for_a_later_sample(connect, mock):
    client = connect(mock.endpoint, SHORT)
    k = wait_until(lambda: answered(client)).u[0]
    release = threading.Event()
    mock.answer = lambda request: release.wait(30) and move(request)
    late = client.step(X)
    release.set()
    assert (late.status, late.u) == ("playout", [k, 1])
    assert wait_until(lambda: answered(client)).u[0] == mock.requests[-1]["k"] > k + 1


def test_with_no_daemon_a_step_waits_for_its_timeout_and_says_so(connect):
    endpoint = free_endpoint()
    began = time.monotonic()
    with pytest.raises(NoPlanError, match=f"no answer from {endpoint} .*no plan yet"):
        connect(endpoint, SHORT).step(X)
    assert SHORT <= time.monotonic() - began < 5


def test_a_stream_of_signals_neither_stretches_nor_shortens_the_timeout(connect, mock):
    mock.answer = silence
    client, done, main = connect(mock.endpoint, 0.1), threading.Event(), threading.get_ident()
    began = time.monotonic()

    def pester():
        while not done.wait(0.005) and time.monotonic() < began + 10:
            signal.pthread_kill(main, signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    thread = threading.Thread(target=pester)
    thread.start()
    try:
        assert answered(client) is None
        assert 0.1 <= time.monotonic() - began < 5
    finally:
        done.set()
        thread.join()
        signal.signal(signal.SIGUSR1, before)


def test_a_returning_daemon_finds_the_same_client_and_no_backlog(connect):
    with MockDaemon() as first:
        client = connect(first.endpoint, SHORT)
        k = wait_until(lambda: answered(client)).u[0]
    assert [client.step(X).u for _ in range(2)] == [[k, 1], [k, 2]]
    with MockDaemon(endpoint=first.endpoint) as second:
        wait_until(lambda: answered(client))
    assert second.requests[0]["k"] > k + 2


def test_a_frozen_daemon_is_left_at_most_three_requests_on_a_connection(connect, mock):
    mock.answer = silence
    client = connect(mock.endpoint, 0.01)
    wait_until(lambda: answered(client) or len(mock.peers) >= 8)
    assert max(map(mock.peers.count, mock.peers)) <= 3


class Cable:
    """A TCP relay. `cut` makes its connections fall silent while they stay open."""

    def __init__(self, endpoint):
        self._far = ("127.0.0.1", int(endpoint.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._partner, self._dead, self._open = {}, set(), True
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def cut(self):
        self._dead = set(self._partner)

    def close(self):
        self._open = False
        self._thread.join()
        for end in [self._listener, *self._partner]:
            end.close()

    def _relay(self):
        while self._open:
            live = [self._listener, *self._partner.keys() - self._dead]
            for end in select.select(live, [], [], 0.005)[0]:
                if end is self._listener:
                    near, far = end.accept()[0], socket.create_connection(self._far)
                    self._partner |= {near: far, far: near}
                elif end not in self._dead and not self._pass_on(end):
                    self._dead.add(end)

    def _pass_on(self, end):
        with contextlib.suppress(OSError):
            return self._partner[end].send(end.recv(65536))


def test_a_peer_that_vanishes_without_closing_tcp_is_dialled_again(connect, mock):
    with contextlib.closing(Cable(mock.endpoint)) as cable:
        client = connect(cable.endpoint, SHORT)
        wait_until(lambda: answered(client))
        cable.cut()
        assert client.step(X).status == "playout"
        wait_until(lambda: answered(client))
    assert mock.peers[-1] != mock.peers[0]


def make_keys(folder):
    folder.mkdir()
    zmq.auth.create_certificates(folder, "client")
    return zmq.auth.load_certificate(zmq.auth.create_certificates(folder, "server")[1])[1]


def test_only_the_right_keys_reach_a_curve_daemon(connect, tmp_path):
    make_keys(tmp_path / "wrong")
    with MockDaemon(secret_key=make_keys(tmp_path / "right")) as daemon:
        assert answered(connect(daemon.endpoint, SHORT)) is None
        assert answered(connect(daemon.endpoint, SHORT, keys=tmp_path / "wrong")) is None
        assert answered(connect(daemon.endpoint, keys=tmp_path / "right"))
    assert len(daemon.requests) == 1


def test_a_failed_handshake_is_not_the_end(connect, tmp_path):
    with MockDaemon(secret_key=make_keys(tmp_path / "keys")) as locked:
        client = connect(locked.endpoint, SHORT)
        assert answered(client) is None
    with MockDaemon(endpoint=locked.endpoint):
        assert wait_until(lambda: answered(client)).status == "optimal"


@pytest.mark.parametrize("text", [None, "", 'curve\n    public-key = "short"\n'])
@pytest.mark.parametrize("name", ["server.key", "client.key_secret"])
def test_a_missing_or_damaged_key_is_an_error_at_once(connect, tmp_path, name, text):
    make_keys(tmp_path / "keys")
    key = tmp_path / "keys" / name
    key.unlink() if text is None else key.write_text(text)
    with pytest.raises(Error):
        connect(free_endpoint(), keys=key.parent)


@pytest.mark.parametrize(
    ("endpoint", "timeout"),
    [("127.0.0.1:1", 1), ("tcp://127.0.0.1:1", 0), ("tcp://127.0.0.1:1", float("nan"))],
)
def test_a_bad_endpoint_or_timeout_is_an_error_at_once(connect, endpoint, timeout):
    with pytest.raises(Error):
        connect(endpoint, timeout)

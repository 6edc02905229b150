"""Requests that have piled up for one loop."""

from mpctrack.daemon.worker.router import MAX_BACKLOG, Envelope
from mpctrack_client.wire import Request

Asked = tuple[Envelope, Request]


def hold(held: list[Asked], more: list[Asked]) -> list[Asked]:
    """Add to the requests that wait. Returns the oldest, if they had to make room."""
    held += more
    oldest = held[:-MAX_BACKLOG]
    del held[:-MAX_BACKLOG]
    return oldest


def newest_first(backlog: list[Asked], last_k: int) -> list[tuple[int, int, Asked]]:
    """Each with its run and its k. A request without k is the next sample.

    Each k = 0 or `resume` starts a run, but only for its own connection: ZeroMQ takes turns
    among connections, so what an earlier plant left waiting may come after a new one's start.
    """
    ranked: list[tuple[int, int, Asked]] = []
    runs, latest = 0, {0: last_k}  # the highest k of each run
    last: dict[bytes, tuple[int, Request]] = {}  # of each connection, with its run
    for asked in backlog:
        (peer, *_), request = asked
        run, before = last.get(peer, (0, None))
        k = latest[run] + 1 if request.k is None else request.k
        if (request.k == 0 or request.resume) and request != before:
            run = runs = runs + 1
        latest[run], last[peer] = max(latest.get(run, k), k), (run, request)
        ranked.append((run, k, asked))
    return sorted(ranked, key=lambda entry: (-entry[0], -entry[1]))

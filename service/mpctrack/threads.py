"""Keeps the linear algebra of a set-up on one thread.

Its matrices are small. On a busy machine, BLAS threads that wait for one another make it ten times
as slow.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  it brings a BLAS of its own, which must be loaded to be found
from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped]

_pools = cache(ThreadpoolController)  # to find the libraries takes milliseconds
_lock, _limit = threading.Lock(), ExitStack()
_users = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The limit is on the whole process, so the last user to leave lifts it."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_pools().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()

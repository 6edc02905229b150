"""Both clients behind one face, so that one suite holds them to the same behaviour."""

import contextlib
import ctypes
import itertools
import math
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import mpctrack_client
from tests.support.mock_daemon import MockDaemon
from tests.support.system import lacks, needs

C_SOURCE = Path(__file__).parents[2] / "clients" / "c"


@pytest.fixture(scope="session")
def c_build(tmp_path_factory):
    needs("make")
    needs("cc", package="build-essential")
    needs("pkg-config")
    for library, package in ("libzmq", "libzmq3-dev"), ("libcjson", "libcjson-dev"):
        if subprocess.run(["pkg-config", "--exists", library]).returncode:
            lacks(package)
    build = tmp_path_factory.mktemp("c")
    flags = "CFLAGS=-Wall -Wextra -Wpedantic -Werror"
    subprocess.run(["make", "-s", "-C", C_SOURCE, f"BUILD={build}", flags], check=True)
    return build


class CClient:
    """The C library with two inputs, raising what the Python client raises."""

    def __init__(self, build, endpoint, loop=None, timeout=1.0, keys=None):
        self._c = c = ctypes.CDLL(str(build / "libmpctrack.so"), use_errno=True)
        c.mpctrack_open.restype = ctypes.c_void_p
        for function in c.mpctrack_error, c.mpctrack_status_name, c.mpctrack_mode:
            function.restype = ctypes.c_char_p
        sizes = ctypes.c_size_t(2), ctypes.c_double(timeout)
        loop, keys = loop and loop.encode(), keys and bytes(keys)
        self._client = ctypes.c_void_p(c.mpctrack_open(endpoint.encode(), loop, *sizes, keys))
        if not self._client:
            raise mpctrack_client.Error(os.strerror(ctypes.get_errno()))

    def step(self, x=None, *, y=None, applied=None, v=None):
        self._set_v(v)
        function = self._c.mpctrack_step if y is None else self._c.mpctrack_step_y
        values = x if y is None else [math.nan if entry is None else entry for entry in y]
        count = ctypes.c_size_t(len(values))
        return self._call(function, doubles(values), count, applied and doubles(applied))

    def skip(self, *, v=None):
        self._set_v(v)
        return self._call(self._c.mpctrack_skip)

    def close(self):
        self._c.mpctrack_close(self._client)

    def _set_v(self, v):
        if v is not None:
            sizes = map(ctypes.c_size_t, reversed(np.atleast_2d(v).shape))
            if self._c.mpctrack_set_v(self._client, doubles(np.ravel(v)), *sizes):
                error = self._c.mpctrack_error(self._client).decode()
                raise mpctrack_client.RefusedError(*error.split(": ", 1))

    def _alarms(self):
        texts = (ctypes.c_char_p * 3)()
        for index in itertools.count():
            if not self._c.mpctrack_get_alarm(self._client, ctypes.c_size_t(index), texts):
                return
            code, signal, message = (text.decode() for text in texts)
            yield mpctrack_client.Alarm(code, signal or None, message)

    def _call(self, function, *arguments):
        u = doubles([math.nan] * 2)
        status = self._c.mpctrack_status_name(function(self._client, *arguments, u)).decode()
        error = self._c.mpctrack_error(self._client).decode()
        if status == "no-plan":
            raise mpctrack_client.NoPlanError(error)
        if status == "refused":
            raise mpctrack_client.RefusedError(*error.split(": ", 1))
        mode = self._c.mpctrack_mode(self._client).decode()
        return SimpleNamespace(u=list(u), status=status, alarms=list(self._alarms()), mode=mode)


def doubles(values):
    return (ctypes.c_double * len(values))(*values)


@pytest.fixture(params=["python", "c"])
def connect(request):
    build = request.getfixturevalue("c_build") if request.param == "c" else None
    with contextlib.ExitStack() as clients:

        def connect(endpoint, timeout=30, **options):
            if build:
                client = CClient(build, endpoint, timeout=timeout, **options)
            else:
                client = mpctrack_client.Client(endpoint, timeout=timeout, **options)
            return clients.enter_context(contextlib.closing(client))

        yield connect


@pytest.fixture
def mock():
    with MockDaemon() as daemon:
        yield daemon

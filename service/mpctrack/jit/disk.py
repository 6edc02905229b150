"""Keeps machine code on disk, in place of Numba's own cache.

Numba's notices a change only in the file of the function that was called, trusts what it reads,
raises if it cannot write, and does not look in a read-only folder.

Here each function has one file for each signature and processor: a seal, and then the code. The
seal is a digest of the code and of all that it was compiled from, so a stale file and a damaged one
fail the same check, before anything in them is unpickled.
"""

import contextlib
import hashlib
import inspect
import logging
import pickle
import secrets
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from mpctrack.jit.key import digest

_SEAL_BYTES = hashlib.sha256().digest_size


class DiskCache(NullCache):  # type: ignore[misc]
    """`shared` stands for whatever else all compiled functions depend on."""

    def __init__(self, dispatcher: Any, shared: object) -> None:
        self._dispatcher = dispatcher
        self._shared = shared
        self._source = Path(inspect.getfile(dispatcher.py_func)).absolute()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache refreshes the context, which imports a compiler that is not needed.
        rtsys.initialize(context)
        name, key = self._identify(signature)
        for folder in self._folders():
            with contextlib.suppress(Exception):  # whatever is wrong, compiling puts it right
                stored = (folder / name).read_bytes()
                seal, code = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
                if seal == _seal(key, code):
                    return CompileResult._rebuild(context, *pickle.loads(code))
            if _is_writable(folder):
                break
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        name, key = self._identify(signature)
        code = serialize.dumps(result._reduce())
        folder = next(filter(_is_writable, self._folders()), None)
        if folder is None:
            _warn_once("no folder for it is writable")
            return
        try:
            _replace(folder / name, _seal(key, code) + code)
        except OSError as error:
            _warn_once(error.strerror)

    def _identify(self, signature: Any) -> tuple[str, bytes]:
        """The file's name, and the key. An edit keeps the name, so old code does not pile up."""
        arguments, returned = sigutils.normalize_signature(signature)
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        variant = hashlib.sha256(repr((arguments, processor, sys.version_info[:2])).encode())
        function = f"{self._source.stem}.{self._dispatcher.__name__}"
        key = digest(self._dispatcher, arguments, returned, processor, self._shared)
        return f"{function}-{variant.hexdigest()[:16]}.nbi", key

    def _folders(self) -> Iterator[Path]:
        """The places that Numba uses, in its order."""
        home = self._source.parent
        own = f"{home.name}_{hashlib.sha256(bytes(home)).hexdigest()[:16]}"
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, own)
        yield home / "__pycache__"
        yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, own)


def _seal(key: bytes, code: bytes) -> bytes:
    return hashlib.sha256(key + code).digest()


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _replace(path: Path, content: bytes) -> None:
    """All at once, since other processes may be reading or writing it."""
    draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _warn_once(reason: str) -> None:
    logging.getLogger("mpctrack").warning(
        "the compiled solver cannot be kept (%s), so the next start compiles it again; "
        "set NUMBA_CACHE_DIR to a writable folder",
        reason,
    )

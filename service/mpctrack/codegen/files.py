"""From a config to the files of its generated controller."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpctrack.codegen.names import prefix
from mpctrack.codegen.recording import record
from mpctrack.codegen.selftest import selftest
from mpctrack.codegen.source import SIGNATURE, source
from mpctrack.codegen.subject import Subject
from mpctrack.control.design import Design
from mpctrack.errors import Error
from mpctrack.model.config import Config

# Of an input's range. The second is half of 1e-3, since the self-test does not meet every state.
TOLERANCE, SINGLE_TOLERANCE = 1e-5, 5e-4

_LEAST_CAP, _CAP_PER_ROW = 1000, 10  # iterations


class Generated(NamedTuple):
    name: str
    header: Path
    code: Path
    test: Path  # in a folder of its own, so that its `main` is in no build of *.c
    table_bytes: int
    max_iterations: int
    design: Design


def generate(
    config: Config,
    folder: Path,
    reference: Mapping[str, Any] | None = None,
    *,
    name: str | None = None,
    max_iterations: int | None = None,
    single: bool = False,
) -> Generated:
    """Into a folder of one's own. `install` is for a user's."""
    name = prefix(config.name if name is None else name)
    loop = Subject(config, reference, single)
    if max_iterations is None:
        max_iterations = max(_LEAST_CAP, _CAP_PER_ROW * len(loop.design.softened.program.lower))
    written = source(loop, name, max_iterations)
    test = selftest(loop, name, record(loop), SINGLE_TOLERANCE if single else TOLERANCE)
    paths = _paths(folder, name)
    paths[-1].parent.mkdir(parents=True, exist_ok=True)
    for path, text in zip(paths, (written.header, written.code, test), strict=True):
        path.write_text(f"{SIGNATURE}\n{text}", encoding="ascii")
    return Generated(name, *paths, written.table_bytes, max_iterations, loop.design)


def install(made: Generated, folder: Path) -> tuple[Path, Path, Path]:
    """Copy the files, unless that would overwrite any that was not generated."""
    paths = _paths(folder, made.name)
    for path in filter(Path.exists, paths):
        if not (path.is_file() and path.read_bytes().startswith(SIGNATURE.encode())):
            raise Error(f"{path} was not generated, and would be overwritten; choose another --out")
    paths[-1].parent.mkdir(parents=True, exist_ok=True)
    for origin, path in zip((made.header, made.code, made.test), paths, strict=True):
        shutil.copyfile(origin, path)
    return paths


def _paths(folder: Path, name: str) -> tuple[Path, Path, Path]:
    return folder / f"{name}.h", folder / f"{name}.c", folder / "test" / f"{name}_test.c"

"""Translates all that some public functions call."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpctrack.codegen.translate.definitions import Definitions
from mpctrack.codegen.translate.functions import Functions
from mpctrack.codegen.translate.library import REAL_FUNCTIONS
from mpctrack.codegen.translate.storage import Storage, Workspace
from mpctrack.codegen.translate.values import View

Constants = Mapping[str, Mapping[str, Any]]  # by module, and then by name

_LITERAL = re.compile(r"(?<![\w.])(\d+\.\d+(?:e[+-]\d+)?|\d+e[+-]\d+)")
_CALL = re.compile(rf"\b({'|'.join(name for name, _ in REAL_FUNCTIONS.values())})\(")
_LARGEST_SINGLE, _SMALLEST_SINGLE = 1e30, 1e-30  # with room for a product


class Unit(NamedTuple):
    types: str  # for the header; the last is the controller's
    definitions: str
    bodies: list[str]  # of the public functions
    initialisation: list[str]
    table_bytes: int


def outside(pointer: str, *shape: int, writable: bool = False) -> View:
    """An array of doubles that a public function is given."""
    element = "double" if writable else "const double"
    return View(pointer, 0, shape, np.dtype(float), element, hash(pointer))


def translate(
    prefix: str,
    bodies: Sequence[Callable[[Functions], str]],
    workspaces: Sequence[Workspace] = (),
    constants: Constants | None = None,
    *,
    is_single: bool = False,
) -> Unit:
    """Each of `bodies` writes C around its calls. In it, `self` points to a `PREFIX_controller`.

    `constants` replace what modules have under those names.
    """
    variable: set[int] | None = None
    cells: dict[tuple[int, str], Any] = {}
    for _ in range(2):  # the first pass finds what is written
        definitions = Definitions()
        storage = Storage(definitions, prefix, workspaces, variable, cells)
        functions = Functions(definitions, storage, f"{prefix}_controller", constants or {})
        codes = [body(functions) for body in bodies]
        variable = storage.written

    initialisation, members = storage.initialisation(), storage.members()
    used = definitions.used_by(codes + initialisation)
    struct = "".join(f"  {member}\n" for member in members)
    types = [
        *storage.types.used_by([*members, *used.values()]).values(),
        f"typedef struct {{\n{struct}}} {prefix}_controller;",
    ]
    real, width, convert = ("float", 4, _in_single) if is_single else ("double", 8, str)
    sizes = [storage.table_bytes.get(name, (0, 0)) for name in used]
    return Unit(
        types=re.sub(r"(?m)^  real\b", f"  {real}", "\n\n".join(types)),
        definitions=convert("\n\n".join([f"typedef {real} real;", *used.values()])),
        bodies=codes,
        initialisation=[convert(line) for line in initialisation],
        table_bytes=sum(width * reals + others for reals, others in sizes),
    )


def _in_single(code: str) -> str:
    def rounded(match: re.Match[str]) -> str:
        value = min(float(match[0]), _LARGEST_SINGLE)
        return f"{np.float32(value if value >= _SMALLEST_SINGLE else 0)!s}f"

    return _CALL.sub(r"\1f(", _LITERAL.sub(rounded, code))

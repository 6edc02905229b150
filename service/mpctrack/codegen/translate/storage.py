"""Where each array lives: in the controller's struct if anything writes it, and else in flash."""

import dis
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpctrack.codegen.translate.definitions import NAME, Definitions
from mpctrack.codegen.translate.values import Fields, UnsupportedError, View, text

SELF = "self"  # the pointer to the controller

_VARIABLE_TYPES = {"f8": "real", "i8": "int32_t", "u4": "int32_t", "i1": "int8_t", "b1": "int8_t"}


class Workspace(NamedTuple):
    """A named tuple with a struct of its own. Workspaces of one layout can share their code.

    Those of one `group` lie side by side, and the groups of one `union` overlap. A workspace starts
    as zeros.
    """

    value: Any
    fields: tuple[str, ...]  # the arrays that nothing else refers to
    union: str
    group: str


class Storage:
    """`variable` has the owners of the arrays that change, or is None until that is known."""

    def __init__(
        self,
        definitions: Definitions,
        prefix: str,
        workspaces: Iterable[Workspace],
        variable: set[int] | None,
        cells: dict[tuple[int, str], NDArray[Any]],
    ) -> None:
        self._cells = cells  # by object and attribute; the same in every pass
        self._definitions, self._prefix, self._variable = definitions, prefix, variable
        self._workspaces = {id(workspace.value): workspace for workspace in workspaces}
        self._members: dict[int, tuple[str, NDArray[Any]]] = {}
        self._unions: dict[str, dict[str, dict[int, str]]] = {}
        self._constants: dict[int, View] = {}
        self.types = Definitions()  # those that the header needs
        self.written: set[int] = set()
        self.table_bytes: dict[str, tuple[int, int]] = {}  # by name: reals, and other bytes

    def fields(self, value: Any) -> Fields:
        workspace = self._workspaces.get(id(value))
        if workspace is None:
            return Fields(value)
        group = self._unions.setdefault(workspace.union, {}).setdefault(workspace.group, {})
        group.setdefault(id(value), self.struct(value))
        place = f"{workspace.union}.{workspace.group}.part{list(group).index(id(value))}"
        return Fields(value, f"(&{SELF}->{place})")

    def cell(self, holder: Any, name: str) -> View | None:
        """For a number that the object's methods change: an array of one entry in its place."""
        value = getattr(holder, name)
        if not isinstance(value, bool | int | float) or name not in _changing(holder.__class__):
            return None
        cell = self._cells.setdefault((id(holder), name), np.array([value]))
        return self.view(cell, name, Fields(None))

    def struct(self, value: Any) -> str:
        """The C type of a workspace."""
        named = {name: getattr(value, name) for name in self._workspaces[id(value)].fields}
        arrays = {name: field for name, field in named.items() if isinstance(field, np.ndarray)}
        return self._struct("work", {k: v for k, v in arrays.items() if self._is_variable(v)})

    def view(self, array: NDArray[Any], name: str, parent: Fields) -> View:
        name = name.lstrip("_")
        if not self._is_variable(array):
            return self._constant(array, name)
        owner, element = _owner(array), self._element(array.dtype)
        if not array.flags.c_contiguous or owner.dtype != array.dtype:
            raise UnsupportedError(f"{name} is not a contiguous part of one array")
        if parent.pointer and name in self._workspaces[id(parent.value)].fields:
            return View(
                f"{parent.pointer}->{name}", 0, array.shape, array.dtype, element, id(owner)
            )
        if id(owner) not in self._members:
            taken = {member for member, _ in self._members.values()}
            self._members[id(owner)] = name + str(len(taken)) * (name in taken), owner
        pointer = f"{SELF}->{self._members[id(owner)][0]}"
        offset = (array.ctypes.data - owner.ctypes.data) // array.itemsize
        return View(pointer, offset, array.shape, array.dtype, element, id(owner))

    def members(self) -> list[str]:
        """The lines of the controller's struct."""
        lines = self._declarations(dict(self._members.values()))
        for union, groups in self._unions.items():
            lines.append("union {")
            for group, parts in groups.items():
                inner = " ".join(f"{part} part{i};" for i, part in enumerate(parts.values()))
                lines.append(f"  struct {{ {inner} }} {group};")
            lines.append(f"}} {union};")
        return lines

    def initialisation(self) -> list[str]:
        """Statements that give every member the value that its array has now."""
        lines = [f"memset({SELF}, 0, sizeof *{SELF});"]
        for name, array in self._members.values():
            flat = array.ravel("K")
            for field in flat.dtype.names or ():
                lines += [
                    f"{SELF}->{name}[{i}].{field} = {text(flat[field][i].item())};"
                    for i in np.flatnonzero(flat[field])
                ]
            if not flat.dtype.names and flat.any():
                used = np.flatnonzero(flat)
                first, values = used[0], flat[used[0] : used[-1] + 1]
                table = self._constant(values, f"first_{name}").pointer
                loop = f"for (long i = 0; i < {len(values)}; i++)"
                lines.append(f"{loop} {SELF}->{name}[{first} + i] = {table}[i];")
        return lines

    def _is_variable(self, array: NDArray[Any]) -> bool:
        if not array.size:
            return False
        if self._variable is None:  # only a contiguous array can be in a box, and so be written
            return array.flags.c_contiguous and _owner(array).dtype == array.dtype
        return id(_owner(array)) in self._variable or bool(array.dtype.names)

    def _constant(self, array: NDArray[Any], name: str) -> View:
        if id(array) in self._constants:
            return self._constants[id(array)]
        flat, pointer = array.ravel(), "0"
        element = self._element(flat.dtype)
        if flat.size:
            width = 0
            if flat.dtype.kind != "f":
                width = np.min_scalar_type(-1 - int(abs(flat.astype(np.int64)).max())).itemsize
                element = f"int{8 * width}_t"
            rows = table(text(value) for value in flat.tolist())
            code = f"static const {element} {NAME}[{flat.size}] = {{\n{rows}\n}};"
            pointer = self._definitions.add(name, code)
            self.table_bytes[pointer] = (0, width * flat.size) if width else (flat.size, 0)
        view = View(pointer, 0, array.shape, array.dtype, f"const {element}", id(array), flat)
        if flat.base is array or flat is array:  # which keeps its identity from being used again
            self._constants[id(array)] = view
        return view

    def _element(self, dtype: np.dtype[Any]) -> str:
        if dtype.names:
            return self._struct("record", {name: np.zeros((), dtype[name]) for name in dtype.names})
        if dtype.str[1:] not in _VARIABLE_TYPES:
            raise UnsupportedError(f"an array of {dtype}")
        return _VARIABLE_TYPES[dtype.str[1:]]

    def _struct(self, stem: str, arrays: Mapping[str, NDArray[Any]]) -> str:
        body = "".join(f"  {line}\n" for line in self._declarations(arrays))
        return self.types.add(f"{self._prefix}_{stem}", f"typedef struct {{\n{body}}} {NAME};")

    def _declarations(self, arrays: Mapping[str, NDArray[Any]]) -> list[str]:
        lines = []
        for name, array in sorted(arrays.items(), key=lambda item: item[1].nbytes * item[1].ndim):
            if array.dtype.kind == "c" and not array.ndim:
                lines.append(f"real {name}_real, {name}_imag;")
            else:
                size = f"[{array.size}]" if array.ndim else ""
                lines.append(f"{self._element(array.dtype)} {name}{size};")
        return lines


def table(entries: Iterable[str]) -> str:
    """The inside of an initialiser."""
    return textwrap.indent(textwrap.fill(", ".join(entries), 96, break_on_hyphens=False), "  ")


@cache
def _changing(kind: type) -> set[str]:
    """The attributes that a class assigns to after `__init__`."""
    codes = (
        getattr(each, "__code__", None) for name, each in vars(kind).items() if name != "__init__"
    )
    steps = (step for code in codes if code for step in dis.get_instructions(code))
    return {step.argval for step in steps if step.opname == "STORE_ATTR"}


def _owner(array: NDArray[Any]) -> NDArray[Any]:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array

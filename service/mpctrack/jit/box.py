"""Hands a named tuple of arrays to compiled code as one pointer.

Numba's own way is to convert every array at every call, and to pass them all by value to every
function. That would take several times as long as a solve, and a minute to compile. A box is
instead a table of 8-byte words, written once, from which compiled code reads the fields it uses.
"""

import struct
import zlib
from functools import cache
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.arrayobj import make_array, populate_array

T = TypeVar("T")

_WORD = ir.IntType(64)


class Box(int, Generic[T]):
    """The address of the table. In compiled code, `value` has the named tuple's fields.

    A field is an array, a number or another named tuple. Arrays stay shared, so they must be
    contiguous.
    """

    value: T
    _numba_type_: "_Fields"
    _table: Any


def boxed(value: T) -> Box[T]:
    words: list[int] = []
    kind = _fields(("value",), [_lay_out(value, words)])
    table = np.array(words, np.int64)
    box: Box[T] = Box(table.ctypes.data)
    box.value, box._numba_type_, box._table = value, kind, table  # keeps them alive, too
    return box


def _lay_out(value: Any, words: list[int]) -> Any:
    """Append the words of a value, and return its Numba type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("an array in a box must be contiguous")
        words += value.__array_interface__["data"][0], *value.shape
        return _array(value.dtype, value.ndim)
    if isinstance(value, tuple):
        names = value._fields  # type: ignore[attr-defined]
        return _fields(names, [_lay_out(field, words) for field in value])
    if isinstance(value, int | np.integer | np.bool_):
        words.append(int(value))
        return types.boolean if isinstance(value, bool | np.bool_) else types.int64
    parts = [value.real, value.imag] if isinstance(value, complex) else [value]
    words += struct.unpack(f"{len(parts)}q", struct.pack(f"{len(parts)}d", *parts))
    return types.complex128 if isinstance(value, complex) else types.float64


class _Fields(types.Type):  # type: ignore[misc]
    """The Numba type of a pointer into a table."""

    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields, self.places, self.words = dict(fields), {}, 0
        for name, kind in fields:
            self.places[name] = self.words
            if isinstance(kind, types.Array):
                self.words += 1 + kind.ndim
            else:
                self.words += getattr(kind, "words", 2 if kind == types.complex128 else 1)
        super().__init__(f"fields({', '.join(f'{name}: {kind}' for name, kind in fields)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return "fields", (zlib.crc32(self.name.encode()),)  # the name would make long symbols


_KNOWN: dict[tuple[Any, ...], _Fields] = {}


def _fields(names: tuple[str, ...], kinds: list[Any]) -> _Fields:
    """Each type is made once, so its identity stands for it. That is far quicker to hash."""
    key = names, *map(id, kinds)
    if key not in _KNOWN:
        _KNOWN[key] = _Fields(tuple(zip(names, kinds, strict=True)))
    return _KNOWN[key]


@cache
def _array(dtype: np.dtype[Any], ndim: int) -> Any:
    return types.Array(numba.from_dtype(dtype), ndim, "C")


@register_model(_Fields)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Fields) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_Fields)  # type: ignore[untyped-decorator]
def _unbox(kind: _Fields, box: Any, c: Any) -> Any:
    return NativeValue(c.builder.bitcast(c.pyapi.long_as_voidptr(box), _WORD.as_pointer()))


@infer_getattr
class _Typing(AttributeTemplate):  # type: ignore[misc]
    key = _Fields

    def generic_resolve(self, kind: _Fields, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_Fields)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, owner: _Fields, table: Any, name: str) -> Any:
    kind, place = owner.fields[name], owner.places[name]

    def word(offset: int, as_type: Any = _WORD) -> Any:
        address = builder.gep(table, [_WORD(place + offset)], inbounds=True)
        value = builder.load(builder.bitcast(address, as_type.as_pointer()))
        # The table never changes, so a loop need not read it again after each store.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, _Fields):
        return builder.gep(table, [_WORD(place)], inbounds=True)
    if kind == types.boolean:
        return builder.icmp_signed("!=", word(0), _WORD(0))
    if not isinstance(kind, types.Array):
        return word(0, context.get_value_type(kind))
    item = context.get_data_type(kind.dtype)
    shape, strides = (
        [word(1 + axis) for axis in range(kind.ndim)],
        [_WORD(context.get_abi_sizeof(item))],
    )
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = make_array(kind)(context, builder)
    populate_array(array, word(0, item.as_pointer()), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()

"""Evaluates expressions as far as they are known, and gives C for the rest."""

import ast
import builtins
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, EnumMeta
from functools import partial
from types import MethodType, ModuleType
from typing import Any

import numpy as np

from mpctrack.codegen.translate import values
from mpctrack.codegen.translate.storage import Storage
from mpctrack.codegen.translate.values import (
    Bound,
    Complex,
    Fields,
    Number,
    Scalar,
    UnsupportedError,
    View,
    arithmetic,
    cast,
    is_known,
    kind,
)
from mpctrack.jit import Box

_KINDS = {"f": float, "i": int, "u": int, "b": bool}
_LIFTED = ModuleType | Scalar | Complex | View | Fields


class Expressions(ABC):
    def __init__(self, storage: Storage, outer: Mapping[str, Any]) -> None:
        self.storage, self._outer = storage, outer
        self.names: dict[str, Any] = {}

    @abstractmethod
    def call(self, function: Any, arguments: list[Any]) -> Any: ...

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return self.lifted(constant)
            case ast.Name(name):
                return self._named(name)
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self._item(self.value(owner), self.value(index))
            case ast.BinOp(left, op, right):
                return arithmetic(type(op), self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), inner):
                return values.negative(self.value(inner))
            case ast.UnaryOp(ast.Not(), inner):
                return values.negation(self.truth(inner))
            case ast.BoolOp():
                return self._connected(node, only_bools=True)
            case ast.Compare():
                return self._compared(node)
            case ast.IfExp(test, yes, no):
                if is_known(truth := self.truth(test)):
                    return self.value(yes if truth else no)
                return values.choose(truth, self.value(yes), self.value(no))
            case ast.Call(ast.Name("bool"), [inner], []):
                return self.truth(inner)
            case ast.Call(function, arguments, []):
                return self.call(self.value(function), [self.value(item) for item in arguments])
        raise UnsupportedError(f"the expression `{ast.unparse(node)}`")

    def truth(self, node: ast.expr) -> Number:
        if isinstance(node, ast.BoolOp):
            return self._connected(node, only_bools=False)
        return cast(self.value(node), bool)

    def lifted(self, value: Any, name: str = "table", parent: Fields | None = None) -> Any:
        """What a Python object stands for: a box for its contents, and an enum's member for its
        place."""
        if isinstance(value, Enum):
            return list(type(value)).index(value)
        if isinstance(value, MethodType):
            return Bound(value.__func__, self.lifted(value.__self__))
        if isinstance(value, partial):
            return Bound(vars(value)["source"], self.lifted(value.args[0]))
        if isinstance(value, Box):
            value = value.value
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, np.ndarray):
            return self.storage.view(value, name, parent or Fields(None))
        if isinstance(value, tuple):
            is_named = hasattr(value, "_fields")
            return self.storage.fields(value) if is_named else tuple(map(self.lifted, value))
        if isinstance(value, complex):
            return Complex(value.real, value.imag)
        is_object = hasattr(value, "__dict__") and not callable(value)
        return Fields(value) if is_object and not isinstance(value, _LIFTED) else value

    def indexed(self, view: View, index: Any) -> View | None:
        """None if an axis is empty: the code that indexes it can never run.

        Only an index that is known may count from the end.
        """
        indices = index if isinstance(index, tuple) else (index,)
        if len(indices) > len(view.shape) or float in map(kind, indices):
            raise UnsupportedError("an index that is no integer, or one too many")
        for at in indices:
            length, shape = view.shape[0], view.shape[1:]
            if not length:
                return None
            if is_known(at) and not -length <= at < length:
                raise UnsupportedError(f"the index {at} into {length} entries")
            if values.has_effects(at):
                raise UnsupportedError("a call that writes, as an index")
            at = 0 if length == 1 else at
            step = arithmetic(ast.Mult, at % length if is_known(at) else at, math.prod(shape))
            view = replace(view, offset=arithmetic(ast.Add, view.offset, step), shape=shape)
        return view

    def entry(self, view: View, field: str | None = None) -> Any:
        """A number of an array, or a field of a record, as a variable."""
        dtype = view.dtype if field is None else view.dtype[field]
        place = f"{view.pointer}[{values.text(view.offset)}]"
        if field is not None:
            place = f"{view.pointer}->{field}" if view.offset == 0 else f"{place}.{field}"
        if dtype.kind == "c":
            return Complex(Scalar(f"{place}_real", float), Scalar(f"{place}_imag", float))
        return Scalar(place, _KINDS[dtype.kind])

    def _named(self, name: str) -> Any:
        if name in self.names:
            if isinstance(self.names[name], UnsupportedError):
                raise self.names[name]
            return self.names[name]
        if name not in self._outer and not hasattr(builtins, name):
            raise UnsupportedError(f"{name} has no value here")
        return self.lifted(self._outer.get(name, getattr(builtins, name, None)), name.lower())

    def _attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Fields):
            if name == "value" and not hasattr(owner.value, name):
                return owner
            if (cell := self.storage.cell(owner.value, name)) is not None:
                return self._item(cell, 0)
            return self.lifted(getattr(owner.value, name), name, owner)
        if isinstance(owner, ModuleType | EnumMeta):
            return self.lifted(getattr(owner, name), name.lower())
        if isinstance(owner, Complex) and name in ("real", "imag"):
            return getattr(owner, name)
        if isinstance(owner, View) and not owner.shape and name in (owner.dtype.names or ()):
            return self.entry(owner, name)
        if isinstance(owner, View) and name in ("shape", "size"):
            return owner.shape if name == "shape" else math.prod(owner.shape)
        raise UnsupportedError(f"the attribute {name}")

    def _item(self, owner: Any, index: Any) -> Any:
        if isinstance(owner, tuple) and is_known(index):
            return owner[index]
        if not isinstance(owner, View):
            raise UnsupportedError("indexing what is no array")
        if isinstance(index, str):  # as Python must write a record's field
            return self._attribute(owner, index)
        view = self.indexed(owner, index)
        if view is None:
            shape = owner.shape[len(index) if isinstance(index, tuple) else 1 :]
            return replace(owner, shape=(0,) * len(shape)) if shape else _KINDS[owner.dtype.kind]()
        if view.shape or view.dtype.names:
            return view
        if (known := view.known) is not None:
            if is_known(view.offset):
                return known[view.offset].item()  # type: ignore[index]
            if known.tobytes() == known[:1].tobytes() * len(known):
                return known[0].item()
        return self.entry(view)

    def _connected(self, node: ast.BoolOp, only_bools: bool) -> Number:
        is_and, truths = isinstance(node.op, ast.And), []
        for item in node.values:
            truths.append(self.value(item) if only_bools else self.truth(item))
            if kind(truths[-1]) is not bool:
                raise UnsupportedError("`and` or `or` of numbers, outside a test or bool()")
            if truths[-1] is (not is_and):
                break
        return values.connect(is_and, truths)

    def _compared(self, node: ast.Compare) -> Number:
        operands, truths = [self.value(item) for item in (node.left, *node.comparators)], []
        if values.has_effects(*operands[1:-1]):
            raise UnsupportedError("a call that writes, inside a chain of comparisons")
        for op, a, b in zip(node.ops, operands, operands[1:], strict=False):
            truths.append(values.compare(type(op), a, b))
            if truths[-1] is False:
                break
        return values.connect(True, truths)

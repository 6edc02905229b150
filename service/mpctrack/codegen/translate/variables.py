"""Assignment, and a function's local variables."""

import ast
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpctrack.codegen.translate import library, values
from mpctrack.codegen.translate.body import Line, Statement
from mpctrack.codegen.translate.definitions import words
from mpctrack.codegen.translate.expressions import Expressions
from mpctrack.codegen.translate.storage import SELF, Storage
from mpctrack.codegen.translate.values import (
    C_TYPES,
    Complex,
    Fields,
    Scalar,
    UnsupportedError,
    View,
    is_known,
    kind,
)
from mpctrack.jit.algebra import copy, fill

_RESERVED = {
    *"auto case char const default do double enum extern float goto inline int long".split(),  # noqa: SIM905
    *"register restrict short signed sizeof static struct switch typedef union".split(),  # noqa: SIM905
    *("unsigned", "void", "volatile", "real", "labs", "memset", "near", "far", SELF),
    *(name for name, _ in library.REAL_FUNCTIONS.values()),
}


def c_name(name: str) -> str:
    return "count_" if name == "_" else f"{name}_" if name in _RESERVED else name


class Variables(Expressions):
    """Every assignment of a number is written out, even if its value is known and is used instead.
    So the variable is right wherever branches meet."""

    def __init__(self, storage: Storage, outer: Mapping[str, Any], kinds: dict[str, type]) -> None:
        super().__init__(storage, outer)
        self.kinds = kinds  # of the C variables that hold numbers
        self.others: dict[str, str] = {}  # the C types of the rest
        self.out: list[Statement] = []
        self.writes = False  # to anything but its variables
        self.has_widened = False  # a variable, so that earlier reads of it had the wrong type
        self._temporaries = 0

    def declarations(self) -> dict[str, str]:
        return {name: f"{C_TYPES[of]} " for name, of in self.kinds.items()} | self.others

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self.names[name] = self.held(c_name(name), value)
            case ast.Tuple(targets) if isinstance(value, tuple) and len(value) == len(targets):
                if not _is_independent(targets, value):
                    value = self.temporary(value)
                for each, item in zip(targets, value, strict=True):
                    self.assign(each, item)
            case ast.Subscript(owner, ast.Slice(None, None, None)):
                self._overwrite(self.value(owner), value)
            case ast.Subscript(owner, ast.Constant(str(field))):
                self._store(self.value(owner), field, value)
            case ast.Attribute(owner, name) if isinstance(holder := self.value(owner), Fields):
                if (cell := self.storage.cell(holder.value, name)) is None:
                    raise UnsupportedError(f"assigning to {name}, which holds no number")
                self._store(self.indexed(cell, 0), None, value)
            case ast.Subscript(owner, index) if isinstance(array := self.value(owner), View):
                self._store(self.indexed(array, self.value(index)), None, value)
            case ast.Attribute(owner, field) if isinstance(record := self.value(owner), View):
                self._store(record, field, value)
            case _:
                raise UnsupportedError(f"assigning to `{ast.unparse(target)}`")

    def held(self, name: str, value: Any) -> Any:
        """Put a value in a C variable, if it needs one. Returns what then stands for it."""
        if isinstance(value, Complex):
            if any(word.startswith(name) for word in _words(value)):
                value = self.temporary(value)
            real = self.held(f"{name}_real", value.real)
            return Complex(real, self.held(f"{name}_imag", value.imag))
        if isinstance(value, tuple):
            return self.temporary(value)
        if isinstance(value, View) and not (is_known(value.offset) and self._is_fixed(value)):
            while self.others.setdefault(name, f"{value.element} *") != f"{value.element} *":
                name += "_"
            self.out.append(Line(value.address, name, has_effects=False))
            return replace(value, pointer=name, offset=0, known=None)
        if not (isinstance(value, Scalar) or is_known(value)):
            return value
        self.widen(name, kind(value))
        if values.text(value) != name:
            self.out.append(Line(values.text(value), name, values.has_effects(value)))
        return value if is_known(value) else Scalar(name, self.kinds[name])

    def widen(self, name: str, to: type) -> None:
        before = self.kinds.setdefault(name, to)
        self.kinds[name] = values.widest(before, to)
        self.has_widened |= self.kinds[name] is not before

    def temporary(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self.temporary, value))
        return self.held(self.fresh_name(), value)

    def fresh_name(self) -> str:
        self._temporaries += 1
        return f"t{self._temporaries}_"

    def unsettled(self, name: str, value: Any) -> Any:
        """What stands for a Python variable that may have been assigned again."""
        if isinstance(value, Complex):
            return Complex(*(Scalar(f"{c_name(name)}_{part}", float) for part in ("real", "imag")))
        if isinstance(value, Scalar) or is_known(value):
            return Scalar(c_name(name), self.kinds[c_name(name)])
        return UnsupportedError(f"{name} is no number, and depends on the branch or the iteration")

    def _overwrite(self, array: View, value: Any) -> None:
        """array[:] = value"""

        def flat(view: View) -> View:
            return replace(view, shape=(math.prod(view.shape),))

        if not isinstance(value, View):
            result = self.call(fill, [flat(array), values.cast(value, float)])
        elif value.shape == array.shape:
            result = self.call(copy, [flat(value), flat(array)])
        else:
            raise UnsupportedError("assigning an array to one of another shape")
        if result is not None:
            self.out.append(Line(result.text))

    def _is_fixed(self, view: View) -> bool:
        return view.pointer not in self.others

    def _store(self, view: View | None, field: str | None, value: Any) -> None:
        if view is None:
            raise UnreachableError
        if view.shape:
            raise UnsupportedError("assigning to a whole row")
        self.writes = True
        self.storage.written.add(view.owner)
        if isinstance(value, View) and not value.shape and value.dtype == view.dtype:
            self.out.append(Line(f"*({view.address}) = *({value.address})"))
            return
        place = self.entry(view, field)
        pairs = [(place, value)]
        if isinstance(place, Complex):
            value = self.temporary(value if isinstance(value, Complex) else Complex(value, 0.0))
            pairs = [(place.real, value.real), (place.imag, value.imag)]
        for into, number in pairs:
            if values.has_effects(number):
                number = self.temporary(number)
            self.out.append(Line(f"{into.text} = {values.text(values.cast(number, into.kind))}"))


class UnreachableError(Exception):
    """The statement writes to an empty array, so neither it nor the rest of its block can run."""


def _words(value: Any) -> list[str]:
    if isinstance(value, Complex):
        return _words(value.real) + _words(value.imag)
    if isinstance(value, tuple):
        return [word for item in value for word in _words(item)]
    if isinstance(value, View):
        return words(value.address)
    return words(value.text) if isinstance(value, Scalar) else []


def _is_independent(targets: list[ast.expr], items: tuple[Any, ...]) -> bool:
    """Whether assigning one by one gives the same as assigning all at once."""
    for i, target in enumerate(targets):
        later = _words(items[i + 1 :])
        if isinstance(target, ast.Name):
            if any(word.startswith(c_name(target.id)) for word in later):
                return False
        elif later:
            return False
    return True

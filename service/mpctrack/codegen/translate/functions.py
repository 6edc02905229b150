"""Makes a C function for each Python function and each set of arguments that are known."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

from mpctrack.codegen.translate import body, library, values
from mpctrack.codegen.translate.body import Line
from mpctrack.codegen.translate.definitions import NAME, Definitions
from mpctrack.codegen.translate.statements import Statements
from mpctrack.codegen.translate.storage import SELF, Storage
from mpctrack.codegen.translate.values import (
    C_TYPES,
    Bound,
    Complex,
    Fields,
    Scalar,
    UnsupportedError,
    View,
    is_known,
    kind,
    text,
)
from mpctrack.codegen.translate.variables import c_name


def erase(workspace: Any) -> None:
    """Make a `Workspace` all zeros. It is needed before each use of memory that others share."""
    raise TypeError("only generated code has workspaces")


class _Function(NamedTuple):
    name: str
    takes_self: bool
    writes: bool
    results: list[Any]  # of each `return`
    result_type: str


class Functions:
    """`constants` replaces what a module has under a name, by the module's name and that."""

    def __init__(
        self,
        definitions: Definitions,
        storage: Storage,
        self_type: str,
        constants: Mapping[str, Mapping[str, Any]],
    ) -> None:
        self.definitions, self.storage = definitions, storage
        self._self_type, self._constants = self_type, constants
        self._made: dict[Hashable, _Function] = {}

    def call(self, function: Callable[..., Any], *arguments: Any) -> str:
        """C that calls it, or nothing if it would do nothing. Arguments may be Python objects."""
        caller = _Translator(self, {}, {})
        result = caller.call(
            caller.lifted(function), [caller.lifted(argument) for argument in arguments]
        )
        return "" if result is None else text(result)

    def specialised(self, function: FunctionType, arguments: list[Any]) -> _Function:
        owners = [argument.owner for argument in arguments if isinstance(argument, View)]
        key = function, tuple(map(_key, arguments)), tuple(owners)
        if key not in self._made:
            self._made[key] = self._make(function, arguments, len(set(owners)) == len(owners))
        return self._made[key]

    def _make(self, function: FunctionType, arguments: list[Any], is_apart: bool) -> _Function:
        node, first_line = _parsed(function)
        replaced = self._constants.get(function.__module__, {})
        if gone := replaced.keys() - function.__globals__.keys():
            raise UnsupportedError(f"{function.__module__} has no constant {min(gone)} to replace")
        outer = {**function.__globals__, **replaced}
        kinds: dict[str, type] = {}
        while True:
            translator = _Translator(self, outer, kinds)
            try:
                parameters = translator.translate(node, arguments)
            except UnsupportedError as error:
                place = f"{inspect.getfile(function)}:{first_line + translator.line - 1}"
                raise UnsupportedError(f"{error}\n  in {function.__name__}, {place}") from None
            if not translator.has_widened:
                break

        statements = body.pruned(translator.out)
        read, types = set(body.reads(statements)), translator.declarations() | parameters
        # Nothing else reaches the arrays of a function that has no struct.
        is_apart &= SELF not in read and not any(isinstance(a, Fields) for a in arguments)
        listed = [f"{self._self_type} *{SELF}"] * (SELF in read) + [
            f"{types[name]}{'restrict ' * (is_apart and '*' in types[name])}{name}"
            for name in parameters
        ]
        lines = [
            f"static {translator.result_type} {NAME}({', '.join(listed) or 'void'}) {{",
            *(
                f"  {c_type}{name} = {'{0, 0}' if c_type.startswith('tuple') else 0};"
                for name, c_type in types.items()
                if name in read and name not in parameters
            ),
            *(f"  (void){name};" for name in parameters if name not in read),
            *body.lines(statements),
            "}",
        ]
        stem = f"{function.__module__.rpartition('.')[2]}_{function.__name__.lstrip('_')}"
        name = self.definitions.add(stem, "\n".join(lines))
        results = translator.results
        return _Function(name, SELF in read, translator.writes, results, translator.result_type)


class _Translator(Statements):
    def __init__(self, functions: Functions, outer: Mapping[str, Any], kinds: dict[str, type]):
        super().__init__(functions.storage, outer, kinds)
        self._functions = functions
        self.results: list[Any] = []
        self.result_type = "void"

    def translate(self, node: ast.FunctionDef, arguments: list[Any]) -> dict[str, str]:
        """Returns the C type of each parameter, in the order of `_passed`."""
        if len(node.args.args) != len(arguments):
            raise UnsupportedError("a call that leaves out an argument")
        parameters: dict[str, str] = {}
        for parameter, argument in zip(node.args.args, arguments, strict=True):
            self.names[parameter.arg] = self._receive(c_name(parameter.arg), argument, parameters)
        if self.block(node.body) and self.results:
            self.out.append(Line("return 0"))  # only after code that cannot run
        return {
            name: c_type or f"{C_TYPES[self.kinds[name]]} " for name, c_type in parameters.items()
        }

    def leave(self, value: Any) -> None:
        if value is None:
            self.out.append(Line("return"))
            return
        self.results.append(value)
        if not isinstance(value, tuple):
            self.result_type = C_TYPES[values.widest(*map(kind, self.results))]
            self.out.append(Line(f"return {text(value)}"))
            return
        kinds = [kind(item) for item in value]
        if len(value) != 2 or kinds != [kind(item) for item in self.results[0]]:
            raise UnsupportedError("returning other than one number, or a pair of fixed types")
        values.in_any_order(*value)
        members = " ".join(f"{C_TYPES[of]} item{i};" for i, of in enumerate(kinds))
        code = f"typedef struct {{ {members} }} {NAME};"
        self.result_type = self._functions.definitions.add("tuple", code)
        self.out.append(Line(f"return ({self.result_type}){{{', '.join(map(text, value))}}}"))

    def call(self, function: Any, arguments: list[Any]) -> Any:
        if isinstance(function, Bound):
            function, arguments = function.function, [function.first, *arguments]
        function = getattr(function, "py_func", function)
        if function is erase:
            self.writes, pointer = True, arguments[0].pointer
            return Scalar(f"memset({pointer}, 0, sizeof *{pointer})", int, has_effects=True)
        if not isinstance(function, FunctionType):
            return library.call(self._functions.definitions, function, arguments)
        values.in_any_order(*arguments)
        made = self._functions.specialised(function, arguments)
        passed = [SELF] * made.takes_self + [part for a in arguments for part in _passed(a)]
        code, results = f"{made.name}({', '.join(passed)})", made.results
        has_effects = made.writes or values.has_effects(*arguments)
        self.writes |= has_effects
        if not results:
            return Scalar(code, int, has_effects=True) if has_effects else None
        if isinstance(results[0], tuple):
            name = self.fresh_name()
            self.others[name] = f"{made.result_type} "
            self.out.append(Line(code, name, has_effects))
            return tuple(Scalar(f"{name}.item{i}", kind(v)) for i, v in enumerate(results[0]))
        if not has_effects and is_known(results[0]) and len(set(results)) == 1:
            return results[0]
        return Scalar(code, values.widest(*map(kind, results)), has_effects=has_effects)

    def _receive(self, name: str, argument: Any, parameters: dict[str, str]) -> Any:
        if isinstance(argument, Complex):
            real = self._receive(f"{name}_real", argument.real, parameters)
            return Complex(real, self._receive(f"{name}_imag", argument.imag, parameters))
        if isinstance(argument, tuple):
            raise UnsupportedError("a plain tuple as an argument")
        if not list(_passed(argument)):
            return self.held(name, argument)
        if isinstance(argument, Scalar):
            self.widen(name, argument.kind)
            parameters[name] = ""
            return Scalar(name, self.kinds[name])
        if isinstance(argument, Fields):
            parameters[name] = f"{self.storage.struct(argument.value)} *"
            return replace(argument, pointer=name)
        parameters[name] = f"{argument.element} *"
        return replace(argument, pointer=name, offset=0, known=None)


def _passed(argument: Any) -> Iterator[str]:
    """The C arguments. What is known is built into the function instead."""
    if isinstance(argument, Complex):
        yield from (*_passed(argument.real), *_passed(argument.imag))
    elif isinstance(argument, Scalar):
        yield argument.text
    elif isinstance(argument, Fields) and argument.pointer:
        yield argument.pointer
    elif isinstance(argument, View):
        is_constant = argument.known is not None and is_known(argument.offset)
        if not is_constant and 0 not in argument.shape:
            yield argument.address


def _key(argument: Any) -> Hashable:
    if isinstance(argument, Complex):
        return _key(argument.real), _key(argument.imag)
    if isinstance(argument, Fields):
        return id(argument.value)
    if isinstance(argument, View):
        place = None if list(_passed(argument)) else argument.address
        return argument.shape, argument.element, place
    return argument.kind if isinstance(argument, Scalar) else repr(argument)


@cache
def _parsed(function: FunctionType) -> tuple[ast.FunctionDef, int]:
    lines, first = inspect.getsourcelines(function)
    node = ast.parse(textwrap.dedent("".join(lines))).body[0]
    assert isinstance(node, ast.FunctionDef)
    return node, first

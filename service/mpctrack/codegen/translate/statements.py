"""Control flow."""

import ast
from collections.abc import Sequence
from functools import cache
from typing import Any

from mpctrack.codegen.translate import values
from mpctrack.codegen.translate.body import Compound, Line, Statement
from mpctrack.codegen.translate.values import Scalar, UnsupportedError, is_known, text
from mpctrack.codegen.translate.variables import UnreachableError, Variables, c_name


class Statements(Variables):
    line = 0  # the one being translated

    def leave(self, value: Any) -> None:
        """Write a `return`."""
        raise NotImplementedError

    def block(self, statements: Sequence[ast.stmt]) -> bool:
        """Returns whether control can come out at its end."""
        for statement in statements:
            self.line = statement.lineno
            try:
                if not self._statement(statement):
                    return False
            except UnreachableError:
                break
        return True

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(ast.Call() as call):
                if values.has_effects(result := self.value(call)):
                    self.out.append(Line(result.text))
            case ast.Assign(targets, source):
                value = self.value(source)
                value = self.temporary(value) if len(targets) > 1 else value
                for target in targets:
                    self.assign(target, value)
            case ast.AnnAssign(target, _, ast.expr() as source):
                self.assign(target, self.value(source))
            case ast.AugAssign(target, op, source):
                self.assign(target, values.arithmetic(type(op), *map(self.value, (target, source))))
            case ast.If(test, yes, no):
                return self._branch(self.truth(test), yes, no)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits, []), body, []):
                self._count(name, [self.value(limit) for limit in limits], body)
            case ast.For(target, source, body, []):
                return self._unroll(target, self.value(source), body)
            case ast.While(test, body, []):
                return self._repeat(test, body)
            case ast.Return(result):
                self.leave(result and self.value(result))
                return False
            case ast.Break() | ast.Continue():
                self.out.append(Line(type(node).__name__.lower()))
                return False
            case _:
                raise UnsupportedError(f"the statement `{ast.unparse(node).splitlines()[0]}`")
        return True

    def _apart(self, body: Sequence[ast.stmt]) -> tuple[list[Statement], dict[str, Any] | None]:
        """A block's C, and the names at its end, if it gets there."""
        out, names = self.out, self.names
        self.out, self.names = [], dict(names)
        ends = self.block(body)
        result = self.out, self.names if ends else None
        self.out, self.names = out, names
        return result

    def _branch(self, test: values.Number, yes: list[ast.stmt], no: list[ast.stmt]) -> bool:
        if is_known(test):
            return self.block(yes if test else no)
        (first, one), (second, other) = self._apart(yes), self._apart(no)
        self.out.append(Compound(f"if ({text(test)})", first, second, values.has_effects(test)))
        self.names = dict(one or other or {})
        if one is not None and other is not None:
            for name, value in (one | other).items():
                if one.get(name) is not other.get(name):
                    self.names[name] = self.unsettled(name, value)
        return one is not None or other is not None

    def _count(self, name: str, limits: list[Any], body: list[ast.stmt]) -> None:
        start, stop, step = [0, *limits, 1] if len(limits) == 1 else [*limits, 1][:3]
        if not is_known(step) or name in _assigned(body):
            raise UnsupportedError("a loop whose step is not known, or that sets its own counter")
        if is_known(start) and is_known(stop) and not range(start, stop, step):
            return
        if isinstance(stop, Scalar) and (not stop.text.isidentifier() or _assigned(body)):
            stop = self.temporary(stop)
        counter = c_name(name)
        self.kinds.setdefault(counter, int)
        self._unsettle(body)
        self.names[name] = Scalar(counter, int)
        test = f"{counter} {'<' if step > 0 else '>'} {text(stop)}"
        advance = {1: "++", -1: "--"}.get(step, f" += {step}")
        head = f"for ({counter} = {text(start)}; {test}; {counter}{advance})"
        self._loop(head, body, values.has_effects(start))
        self.names[name] = UnsupportedError(f"the counter {name} is read after its loop")

    def _repeat(self, test: ast.expr, body: list[ast.stmt]) -> bool:
        self._unsettle(body)
        if (truth := self.truth(test)) is not False:
            self._loop(f"while ({text(truth)})", body, has_effects=True)
        return truth is not True or any(isinstance(node, ast.Break) for node in _nodes(body))

    def _loop(self, head: str, body: list[ast.stmt], has_effects: bool) -> None:
        inner, names = self._apart(body)
        self.out.append(Compound(head, inner, has_effects=has_effects))
        for name in _assigned(body) & (names or {}).keys() - self.names.keys():
            self.names[name] = self.unsettled(name, (names or {})[name])

    def _unroll(self, target: ast.expr, items: Any, body: list[ast.stmt]) -> bool:
        jumps = any(isinstance(node, ast.Break | ast.Continue) for node in _nodes(body))
        if not isinstance(items, tuple) or jumps:
            raise UnsupportedError("a loop over no range, or over a tuple with break or continue")
        for item in items:
            self.assign(target, item)
            if not self.block(body):
                return False
        return True

    def _unsettle(self, body: list[ast.stmt]) -> None:
        for name in _assigned(body) & self.names.keys():
            self.names[name] = self.unsettled(name, self.names[name])


def _nodes(body: list[ast.stmt]) -> list[ast.AST]:
    return [node for statement in body for node in ast.walk(statement)]


def _assigned(body: list[ast.stmt]) -> set[str]:
    return {name for statement in body for name in _assigned_in(statement)}


@cache
def _assigned_in(statement: ast.stmt) -> list[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]

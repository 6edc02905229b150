"""Two contracts for import-linter, named in pyproject.toml."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import find_spec
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output


class _Listing(Contract):
    def check(self, graph, verbose):
        faults = list(self.faults(graph))
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault)


class NoCycles(_Listing):
    """Counts imports inside functions and those for type checking too."""

    def faults(self, graph):
        imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            yield " -> ".join(reversed(error.args[1]))


class NoImportsByName(_Listing):
    """A module that is imported or run by its name in a string is missing from the graph."""

    allowed = fields.SetField(subfield=fields.StringField())

    def faults(self, graph):
        for root in self.session_options["root_packages"]:
            folder = Path(find_spec(root).origin).parent
            for path in folder.rglob("*.py"):
                name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
                if name.removesuffix(".__init__") not in self.allowed:
                    for node in ast.walk(ast.parse(path.read_bytes())):
                        if _hides_an_import(node, graph.modules):
                            yield f"{path}:{node.lineno}: {ast.unparse(node)}"


def _hides_an_import(node, modules):
    match node:
        case ast.Call(ast.Name(called) | ast.Attribute(attr=called), [first, *_]):
            is_outside = isinstance(first, ast.Constant) and "mpctrack" not in str(first.value)
            return called in ("import_module", "__import__", "run_module") and not is_outside
        case ast.Constant(str(text)):
            return "." in text and text in modules
    return False

"""Solvers of parametric programs. They know nothing of control."""

from importlib import import_module

from mpctrack.errors import ConfigError
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.base import Prepared
from mpctrack.solvers.reduction import split

_MODULES = {
    "active-set": "active_set",
    "clarabel": "clarabel_adapter",
    "ecos": "ecos_adapter",
    "osqp": "osqp_adapter",
}
_FIELD = "controller.solver"

# In variables of the largest block. docs/performance.md has the measurements.
_CROSSOVER = 2500
_LARGEST_DENSE = 6000


def choose(name: str, program: ParametricProgram) -> str:
    """Resolve `auto`, and refuse a solver that cannot solve the program."""
    largest = max(len(part.variables) for part in split(program))
    if name == "auto":
        return "active-set" if largest <= _CROSSOVER else "clarabel"
    if name == "osqp" and program.cones:
        raise ConfigError(
            f'{_FIELD}: "osqp" cannot solve the cone constraints of hmpc; '
            'use "auto", "active-set", "ecos" or "clarabel"',
            _FIELD,
        )
    if name in ("active-set", "osqp") and largest > _LARGEST_DENSE:
        raise ConfigError(
            f'{_FIELD}: "{name}" works on dense matrices of at most {_LARGEST_DENSE} coupled '
            f'variables, and this problem has {largest}; use "auto" or "clarabel"',
            _FIELD,
        )
    return name


def prepare(name: str, program: ParametricProgram) -> Prepared:
    """Do all the set-up that does not belong to one loop."""
    try:
        module = import_module(f"{__name__}.{_MODULES[name]}")
    except ImportError as error:
        raise ConfigError(
            f'{_FIELD}: "{name}" is not installed ({error}); run `pip install {name}`, '
            'or use "auto"',
            _FIELD,
        ) from error
    prepared: Prepared = module.prepare(program)
    return prepared

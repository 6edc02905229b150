"""Solvers of parametric programs. They know nothing of control."""

import math

import numpy as np

from mpctrack.errors import ConfigError
from mpctrack.model.program import ParametricProgram
from mpctrack.solvers.qp.base import Prepared
from mpctrack.solvers.qp.reduction import Part, split

_FIELD = "controller.solver"

# The dense kernel's steps are the faster at any size that fits in memory, but its set-up grows with
# the cube of each block's variables. A sparse step grows with the program's entries. At this ratio
# of the two, the set-up takes as long as some hundreds of sparse steps (docs/performance.md).
_CROSSOVER = 1e6
_SPARSE_STEP = 2e-5  # seconds for each entry, with room for a hard step on a slow machine
# In variables of one block. Set-up then takes about 1 GB, and about 2 GB.
_LARGEST_AUTOMATIC, _LARGEST_DENSE = 4000, 6000
_DEFINED_PER_FREE = 6  # more variables than that are a dead time, or a plant with few inputs


def choose(
    name: str, program: ParametricProgram, *, patience: float = 1.0, deadline: float = math.inf
) -> str:
    """Resolve `auto`, and refuse a solver that cannot solve the program.

    `auto` is the kernel, unless that does not fit, or is slow to set up while a sparse solver would
    meet the `deadline` too. `patience` is a factor on the set-up that is worth waiting for.
    """
    blocks = [_size(program, part) for part in split(program)]
    largest = max(blocks)
    if name == "auto":
        entries = program.cost.nnz + program.equalities.nnz + program.rows.nnz
        pays = sum(size**3 for size in blocks) <= _CROSSOVER * entries * patience
        is_needed = _SPARSE_STEP * entries > deadline
        if largest <= (_LARGEST_DENSE if is_needed else _LARGEST_AUTOMATIC * pays):
            return "active-set"
        return "clarabel" if program.cones else "piqp"
    if name in ("osqp", "piqp") and program.cones:
        raise ConfigError(
            f'{_FIELD}: "{name}" cannot solve the cone constraints of hmpc; '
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


def _size(program: ParametricProgram, part: Part) -> int:
    """A block's variables. The recursion makes those that it defines cheaper, but not free."""
    every = len(part.variables)
    free = int(np.sum(~program.recursion.defined[part.variables]))
    return max(min(every, _DEFINED_PER_FREE * free), math.isqrt(every * free))


def prepare(name: str, program: ParametricProgram) -> Prepared:
    """Do all the set-up that does not belong to one loop. A library is imported only if used."""
    try:
        if name == "clarabel":
            from mpctrack.solvers.qp.clarabel_adapter import prepare
        elif name == "piqp":
            from mpctrack.solvers.qp.piqp_adapter import prepare
        elif name == "ecos":
            from mpctrack.solvers.qp.ecos_adapter import prepare
        elif name == "osqp":
            from mpctrack.solvers.qp.osqp_adapter import prepare
        else:
            from mpctrack.solvers.qp.active_set import prepare
    except ImportError as error:
        raise ConfigError(
            f'{_FIELD}: "{name}" is not installed ({error}); run `pip install {name}`, '
            'or use "auto"',
            _FIELD,
        ) from error
    return prepare(program)

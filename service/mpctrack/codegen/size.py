"""Says what to change when generated code is too large for a small part."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpctrack.control.design import Design
from mpctrack.errors import ConfigError
from mpctrack.solvers.qp.reduction import reduce

SMALL_PART = 256_000  # bytes of flash

_CODE = 50_000  # bytes, about
_SHORTEST_HORIZON = 3


def advice(design: Design, table_bytes: int) -> str | None:
    """None if it fits. Otherwise the least change that makes it, found by trying."""
    if table_bytes + _CODE <= SMALL_PART:
        return None
    config, scale = design.config, table_bytes / _entries(design)
    found = f"it will not fit a part with {SMALL_PART // 1000} KB of flash"
    for changes in _smaller(config.tuning.N, config.tuning.lookahead):
        tuning = replace(config.tuning, **changes)  # type: ignore[arg-type]
        try:
            size = scale * _entries(Design(replace(config, tuning=tuning), design.demand))
        except ConfigError:
            continue
        if size + _CODE <= SMALL_PART:
            keys = " and ".join(f"{key} = {value}" for key, value in changes.items())
            variant = ":".join(f"{key}={value}" for key, value in changes.items())
            return (
                f"{found}. With {keys} in [controller], the tables take about "
                f"{size / 1000:.0f} KB; `mpctrack simulate CONFIG --compare N={config.tuning.N} "
                f"--compare {variant}` shows what that costs"
            )
    depth = int(design.system.augmented.model.depths.sum())
    return (
        f"{found}, at any horizon. Its model has {design.system.n} states, of which {depth} hold "
        "past inputs: lengthen plant.dt, drop limits that cannot be met, or try --single"
    )


def _smaller(N: int, lookahead: int) -> Iterator[dict[str, int]]:
    none = {"lookahead": 0} if lookahead else {}
    if none:
        yield none
    while (N := 2 * N // 3) >= _SHORTEST_HORIZON:
        yield {"N": N} | none


def _entries(design: Design) -> int:
    """Of the tables that grow with the problem."""
    problems = [each for each in (design.stated, design.softened, design.detour) if each]
    blocks = [block for problem in problems for block in reduce(problem.program)]
    fields = [
        field for each in (*blocks, *(each.constraints for each in problems)) for field in each
    ]
    return sum(field.size for field in fields if isinstance(field, np.ndarray))

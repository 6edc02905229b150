"""Keeps records in a loop's memory by the names of their fields, which may come and go."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_columns(records: NDArray[Any]) -> dict[str, list[float]]:
    table = records.view(float).reshape(len(records), -1)
    return dict(zip(records.dtype.names or (), table.T.tolist(), strict=True))


def from_columns(columns: Mapping[str, Any], records: NDArray[Any]) -> None:
    """As far as they fit."""
    for name in records.dtype.names or ():
        if len(columns.get(name, ())) == len(records):
            records[name] = np.nan_to_num(np.array(columns[name], float))

"""Replaces the names of matrix files in a config by their contents."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpctrack.faults import Fault, dotted, listed, shown
from mpctrack.model.arrays import Array
from mpctrack.tables import matrix_binary, matrix_text
from mpctrack.tables.text import TABLE_SUFFIXES, read_bytes

# The axes of each array, in the sizes of model/config.py, v for measured disturbances
# and w for bounded ones. One letter is a vector.
_AXES = {
    "plant": {"A": "nn", "B": "nm", "x_op": "n", "u_op": "m", "dead_time": "m"}
    | {"C": "pn", "D": "pm", "y_op": "p", "Bv": "nv", "Dv": "pv", "v_op": "v"},
    "limits": dict.fromkeys(("x_min", "x_max", "x_margin"), "n")
    | dict.fromkeys(("u_min", "u_max", "du_max"), "m")
    | dict.fromkeys(("y_min", "y_max", "y_margin"), "p")
    | {"E": "cn", "F": "cm", "lower": "c", "upper": "c"},
    "controller": dict.fromkeys(("Q", "T", "Th"), "nn")
    | dict.fromkeys(("R", "S", "Sh", "Rdu"), "mm")
    | dict.fromkeys(("Qy", "Ty"), "pp"),
    "estimator": {"C": "rn", "Bd": "nq", "Cd": "rq", "disturbance_std": "q"}
    | dict.fromkeys(("measurement_std", "y_op"), "r")
    | dict.fromkeys(("process_std", "initial_std"), "n"),
    "robust": {"G": "nw", "w_max": "w"},
}
_NAMED = {"n": ("states", "x"), "m": ("inputs", "u"), "p": ("outputs", "y"), "v": ("measured", "v")}


def inlined(document: object, folder: Path) -> object:
    """Also flattens the rows and columns that NumPy and MATLAB use for vectors."""
    if not isinstance(document, Mapping):
        return document
    tables = {k: dict(v) for k, v in document.items() if k in _AXES and isinstance(v, Mapping)}
    plant = tables.get("plant", {})
    names = {axis: _names(plant.get(key)) for axis, (key, _) in _NAMED.items()}
    sizes = {axis: len(given) for axis, given in names.items() if given}
    labels = {axis: names[axis] or letter for axis, (_, letter) in _NAMED.items()}
    slots = [
        (table, key, axes)
        for table in _AXES
        for key, axes in _AXES[table].items()
        if key in tables.get(table, {})
    ]
    # Inline values come first: their sizes settle how a file with decimal commas is read.
    for table, key, axes in sorted(slots, key=lambda slot: _is_file(tables[slot[0]][slot[1]])):
        value, may_be_flat = tables[table][key], len(axes) == 1 or table == "controller"
        if _is_file(value):
            try:
                value = _read(folder / value, key, axes, _shapes(axes, sizes, may_be_flat), labels)
            except Fault as fault:
                raise Fault(f"{table}.{key}", f"names {os.fspath(value)!r}: {fault}") from None
            value = value.item() if value.size == 1 else value
        if may_be_flat and isinstance(value, np.ndarray) and value.ndim == 2 and 1 in value.shape:
            value = np.asarray(value).ravel()
        tables[table][key] = value
        shape = _shape(value)
        if len(shape) == len(axes) or (may_be_flat and shape):
            sizes = dict(zip(axes, shape, strict=False)) | sizes
    if isinstance(look_ups := plant.get("tables"), Mapping):
        plant["tables"] = {
            name: _look_up(name, folder, value) if _is_file(value) else value
            for name, value in look_ups.items()
        }
    return {**document, **tables}


def _look_up(name: str, folder: Path, file: str) -> dict[str, list[float]]:
    """From two columns, or from two rows that are longer than that."""
    try:
        table = _read(folder / file, str(name), "xy", [(None, 2), (2, None)], {})
        if table.ndim != 2 or 2 not in table.shape:
            raise Fault(None, "has another shape; give two columns, the argument and the value")
    except Fault as fault:
        field = dotted("plant", "tables", str(name))
        raise Fault(field, f"names {os.fspath(file)!r}: {fault}") from None
    x, y = table.T if table.shape[1] == 2 else table
    return {"x": x.tolist(), "y": y.tolist()}


def _is_file(value: object) -> bool:
    """Other text, such as a number in quotes, is left for the schema to refuse."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and Path(value).suffix[1:2].isalpha()
    )


def _names(value: Any) -> list[str] | None:
    is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    return list(value) if is_list else None


def _shape(value: object) -> tuple[int, ...]:
    if isinstance(value, list | tuple) and value:
        return (len(value), len(value[0])) if isinstance(value[0], list) else (len(value),)
    return value.shape if isinstance(value, np.ndarray) else ()


def _shapes(axes: str, sizes: dict[str, int], may_be_flat: bool) -> list[matrix_text.Shape]:
    first, last = sizes.get(axes[0]), sizes.get(axes[-1])
    shapes: list[matrix_text.Shape] = []
    if len(axes) == 2:
        shapes += [(2, 2), (1, 1)] if axes[0] == axes[1] and first is None else [(first, last)]
    if first is not None and may_be_flat:
        shapes += [(first, 1), (1, first), (1, 1)]
    return shapes


def _read(
    path: Path,
    key: str,
    axes: str,
    shapes: list[matrix_text.Shape],
    names: Mapping[str, Sequence[str] | str],
) -> Array:
    suffix = path.suffix.lower()
    if suffix in matrix_binary.SUFFIXES:
        return matrix_binary.read_matrix(read_bytes(path), suffix, key)
    if suffix in TABLE_SUFFIXES:
        rows, columns = names.get(axes[0]), names.get(axes[-1])
        return matrix_text.read_matrix(read_bytes(path), key, shapes, rows, columns)
    kinds = listed(TABLE_SUFFIXES + matrix_binary.SUFFIXES)
    raise Fault(None, f"is of the unknown kind {shown(suffix)}; save it as one of {kinds}")

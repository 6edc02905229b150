"""Reads a matrix from a NumPy or MATLAB file. Nothing in the file is ever run."""

import io
import math
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpctrack.caps import MAX_FILE_BYTES, MAX_VALUES
from mpctrack.faults import Fault, listed, shown
from mpctrack.model.arrays import Array

_HOW_TO_SAVE = {".npy": "numpy.save", ".npz": "numpy.savez", ".mat": "save(..., '-v7')"}
SUFFIXES = tuple(_HOW_TO_SAVE)
_OBJECT = "None"  # SciPy's name for every object, such as a model, a table or a "string"


def read_matrix(data: bytes, suffix: str, key: str) -> Array:
    """From a file with several variables, the one named like `key`."""
    remedy = f"save a plain array of real numbers with {_HOW_TO_SAVE[suffix]}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = _from_matlab(data, key) if suffix == ".mat" else _from_numpy(data, key)
    except Fault:
        raise
    except Exception:  # these readers raise nearly every kind of error on a damaged file
        raise Fault(None, f"is damaged, or in a form that is not supported; {remedy}") from None
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf" or value.ndim > 2:
        raise Fault(None, f"does not hold a real matrix; {remedy}")
    with np.errstate(over="ignore"):
        return np.asarray(value, dtype=float)


def _from_numpy(data: bytes, key: str) -> Any:
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {member.filename.removesuffix(".npy"): member for member in archive.filelist}
            with archive.open(members[_pick(list(members), key)]) as member:
                data = member.read(MAX_FILE_BYTES)
    return np.load(io.BytesIO(data), allow_pickle=False)


def _from_matlab(data: bytes, key: str) -> Any:
    from scipy.io import matlab  # slow to import, and seldom needed

    if data.startswith(b"MATLAB 7.3"):
        raise Fault(None, "is in MATLAB's 7.3 format; save it again with save(..., '-v7')")
    file: Any = io.BytesIO(data)  # the stubs admit only paths
    if matlab.matfile_version(file)[0] == 0:
        parts = {name: file for name, _, _ in matlab.whosmat(file)}
    else:  # each apart, since `whosmat` fails on a whole file for one object in it
        parts = {name: part for name, part in matlab.varmats_from_mat(file) if name}
    if parts.pop(_OBJECT, None):
        if not parts:
            remedy = f"save the matrix itself as {key}; ssdata takes it out of a model"
            raise Fault(None, f"holds only MATLAB objects; {remedy}")
        name = _pick(list(parts), key, may_guess=False)  # the one meant may be the object
    else:
        name = _pick(list(parts), key)
    shapes = {variable: shape for variable, shape, _ in matlab.whosmat(parts[name])}
    if math.prod(shapes[name]) > MAX_VALUES:
        raise Fault(None, f"is too large; keep to {MAX_VALUES:,} values")
    value: Any = matlab.loadmat(parts[name], variable_names=[name])[name]
    return value.toarray() if hasattr(value, "toarray") else value


def _pick(names: Sequence[str], key: str, may_guess: bool = True) -> str:
    alike = [name for name in names if name.casefold() == key.casefold()]
    # A model file that holds only A has lost its B; A would fit its shape, and be wrong.
    only = names if may_guess and "A" not in names else []
    for candidates in ([key] if key in names else [], alike, only):
        if len(candidates) == 1:
            return candidates[0]
    held = listed([shown(name) for name in names]) or "nothing"
    raise Fault(None, f"has no variable {key!r}, but holds {held}; save the matrix as {key}")

"""The translator on small functions, whose C must do what Python does with them."""

import ctypes
import math
from typing import NamedTuple

import numpy as np
import pytest

from mpctrack.codegen.translate.unit import outside, translate
from mpctrack.codegen.translate.values import UnsupportedError
from mpctrack.jit import algebra
from tests.support.generated import STRICT, compile_c

accumulate, dot = algebra.accumulate.py_func, algebra.dot.py_func


class Data(NamedTuple):
    table: np.ndarray
    twin: np.ndarray
    memory: np.ndarray
    nothing: np.ndarray
    is_on: bool


def data():
    table = np.arange(15.0).reshape(5, 3) - 4.25
    return Data(table, table.copy(), np.array([0.0, 2.5, 0.0]), np.zeros(0), False)


def swaps_and_chains(d, x, out):
    a, b = x[0], x[1]
    for _ in range(3):
        a, b = b, a - b
    out[0], out[1] = a, b
    out[0], out[1] = out[1], out[0]
    out[2] = a = out[2] + out[0] - (b - a) / (a * b)
    out[3] = a + x[-1] ** 2 - -x[2]


def values_known_on_only_one_path(d, x, out):
    best, total, first = -1, 0, 7.0
    for i in range(len(x) - 1, -1, -1):
        if x[i] < 0:
            continue
        if best < 0:
            first = x[i]
        best = i
        total += 0.5
    while True:
        total += 1
        if total > 3:
            break
    out[0], out[1], out[2], out[3] = best, total, first, (best + 8) // 3 + (best + 8) % 3 / 2


def _bump(d):
    d.memory[0] += 1
    return d.memory[0] > 2


def calls_that_write(d, x, out):
    unused = _bump(d)  # noqa: F841
    out[0] = _bump(d) and d.is_on
    out[1] = d.is_on and _bump(d)
    out[2] = x[0] > 0 or _bump(d)
    out[3] = d.memory[0] + d.memory[1]


def nan_and_infinity(d, x, out):
    out[0], out[1] = max(x[0], x[1]), min(x[0], x[1], 1)
    out[2] = 1.0 if not 0 < x[0] < math.inf else 2.0
    out[3] = math.isnan(x[1]) + math.isfinite(x[0])


def _ends(row):
    return row[0], row[-1]


def rows_and_complex_numbers(d, x, out):
    turn = complex(x[0], x[1])
    for _ in range(2):
        turn = turn * complex(0.6, 0.8)
    row = d.table[1 if x[0] > 0 else 3]
    low, high = _ends(row)
    out[0], out[1] = turn.real + low, turn.imag * high
    d.memory[1] = dot(d.twin[2], d.memory, 3)
    accumulate(d.memory, -1.0, x, d.table, 4)
    out[2], out[3] = d.memory[1], dot(d.nothing, d.nothing, len(d.nothing))


FUNCTIONS = [
    swaps_and_chains,
    values_known_on_only_one_path,
    calls_that_write,
    nan_and_infinity,
    rows_and_complex_numbers,
]


def translated(*functions):
    state, arrays = data(), (outside("x", 5), outside("out", 4, writable=True))
    return translate("test", [lambda c, f=f: c.call(f, state, *arrays) for f in functions])


def test_the_c_does_what_python_does(tmp_path):
    unit = translated(*FUNCTIONS)
    head = "void f{}(const double *x, double *out) {{ test_controller c, *self = &c;"
    start = "\n".join(unit.initialisation)
    parts = [f"#include <{name}.h>" for name in ("math", "stdint", "string")]
    parts += [unit.types, unit.definitions]
    parts += [f"{head.format(i)}\n{start}\n{call}; }}" for i, call in enumerate(unit.bodies)]
    (tmp_path / "test.c").write_text("\n".join(parts))
    compile_c(*STRICT, "-shared", "-fPIC", tmp_path / "test.c", "-o", tmp_path / "test.so")
    library, rng = ctypes.CDLL(str(tmp_path / "test.so")), np.random.default_rng(0)
    for i, function in enumerate(FUNCTIONS):
        for x in rng.normal(size=(30, 5)):
            if function is nan_and_infinity:
                x = rng.choice([np.nan, np.inf, -1.0, 0.5], 5)
            ours, theirs = np.ones(4), np.ones(4)
            library[f"f{i}"](*(ctypes.c_void_p(each.ctypes.data) for each in (x, ours)))
            function(data(), x, theirs)
            np.testing.assert_allclose(ours, theirs, rtol=1e-12, err_msg=function.__name__)


def test_only_what_is_written_takes_ram_and_equal_tables_are_shared():
    unit = translated(rows_and_complex_numbers)
    assert unit.types == "typedef struct {\n  double memory[3];\n} test_controller;"
    assert unit.table_bytes == 8 * (15 + 1)  # and the one entry that memory starts with


def _switched_off(d, x, out):
    if d.is_on:
        out[0] = math.tan(x[0])
    for _ in range(len(d.nothing)):
        out[1] = 1.0


def test_what_the_values_rule_out_is_left_out():
    assert translated(_switched_off).bodies == [""]


def a_slice(d, x, out):
    out[0] = dot(x[1:], x, 2)


def an_unknown_function(d, x, out):
    out[0] = math.tan(x[0])


def an_unknown_statement(d, x, out):
    assert x[0] > 0


def array_arithmetic(d, x, out):
    out[0] = (x + x)[0]


def an_order_that_c_leaves_open(d, x, out):
    out[0] = d.memory[0] + _bump(d)


def a_number_from_or(d, x, out):
    out[0] = x[0] or x[1]


def an_array_that_depends_on_a_branch(d, x, out):
    out[0] = (d.table if x[0] > 0 else d.twin)[0, 0]


def a_keyword_argument(d, x, out):
    out[0] = dot(x, x, count=2)


@pytest.mark.parametrize(
    "function",
    [
        a_slice,
        an_unknown_function,
        an_unknown_statement,
        array_arithmetic,
        an_order_that_c_leaves_open,
        a_number_from_or,
        an_array_that_depends_on_a_branch,
        a_keyword_argument,
    ],
)
def test_python_outside_the_subset_is_refused_with_its_line(function):
    line = function.__code__.co_firstlineno + 1
    with pytest.raises(
        UnsupportedError, match=rf"in {function.__name__}, .*translation.py:{line}$"
    ):
        translated(function)

import json
import math

import numpy as np
import pytest

from mpctrack import InputError, caps, load
from mpctrack.config import parse_reference

PERIODIC, HARMONIC = {"kind": "periodic"}, {"kind": "harmonic", "w": 0.3}
PATH = {"kind": "path", "x": {"p": [1, 2, 3]}}
ZERO, ALL = [0, 0, 0], [1, 1, 1]


@pytest.fixture
def plant(cart):
    return load(cart(plant={"x_op": [7, 8], "u_op": [9]})).plant


@pytest.mark.parametrize(
    ("data", "table", "given"),
    [
        ({"x": np.array([1, 2])}, [[1, 2, 9]], [ALL]),
        ({"kind": "setpoint", "x": [1, 2], "u": [3]}, [[1, 2, 3]], [ALL]),
        ({"x": {"v": 2}}, [[7, 2, 9]], [[0, 1, 0]]),
        ({"u": {"a": 3}}, [[7, 8, 3]], [[0, 0, 1]]),
        ({"x": {"p": 1}, "u": [3]}, [[1, 8, 3]], [[1, 0, 1]]),
        (PERIODIC | {"x": [[1, 2], [3, 4]]}, [[1, 2, 9], [3, 4, 9]], [ALL] * 2),
        (PERIODIC | {"x": {"v": 5, "p": [1, 2]}}, [[1, 5, 9], [2, 5, 9]], [[1, 1, 0]] * 2),
        (PERIODIC | {"u": [1, 2]}, [[7, 8, 1], [7, 8, 2]], [[0, 0, 1]] * 2),
        (HARMONIC | {"sin": {"x": {"p": 1}}}, [[7, 8, 9], [1, 0, 0], ZERO], [[1, 0, 0]] * 3),
        (HARMONIC | {"cos": {"x": [1, 2]}}, [[7, 8, 9], ZERO, [1, 2, 0]], [ALL] * 3),
        (
            HARMONIC | {"center": {"x": [1, 2]}, "cos": {"x": {"v": 3}}},
            [[1, 2, 9], ZERO, [0, 3, 0]],
            [ALL, [0, 1, 0], [0, 1, 0]],
        ),
        (
            HARMONIC | {"center": {"x": {"p": 1}}, "sin": {"x": [1, 2]}},
            [[1, 8, 9], [1, 2, 0], ZERO],
            [[1, 0, 0], ALL, ALL],
        ),
    ],
)
def test_a_wish_holds_what_was_given_and_survives_json(plant, data, table, given):
    request = parse_reference(data, plant)
    for each in (request, parse_reference(json.loads(json.dumps(request.document)), plant)):
        assert each.reference.shape == data.get("kind", "setpoint")
        assert (each.reference.table.tolist(), each.given.tolist()) == (table, given)


def test_a_default_frequency_serves_only_where_none_is_stated(plant):
    data = {"kind": "harmonic", "sin": {"x": {"p": 1}}}
    assert parse_reference(data, plant, w=0.5).document == data | {"w": 0.5}
    assert parse_reference(data | {"w": 0.2}, plant, w=0.5).reference.w == 0.2


@pytest.mark.parametrize(
    ("data", "field", "words"),
    [
        ({}, "x", "nothing is asked"),
        ({"x": {}}, "x", "nothing is asked"),
        ([1, 2], None, "table"),
        ({"x": [1]}, "x", "2 states"),
        ({"x": [1, math.inf]}, "x", "inf at entry 2"),
        ({"x": {"p": math.nan}}, "x.p", "finite"),
        ({"x": {"p": "1"}}, "x.p", "without quotes"),
        ({"x": {"P": 1}}, "x.P", "did you mean 'p'?"),
        ({"x": {"a": 1}}, "x.a", 'inside "u"'),
        ({"u": {"p": 1}}, "u.p", 'inside "x"'),
        ({"p": 1}, "p", 'inside "x"'),
        ({"x": {"p": [1, 2]}}, "x", "periodic"),
        ({"kind": "periodical"}, "kind", "did you mean 'periodic'?"),
        ({"sin": {"x": [1, 2]}}, "kind", "harmonic"),
        (PERIODIC, "x", "nothing is asked"),
        (PERIODIC | {"x": {"p": 1}}, "x.p", "constant"),
        (PERIODIC | {"x": {"p": []}}, "x.p", "empty"),
        (PERIODIC | {"x": {"p": [1, 2], "v": [1]}}, "x.v", "but x.p has 2"),
        (PERIODIC | {"x": [[1, 2, 3]] * 2}, "x", "transpose"),
        (PERIODIC | {"x": {"p": [0] * (caps.MAX_PERIOD + 1)}}, "x.p", str(caps.MAX_PERIOD)),
        ({"kind": "harmonic", "sin": {"x": [1, 2]}}, "w", "missing"),
        (HARMONIC | {"w": math.pi, "sin": {"x": [1, 2]}}, "w", "mpct"),
        (HARMONIC | {"centre": {"x": [1, 2]}}, "centre", "did you mean 'center'?"),
        (HARMONIC | {"sin": {"x": [1]}}, "sin.x", "2 states"),
        (HARMONIC | {"sin": {"p": 1}}, "sin.p", "x, u"),
        ({"x": {"p": {"min": 2, "max": 1}}}, "x.p", "empty zone"),
        ({"x": {"p": {}}}, "x.p", "no end"),
        ({"x": {"p": {"low": 1}}}, "x.p.low", "min and max"),
        ({"x": {"p": {"min": "1"}}}, "x.p.min", "without quotes"),
        ({"x": {"p": 1}, "ramp": {"p": 0}}, "ramp.p", "above zero"),
        ({"x": {"p": 1}, "ramp": {"v": 1}}, "ramp.v", "nowhere to go"),
        ({"x": {"p": 1}, "ramp": 1}, "ramp", "table of names"),
        ({"x": {"p": 1}, "prices": {"A": 1}}, "prices.A", "did you mean 'a'?"),
        (PERIODIC | {"x": {"p": [1, 2]}, "ramp": {"p": 1}}, "ramp", "belongs to a set-point"),
        ({"t": [0, 1], "x": {"p": [1, 2]}}, "kind", "path"),
        (PATH | {"t": [0, 2, 1]}, "t", "backwards: entry 3 is 1, after 2"),
        (PATH | {"t": [-1, 0, 1]}, "t", "begins at -1"),
        (PATH | {"t": []}, "t", "empty"),
        (PATH | {"t": [0, 1]}, "x.p", "3 values, but t has 2"),
        (PATH | {"t": [0, 1, 1e9]}, "t", f"{caps.MAX_PATH:,}"),
        (PATH | {"start": -1}, "start", "at least 0"),
        (PATH | {"x": {"q": [1, 2]}}, "x.q", "not a known state"),
        (PATH | {"x": {"p": {"min": 1}}}, "x.p.min", "is constant"),
        (PATH | {"t": [0, 1], "x": {"p": {"min": [1, 2, 3]}}}, "x.p.min", "3 values, but t has 2"),
        (PATH | {"x": {"p": {"min": [1, 4], "max": 3}}}, "x.p", "empty zone at entry 2"),
        (PATH | {"x": {"p": {"min": [None, None]}}}, "x.p", "no end"),
        (PATH | {"x": {"p": {"min": []}}}, "x.p.min", "empty list"),
        (PERIODIC | {"x": {"p": [1, 2]}, "prices": {"a": [1, 2, 3]}}, "prices.a", "x.p has 2"),
        (PERIODIC | {"x": {"p": [1, 2]}, "prices": {"A": [1, 2]}}, "prices.A", "did you mean 'a'?"),
        ({"x": {"p": {"min": [1, 2]}}}, "x.p", '"path" or "periodic"'),
        ({"x": {"p": 1}, "prices": {"a": [1, 2]}}, "prices", '"path" or "periodic"'),
    ],
)
def test_a_bad_reference_names_its_field(plant, data, field, words):
    with pytest.raises(InputError) as caught:
        parse_reference(data, plant)
    assert caught.value.field == field
    assert words in str(caught.value)


def test_a_path_is_joined_by_straight_lines_and_may_jump(plant):
    path = {"kind": "path", "t": [0.2, 0.6, 0.6, 0.9], "x": {"p": [1, 2, 5, 8], "v": 3}}
    table = parse_reference(path, plant).reference.table
    assert table[:, 0] == pytest.approx([1, 1, 1.5, 5, 7, 8])
    assert table[:, 1].tolist() == [3] * 6

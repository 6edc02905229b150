"""A bridge's file, and how it is fitted to a loop."""

import numpy as np
import pytest

from mpctrack.bridge.loop import check_types, fit_loop
from mpctrack.bridge.registers import Place, parse_place
from mpctrack.bridge.settings import read_settings
from mpctrack.bridge.tags import TYPES, Tag, stored
from mpctrack.faults import Fault

FILE = {"server": "opc.tcp://127.0.0.1:4840", "read": {"level": "L"}, "write": {"pump": "P"}}
VIEW = {"name": "tank", "dt": 2, "delay": 0, "states": ["top", "level"], "inputs": ["pump"]}
VIEW["limits"] = {"u_min": [0], "u_max": [0.4], "du_max": [None]}
VIEW |= {"config": {}, "sensors": ["level"], "outputs": [], "measured": [], "units": {}}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_and_its_secret_are_read_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "pw").write_text(" pass word\n", encoding, newline="\r\n")
    text = 'server = "opc.tcp://127.0.0.1:4840"\nuser = "me"\npassword_file = "pw"\n'
    text += '[read]\n"Höhe" = "ns=2;s=L"\n[write]\npump = {tag = "ns=2;s=P", scale = 2}\n'
    (tmp_path / "plc.toml").write_text(text, encoding, newline="\r\n")
    settings = read_settings(tmp_path / "plc.toml")
    assert settings.signals["read"]["Höhe"].address == "ns=2;s=L"
    assert settings.login.password == " pass word"
    assert "pass word" not in repr(settings)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hartbeat": "B"}, "hartbeat is not a known key; did you mean 'heartbeat'"),
        ({"server": None}, "server is missing"),
        ({"server": "127.0.0.1:502"}, "server is .* like opc.tcp://"),
        ({"server": "modbus://127.0.0.1:99999"}, "server is"),
        ({"server": "modbus://127.0.0.1:502/3"}, "unit = 1"),
        ({"server": "opc.tcp://me:hunter2@127.0.0.1:4840"}, "must not hold a user"),
        ({"password": "hunter2"}, "MPCTRACK_PLC_PASSWORD or password_file"),
        ({"user": "me"}, "user needs a password"),
        ({"unit": 3}, "only for modbus"),
        ({"certificate": "bridge.json"}, "private_key is missing"),
        ({"token_file": "absent"}, "cannot be read"),
        ({"timeout": "2"}, "timeout is '2'; give a finite number"),
        ({"deadline": 0}, "positive number"),
        ({"deadline": 2}, "below the loop's sample time"),
        ({"coast": 1.5}, "whole number"),
        ({"write": None}, "write is missing"),
        ({"read": "L"}, "must be a table"),
        ({"read": {"level": {"scale": 2}}}, "read.level.tag is missing"),
        ({"read": {"level": {"tag": "L", "scale": 0}}}, "scale is 0"),
        ({"read": {"level": {"tag": "L", "ofset": 1}}}, "read.level.ofset .* 'offset'"),
        ({"read": {"levl": "L"}}, "read.levl is no measurement of the loop; did you mean 'level'"),
        ({"read": {"top": "L"}}, "read.top is no measurement"),
        ({"read": {"level": "L", "y1": "M"}}, "same signal"),
        ({"write": {"pump": "P", "heartbeat": "B"}}, "move that key above the tables"),
        ({"applied": {"level": "A"}}, "applied.level is no input"),
        ({"setpoint": {"flow": "S"}}, "setpoint.flow is no signal"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_shown(settings, keys, cause):
    with pytest.raises(Fault, match=cause) as caught:
        fit_loop(VIEW, settings(**FILE | keys))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("view", "takes", "names"),
    [
        ({"sensors": ["top", "level"]}, "y", ["top", "y2"]),
        ({"sensors": ["level", "y2"]}, "y", ["level", "y2"]),
        ({"sensors": ["T"], "measured": ["feed", "air"]}, "y", ["T", "feed", "air"]),
        ({"sensors": None}, "x", ["top", "level"]),
    ],
)
def test_tags_are_put_in_the_loops_order_and_none_may_be_left_out(settings, view, takes, names):
    loop = fit_loop(VIEW | view, settings(**FILE | {"read": {n: n for n in reversed(names)}}))
    sensors = [sensor.tag for sensor in loop.sensors]
    assert [tag.address for tag in (*sensors, *loop.measured.values())] == names
    assert loop.takes == takes
    with pytest.raises(Fault, match=f"read has no tag for '{names[0]}'"):
        fit_loop(VIEW | view, settings(**FILE | {"read": {n: n for n in names[1:]}}))


@pytest.mark.parametrize(("scale", "cause"), [(1e-5, "holds -0.32768 to 0.32767"), (1, "coarse")])
def test_a_tag_must_hold_the_whole_range_of_its_input(settings, scale, cause):
    loop = fit_loop(VIEW, settings(**FILE | {"write": {"pump": {"tag": "P", "scale": scale}}}))
    check_types(loop, dict.fromkeys(loop.inputs, TYPES["float32"]))
    with pytest.raises(Fault, match=cause):
        check_types(loop, dict.fromkeys(loop.inputs, TYPES["int16"]))


def test_a_tag_must_hold_each_level_of_its_input(settings):
    view = VIEW | {"limits": VIEW["limits"] | {"levels": {"pump": [0, 0.15, 0.4]}}}
    loop = fit_loop(view, settings(**FILE | {"write": {"pump": {"tag": "P", "scale": 0.1}}}))
    check_types(loop, dict.fromkeys(loop.inputs, TYPES["float32"]))
    with pytest.raises(Fault, match=r"cannot hold 0\.15, which is a level of pump"):
        check_types(loop, dict.fromkeys(loop.inputs, TYPES["int16"]))


@pytest.mark.parametrize("kind", ["int16", "uint32", "float32", "float64"])
def test_rounding_never_takes_a_move_past_its_limits(kind):
    rng = np.random.default_rng(0)
    for _ in range(300):
        low, high = sorted(rng.uniform(0, 100, 2) + np.array([0, 101]))
        scale = rng.choice([-1, 1]) * rng.uniform(0.02, 0.5)
        tag = Tag("write", "u", "", scale, -5 if scale > 0 else 300)
        for move in low, high, rng.uniform(low, high):
            value = tag.value(stored(move, tag, TYPES[kind], (low, high)))
            assert low - 1e-9 <= value <= high + 1e-9
            assert value == pytest.approx(move, abs=abs(scale) if "int" in kind else 1e-4)


@pytest.mark.parametrize(
    ("kind", "value", "raw"),
    [
        ("int16", 32767.4, 32767),
        ("int16", 32767.6, None),
        ("uint16", -0.4, 0),
        ("uint16", -1, None),
        ("int64", 2.0**63, None),
        ("float32", 1e39, None),
        ("float64", np.nan, None),
    ],
)
def test_a_value_that_does_not_fit_is_not_stored(kind, value, raw):
    assert stored(value, Tag("write", "u", ""), TYPES[kind]) == raw


@pytest.mark.parametrize(
    ("texts", "place"),
    [
        (
            ["holding 100", "HR100", "40101", "400101", "hr:0x64:int"],
            ("holding", 100, "int16", False),
        ),
        (["input register 7, REAL, low first", "30008 f32 cdab"], ("input", 7, "float32", True)),
        (["discrete input 2", "10003", "di/2/bool"], ("discrete", 2, "bool", False)),
        (["coil 0", "00001", "coil bit 0"], ("coil", 0, "bool", False)),
        (["hr 4 LREAL dcba", "40005 double hgfedcba"], ("holding", 4, "float64", True, True)),
        (["hr 7.15", "40008.15", "holding 7, bit 15"], ("holding", 7, "bool", False, False, 15)),
    ],
)
def test_a_modbus_tag_may_be_written_in_several_ways(texts, place):
    assert {parse_place(Tag("read", "y", text)) for text in texts} == {Place(*place)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100 float32", "which table"),
        ("40000", "which table"),
        ("holding", "no address"),
        ("holding -1", "unknown word"),
        ("holding 1 flaot32", "did you mean 'float32'"),
        ("holding 1 2", "address twice"),
        ("holding 65535 int32", "past the last"),
        ("holding 1 low-first", "only one word"),
        ("coil 1 float32", "cannot be float32"),
        ("input 1", "read-only"),
        ("holding 1.16", "no bit 16"),
        ("holding 1.2 float32", "no bit 2"),
        ("coil 1.2", "no bit 2"),
        ("holding 1 bool", "as in 'holding 7.0'"),
        ("ns=2;s=Pump", "not a Modbus tag"),
    ],
)
def test_a_wrong_modbus_tag_is_named(text, cause):
    with pytest.raises(Fault, match=f"write.pump .*{cause}"):
        parse_place(Tag("write", "write.pump", text))

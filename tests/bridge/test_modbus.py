"""Against a device that is written from the specification."""

import time

import pytest

from mpctrack.bridge.modbus import ModbusPlc
from mpctrack.bridge.plc import LinkError
from mpctrack.faults import Fault
from tests.support.daemon import wait_until
from tests.support.plcs import ModbusDevice


@pytest.fixture
def device():
    registers = {"holding": dict.fromkeys(range(300), 0), "input": dict.fromkeys(range(300), 0)}
    with ModbusDevice(**registers, coil={8: 0}, discrete={0: 0, 1: 1}) as device:
        yield device


@pytest.fixture
def connect(device, settings, run):
    opened = []

    async def start(keys):
        defaults = {"server": device.url, "read": {"y": "input 0"}, "write": {"u": "holding 0"}}
        opened.append(plc := ModbusPlc(settings(**defaults | keys)))
        await plc.open()
        return plc

    yield lambda **keys: run(start(keys))
    for plc in opened:
        run(plc.close())


def write(run, plc, **raw):
    values = {plc.settings.signals["write"][name]: value for name, value in raw.items()}
    return run(plc.write(values, time.monotonic() + 30))


def read(run, plc):
    return run(plc.read()).values(plc.settings.signals["read"])


@pytest.mark.parametrize(
    ("kind", "number", "words"),
    [
        ("int16", -2, [0xFFFE]),
        ("uint16", 65534, [0xFFFE]),
        ("int32", -65538, [0xFFFE, 0xFFFE]),
        ("int32 low-first", 0x12345678, [0x5678, 0x1234]),
        ("uint32", 0xF2345678, [0xF234, 0x5678]),
        ("float32", -1.5, [0xBFC0, 0]),
        ("float32 low-first", -1.5, [0, 0xBFC0]),
        ("int16 ba", 0x1234, [0x3412]),
        ("int32 badc", 0x12345678, [0x3412, 0x7856]),
        ("int32 dcba", 0x12345678, [0x7856, 0x3412]),
        ("int64", -0x100020004, [0xFFFF, 0xFFFE, 0xFFFD, 0xFFFC]),
        ("uint64 cdab", 0x0001000200030004, [4, 3, 2, 1]),
        ("float64", -1.5, [0xBFF8, 0, 0, 0]),
        ("float64 dcba", -1.5, [0, 0, 0, 0xF8BF]),
    ],
)
def test_each_type_lies_in_its_registers(device, connect, run, kind, number, words):
    device.input.update(enumerate(words, 5))
    sensor = {"tag": f"input 5 {kind}", "scale": 2, "offset": 1}
    plc = connect(read={"y": sensor}, write={"u": f"holding 9 {kind}"}, unit=17)
    assert read(run, plc) == {"y": 2 * number + 1}
    assert write(run, plc, u=number) == {}
    assert (device.writes, device.units) == ([(9, *words)], {17})


def test_bits_are_read_and_written(device, connect, run):
    plc = connect(read={"a": "discrete 0", "b": "discrete 1"}, write={"u": "coil 8"})
    write(run, plc, u=1)
    assert (read(run, plc), device.tables["coil"]) == ({"a": 0, "b": 1}, {8: 1})


def test_a_device_with_no_masked_write_gets_the_whole_register_unless_an_operator_has_a_bit(
    device, connect, run
):
    device.before = lambda function, *_: 1 if function == 22 else None
    device.holding[4] = 0xF0F0
    plc = connect(read={"a": "holding 4.0", "b": "holding 4.4"}, write={"u": "holding 4.1"})
    assert (write(run, plc, u=1), read(run, plc)) == ({}, {"a": 0, "b": 1})
    plc = connect(enable="holding 4.4", write={"u": "holding 4.1"})
    assert "apart from enable" in str(*write(run, plc, u=0).values())
    assert device.holding[4] == 0xF0F2


def test_requests_keep_to_the_limits_split_no_number_and_span_no_gap(device, connect, run):
    names = [f"s{i}" for i in range(70)]
    plc = connect(
        read={n: f"input {2 * i} int32" for i, n in enumerate(names)} | {"far": "input 141"},
        write={n: f"holding {2 * i} int32" for i, n in enumerate(names)},
    )
    write(run, plc, **dict.fromkeys(names, 1))
    assert [r[1:] for r in device.requests if r[0] == 4] == [(0, 124), (124, 16), (141, 1)]
    assert [r[1:] for r in device.requests if r[0] == 16] == [(0, 122), (122, 18)]


def test_a_small_device_gets_smaller_and_older_requests(device, connect, run):
    device.before = lambda function, _, count: 1 if function == 16 else 3 if count > 2 else None
    device.input.update({i: i for i in range(5)})
    plc = connect(read={f"{i}": f"input {i}" for i in range(5)}, write={"a": 40001, "b": 40002})
    assert read(run, plc) == {f"{i}": i for i in range(5)}
    assert (write(run, plc, a=7, b=8), device.writes) == ({}, [(0, 7), (1, 8)])


def test_a_refused_register_or_a_nan_is_missing_and_its_neighbours_are_not(device, connect, run):
    plc = connect(read={"a": "input 0", "b": "input 1", "c": "input 2 float32"})
    device.input.update({0: 4, 2: 0x7FC0})
    del device.input[1]
    assert read(run, plc) == {"a": 4}
    device.before = lambda *_: 6
    assert read(run, plc) == {}
    assert list(write(run, plc, u=1).values()) == ["Modbus exception 6: device busy"]


def test_a_write_that_times_out_is_never_sent_again_and_its_connection_is_reset(
    device, connect, run
):
    plc = connect()
    device.before = lambda function, *_: time.sleep(0.3 * (function == 16))
    with pytest.raises(LinkError, match="timed out"):
        run(plc.write({plc.tags[1]: 1}, time.monotonic() + 0.1))
    wait_until(lambda: device.resets)
    with pytest.raises(LinkError):
        read(run, plc)
    run(plc.open())
    assert read(run, plc) == {"y": 0}
    with pytest.raises(LinkError):
        run(plc.write({plc.tags[1]: 2}, time.monotonic()))
    run(plc.open())
    assert [function for function, *_ in device.requests].count(16) == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"read": {"y": "input 299 float32"}},
            r"read.y \(input 299 float32\) .*illegal data address",
        ),
        (
            {"write": {"u": "holding 0 int32"}, "heartbeat": "holding 1"},
            "heartbeat .* overlaps write.u",
        ),
        ({"enable": "holding 0.3"}, "enable .* overlaps write.u"),
        ({"read": {"y": "40001"}}, "overlaps read.y"),
    ],
)
def test_a_wrong_register_shows_at_the_start(connect, keys, cause):
    with pytest.raises(Fault, match=cause):
        connect(**keys)

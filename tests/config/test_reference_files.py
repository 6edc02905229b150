import contextlib
import math
import random
from datetime import time

import pytest

from mpctrack import InputError, caps, load
from mpctrack.config import parse_reference, read_reference, reference_from_csv
from tests.support.logs import workbook

CLEAN = "p,a\n0.5,-1\n1.25,2\n"
PATH = {"kind": "periodic", "x": {"p": [0.5, 1.25]}, "u": {"a": [-1, 2]}}
SAVED = [
    CLEAN.encode("utf-8-sig"),
    CLEAN.encode("utf-16"),
    CLEAN.encode("utf-16-le"),
    "Essai à vide\np,a\n0.5,-1\n1.25,2".encode("cp1252"),
    "p,a\n0.5,\u22121\n1.25,2".encode(),
    b"p,a\r\n0.5,-1\r\n1.25,2\r\n",
    b"p,a\r0.5,-1\r1.25,2",
    b"p;a\n0,5;-1\n1,25;2",
    b"p;a;\n0.5;-1;\n;;\n1.25;2;",
    b"sep=;\np;a\n0,5;-1\n1,25;2",
    b'"p","a"\n"0,5","-1"\n"1,25","2"',
    b"p\ta\n0,5\t-1\n1,25\t2",
    b"  p     a\n  0.5  -1\n  1.25  2 ",
    b"p a\n0,5 -1,0\n1,25 2,0",
    b" A , P \n-1, 5e-1\n\n  \n+2, 1.25",
    b"Run 3; path of p, 2024\nRate,5\n\np,a\n0.5,-1\n1.25,2",
    b"# p a\n0.5 -1\n# turn\n1.25 2",
    b"Time (s),p [m],a\n3.0,0.5,-1\n3.2,1.25,2",
    b"k,p,a\n-,m,m/s^2\n1,0.5,-1\n2,1.25,2",
    b"k,p,a\n-,-,-\n1,0.5,-1\n2,1.25,2",
    "p;a\n\u2013;\u2013\n0,5;-1\n1,25;2".encode(),
    b"p;a;time_ms\n0,5;-1;0\n1,25;2;200",
    b"timestamp,p,a\n2024-01-02 10:00:00.0,0.5,-1\n2024-01-02 10:00:00.2,1.25,2",
    b"time [s] p [m] a (m / s2)\n0 0.5 -1\n0.2 1.25 2",
    b"# time,p,a\n0 0.5 -1\n0.2 1.25 2",
    b"t\t\tp\ta\n0\t\t0.5\t\t-1\n0.2\t1.25\t2",
    b"p\tnote\ta\n0.5\t\t-1\n1.25\t\t2",
    b"time,p,a\n0,0.5,-1\n1,1.25,2",
    b"t/us,p,a\n0,0.5,-1\n200000,1.25,2",
    b"time,p,a\n0,0.5,-1\n0.2,1.25,2\n\nMean,0.875,0.5\nmax,1.25,",
    b"time,p,a\n23:59:59.9,0.5,-1\n00:00:00.1,1.25,2",
    b"time,p,a\n59:59.9,0.5,-1\n00:00.1,1.25,2",
    b"time,p,a\n1/2/2024 1:00:00 PM,0.5,-1\n1/2/2024 1:00:00 PM,1.25,2",
    b"time,p,a\n2024-03-31T01:59:59.9+01:00,0.5,-1\n2024-03-31T03:00:00.1+02:00,1.25,2",
    b"date;time;p;a\n01.02.2024;10:00:00,0;0,5;-1\n01.02.2024;10:00:00,2;1,25;2",
    b'"time","p","a"\n"2024-01-13 10:00:00.0","0.5","-1"\n"2024-01-13 10:00:00.2","1.25","2"',
    b"step,p,a\nramp,0.5,-1\nhold,1.25,2",
    b",p,a\n0,0.5,-1\n1,1.25,2",
    b"p,a,Remarks\n0.5,-1,checked twice\n1.25,2,",
]


@pytest.fixture
def plant(cart):
    return load(cart()).plant


@pytest.mark.parametrize("data", SAVED)
def test_a_path_is_the_same_however_it_was_saved(plant, data):
    assert reference_from_csv(data, plant) == PATH


def test_the_header_settles_what_a_comma_means(plant):
    assert reference_from_csv(b'Title\n""\np\n0,5\n1,25', plant)["x"] == {"p": [0.5, 1.25]}
    assert reference_from_csv(b"p,v\n0,5\n1,25", plant)["x"] == {"p": [0, 1], "v": [5, 25]}


def test_thousands_marks_are_read_where_they_cannot_be_decimal(plant):
    data = "p;v\n1.234,5;2.000\n1\u00a0000;0,5".encode()
    assert reference_from_csv(data, plant)["x"] == {"p": [1234.5, 1000], "v": [2000, 0.5]}


def test_a_signal_is_not_mistaken_for_the_time(cart):
    plant = load(cart(plant={"states": ["T", "débit"]})).plant
    data = "t,T,DÉBIT\n0,20,1\n0.2,30,2".encode("cp1252")
    assert reference_from_csv(data, plant)["x"] == {"T": [20, 30], "débit": [1, 2]}
    with pytest.raises(InputError, match="may be 'T' or time"):
        reference_from_csv(b"t\n0\n0.2", plant)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no header"),
        (b"1,2\n3,4", "no header"),
        (b"p,a\n", "0 rows"),
        (b"p,speed\n1,2", "line 1 has the heading 'speed'"),
        (b"p,P\n1,2", "second column for 'p'"),
        (b"t\n0\n0.2", "names no signal"),
        (b"p,a\n1,2\n3", "line 3 has an empty cell"),
        (b"p,a\n0,5,1,5", "line 2 has 4 values"),
        (b'p\n1\n""\n2', "line 3 has an empty cell"),
        (b"p\n#DIV/0!\n1", "line 2 has '#DIV/0!'"),
        (b"p\nNaN\n1", "line 2 has 'NaN'"),
        (b"p\nO.5\n1", "line 2 has 'O.5'"),
        (b"p\n1\n1e999", "line 3 has '1e999'"),
        (b"p;a\n0,5;1\n1.5;2", "line 3 has '1.5', but line 2 has '0,5'"),
        (b"p;a\n0,5;1.500", "ambiguous: line 2 has '1.500'"),
        (b'p,a\n"1,234",1', "ambiguous: line 2 has '1,234'"),
        (b"t,p\n0,1\n0.1,2\n0.2,3", "line 3 has the time '0.1'"),
        (b"t,p\n0,1\n0.2,2\n0.6,3", "line 4 has the time '0.6'"),
        (b"time [s],p\n0,1\n1,2", "line 3 has the time '1'"),
        (b"time_ms,p\n0,1\n0.2,2", "line 3 has the time '0.2'"),
        (b"time,p\ns,m\n0,1\n1,2", "line 4 has the time '1'"),
        (b"# time p\n# [s] [m]\n0 1\n1 2", "line 4 has the time '1'"),
        (b"time [ticks],p\n0,1\n1,2", "unknown unit 'ticks'"),
        (b"time,p\n00:00:00,1\n00:00:01,2", "line 3 has the time '00:00:01'"),
        (b"time,p\n2024-01-02 10:00,1\n2024-01-02 10:01,2", "line 3 has the time"),
        (b"date,p\n2024-01-02,1\n2024-01-03,2\n2024-01-04,3", "line 3 has the time"),
        (b"time,p\n0,1\n0.5,2\n,3\n1.5,4", "line 4 has no time"),
        (b"time,p\n0,1\n0.2,2\nMittel,1.5", "line 4 has 'Mittel' for its time"),
        (b"time,p\n0 s,1\n1 s,2", "line 3 has the time '1'"),
        (b"note,p\n,1\n,2\nmean,1.5", "line 4 may be a sample or a summary"),
        (b"PK\x03\x04", "save it as CSV"),
        pytest.param(b"p\n" + b"1\n" * (caps.MAX_PERIOD + 1), str(caps.MAX_PERIOD), id="long"),
        pytest.param(b"1\n" * 10**6, "too large", id="endless"),
    ],
)
def test_a_doubtful_period_is_refused_with_its_line(plant, data, words):
    with pytest.raises(InputError) as caught:
        reference_from_csv(data, plant, "periodic")
    assert words in str(caught.value)


def test_a_damaged_file_gives_a_path_or_an_input_error(plant):
    rng, read = random.Random(0), 0
    for _ in range(800):
        data = bytearray(rng.choice(SAVED))
        for _ in range(rng.randint(1, 4)):
            start = rng.randrange(len(data) + 1)
            data[start : start + rng.randint(0, 3)] = rng.choices(b'\n\n,;\t "#.-e01p\0\xff')
        with contextlib.suppress(InputError):
            read += reference_from_csv(bytes(data), plant)["kind"] == "periodic"
    assert 30 < read < 770


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("path.CSV", CLEAN),
        ("path.json", '{"kind": "periodic", "x": {"p": [0.5, 1.25]}, "u": {"a": [-1, 2]}}'),
        ("path.toml", 'kind = "periodic"\nx.p = [0.5, 1.25]\nu.a = [-1, 2]'),
    ],
)
def test_a_reference_file_is_read_by_its_suffix(tmp_path, plant, name, text):
    with pytest.raises(InputError, match=f"{name}: cannot be read"):
        read_reference(tmp_path / name, plant)
    (tmp_path / name).write_text(text, encoding="utf-16")
    assert read_reference(tmp_path / name, plant) == PATH


@pytest.mark.parametrize(
    "data",
    [
        b"t,p\n0,1\n30,2\n90,4",
        b"time [min];p\n1;1\n1,5;2\n2,5;4",
        b"time,p\nms,m\n0,1\n30000,2\n90000,4",
        b",t,p\n0,0,1\n1,30,2\n2,90,4",
        b"time,p\n23:59:45,1\n00:00:15,2\n00:01:15,4",
        b"date;time;p\n31.01.2024;23:59:45;1\n01.02.2024;00:00:15;2\n01.02.2024;00:01:15;4",
    ],
)
def test_rows_that_are_not_one_sample_apart_are_a_path(plant, data):
    path = {"kind": "path", "t": [0, 30, 90], "x": {"p": [1, 2, 4]}}
    assert reference_from_csv(data, plant) == path


def test_a_path_may_count_samples(plant):
    assert reference_from_csv(b"k,p\n0,1\n50,2", plant)["t"] == [0, 10]


def test_rows_one_sample_apart_are_a_path_if_asked_or_too_many_for_a_period(plant):
    assert reference_from_csv(CLEAN.encode(), plant, "path") == PATH | {"kind": "path"}
    rows = "".join(f"{k / 5},1\n" for k in range(caps.MAX_PERIOD + 1))
    assert reference_from_csv(f"t,p\n{rows}".encode(), plant)["t"][-1] == caps.MAX_PERIOD / 5


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"t,p\n0,1\n5,2\n4,3", "line 4 has the time '4', which goes backwards from '5'"),
        (b"time,p\n10:00:05,1\n10:00:01,2", "line 3 has the time '10:00:01', which goes back"),
        (b"time,p\n10:00,1\n10:30,2", "hours and minutes, or minutes and seconds"),
        (b"time [ticks],p\n0,1\n7,2", "unknown unit 'ticks'"),
        (b"time,p\n0,1\n0.5,2\n,3", "line 4 has no time"),
        (b"t,time_ms,p\n0,0,1\n7,9000,2", "tell different times"),
    ],
)
def test_a_path_with_doubtful_times_is_refused(plant, data, words):
    with pytest.raises(InputError) as caught:
        reference_from_csv(data, plant)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        ("m", "p [mm]\n300", 0.3),
        ("m", "p\ncm\n30", 0.3),
        ("m", "# p\n# [mm]\n300", 0.3),
        ("rad", "p (\u00b0)\n180", math.pi),
        ("\u00b0C", "p [F]\n212", 100),
        ("C", "p [degC]\n20", 20),
        ("L/s", "p [m\u00b3/h]\n3.6", 1),
        ("m/s^2", "p [mm s-2]\n5", 0.005),
        ("kg/h", "p [mt/h]\n2", 2000),
        ("Nm3/h", "p [nm3/min]\n2", 120),
        ("W", "p [KW]\n2", 2000),
        ("counts of my own", "p [counts of my own]\n7", 7),
    ],
)
def test_a_column_in_another_unit_is_converted(cart, unit, text, value):
    plant = load(cart(plant={"units": {"p": unit}})).plant
    assert reference_from_csv(text.encode(), plant)["x"]["p"] == pytest.approx([value], rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("m", "p [kg]\n1"),
        ("m", "p [ticks]\n1"),
        ("m", "p [9**9**9**9]\n1"),
        ("m3/h", "p [nm3/h]\n1"),
        ("C", "p [delta_degC]\n1"),
        ("rad/s", "p [Hz]\n1"),
        ("m", "p [mm]\ncm\n1"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(cart, unit, text):
    with pytest.raises(InputError, match="gives p in"):
        reference_from_csv(text.encode(), load(cart(plant={"units": {"p": unit}})).plant)


@pytest.mark.parametrize("header", ["t,T", "t [s],T [degC]", "t,T (degC)", "t [s],T"])
def test_a_column_t_is_the_time_beside_the_column_of_a_signal_named_capital_t(cart, header):
    plant = load(cart(plant={"states": ["T", "v"]})).plant
    found = reference_from_csv(f"{header}\n0,20\n7,30".encode(), plant)
    assert found == {"kind": "path", "t": [0, 7], "x": {"T": [20, 30]}}


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (["0:00:00", "2:00:00", "26:00:00"], [0, 2, 26]),
        (["06:00:00", "08:00:00", "22:00:00"], [0, 2, 16]),
        (["0 days 00:00:00", "1 days 02:00:00"], [0, 26]),
        (["45591.5", "45591.52083", "45591.5625"], [0, 0.5, 1.5]),
        (["1700000000000", "1700003600000"], [0, 1]),
        (["060000", "063000", "220000"], [0, 0.5, 16]),
        (["2024-03-31 01:00:00 CET", "2024-03-31 03:00:00 CEST"], [0, 1]),
        (["2024-10-27 02:00", "2024-10-27 02:30", "2024-10-27 02:15"], [0, 0.5, 1.25]),
        (["31/01/2024 23:00", "01/02/2024 01:00"], [0, 2]),
        (["01/02/2024 23:00", "01/03/2024 01:00"], [0, 2]),
    ],
)
def test_a_path_keeps_every_hour_that_was_written(plant, cells, hours):
    data = "\n".join(["time,p", *(f"{cell},1" for cell in cells)]).encode()
    assert reference_from_csv(data, plant)["t"] == [3600 * hour for hour in hours]


@pytest.mark.parametrize(
    "data",
    [
        b"t;p\n0;20\n600;850\n1200;1.050",
        b"date,p\n01/02/2024,1\n03/02/2024,2",
        b"t,p\n100000,1\n103000,2",
    ],
)
def test_a_path_with_two_plausible_readings_is_refused(plant, data):
    with pytest.raises(InputError, match="is ambiguous: line"):
        reference_from_csv(data, plant)


@pytest.fixture(scope="module")
def room():
    channels = [{"input": "kW", "output": "T", "gain": 3, "lags": [20_000]}]
    plant = {"dt": 900, "channels": channels, "units": {"kW": "kW", "T": "degC"}}
    return load({"plant": plant, "limits": {"u_min": 0, "u_max": 5}}).plant


@pytest.mark.parametrize(
    "data",
    [
        b"time,T min,T max,kW price\n00:00,17,23,0.1\n06:00,20,23,0.3",
        b"hour;T_min [F];max T;price (EUR/MWh)\n0;62,6;23;100\n6;68;23;300",
        b"from,to,T_min,T_max,tariff\n12 AM,6 AM,17,23,$0.10\n6 AM,10 PM,20,23,$0.30",
        workbook(
            a=[["time", "min T", "Tmax", "price"], [time(0), 17, 23, 0.1], [time(6), 20, 23, 0.3]]
        ),
    ],
    ids=["plain", "units", "intervals", "workbook"],
)
def test_a_schedule_has_zones_and_prices(room, data):
    document = reference_from_csv(data, room)
    zone, prices = {"T": {"min": [17, 20], "max": [23, 23]}}, {"kW": [0.1, 0.3]}
    assert document == {"kind": "path", "t": [0, 21600], "y": zone, "prices": prices}
    parse_reference(document, room)


def export(header, row, hours):
    return "\n".join(
        [header, *(row.format(a=a, b=a + 1, price=price) for a, price in hours)]
    ).encode()


MTU = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"'


@pytest.mark.parametrize(
    "data",
    [
        export(
            MTU,
            '"31.03.2024 {a:02}:00 - 31.03.2024 {b:02}:00","{price}","EUR"',
            [(0, 10), (1, 20), (2, ""), (3, 30), (4, 40), (5, "-")],
        ),
        export(
            MTU,
            '"27.10.2024 {a:02}:00 - 27.10.2024 {b:02}:00","{price}","EUR"',
            [(1, 10), (2, 20), (2, 30), (3, 40)],
        ),
        export(
            "Datum;Anfang;Ende;Land [€/MWh]",
            "15.01.2024;{a}:00;{b}:00;{price},00",
            [(20, 10), (21, 20), (22, 30), (23, 40)],
        ),
        export(
            "HourUTC;HourDK;PriceArea;Price_per_MWh",
            "2024-01-15 {a}:00;2024-01-15 {b}:00;DK1;{price}",
            [(13, 40), (12, 30), (11, 20), (10, 10)],
        ),
    ],
    ids=["23 hours", "25 hours", "date, start and end", "newest first"],
)
def test_a_markets_export_is_a_price_for_each_hour(room, data):
    prices = {"kW": [0.01, 0.02, 0.03, 0.04]}
    assert reference_from_csv(data, room) == {
        "kind": "path",
        "t": [0, 3600, 7200, 10800],
        "prices": prices,
    }


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"T,T min\n20,19", "both values and a zone"),
        (b"T min,price\n19,\n20,", "line 2 has an empty cell"),
        (b"price EUR,price DKK\n1,7", "a second column for the price of 'kW'"),
    ],
)
def test_a_doubtful_schedule_is_refused(room, data, words):
    with pytest.raises(InputError, match=words):
        reference_from_csv(data, room)

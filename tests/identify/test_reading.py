"""A log gives the same signals however it was saved."""

import io
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mpctrack.caps import MAX_LINES
from mpctrack.errors import InputError
from mpctrack.identify.log import Signal
from mpctrack.identify.reading import read_log
from tests.support.logs import workbook

K = np.arange(60)
U = np.where(K < 10, 0, 42.5)
Y = np.round(20 + 5 * (1 - np.exp(-np.maximum(K - 10, 0) / 15)), 2)
MIDNIGHT = datetime(2024, 1, 31, 23, 58)
STEP = timedelta(seconds=5)


def clock(form, period=5):
    return [(MIDNIGHT + timedelta(seconds=period * int(k))).strftime(form) for k in K]


def text(heading="t", times=5 * K, u=U, y=Y):
    rows = (f"{t},{a},{b}" for t, a, b in zip(times, u, y, strict=True))
    return "\n".join([f"{heading},Q,T1", *rows]) + "\n"


def rows(header, row):
    return "\n".join([header, *map(row, K)])


def local(start):
    """Berlin's clocks, from a time in UTC."""
    moments = (start.replace(tzinfo=UTC) + k * STEP for k in K)
    return [
        f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M:%S}" for moment in moments
    ]


def rearranged(order):
    header, *rows = text().splitlines()
    return "\n".join([header, *(rows[i] for i in order)])


@pytest.fixture
def read(tmp_path):
    def read(content, inputs=("Q",), outputs=("T1",), **options):
        file = tmp_path / "log.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(file, inputs, outputs, **options)

    return read


SAME = {
    "plain": text(),
    "minutes": text("Time (min)", K / 12),
    "milliseconds": text("elapsed_ms", 5000 * K),
    "milliseconds since 1970": text("timestamp", 1_700_000_000_000 + 5000 * K),
    "a spreadsheet's days": text("Time", 45000.5 + 5 * K / 86400),
    "a clock over midnight": text("When", clock("%H:%M:%S")),
    "iso": text("stamp", clock("%Y-%m-%dT%H:%M:%S.%f+01:00")),
    "american": text("Date", clock("%m/%d/%Y %I:%M:%S %p")),
    "a month by name": text("Date", clock("%d %b %Y %H:%M:%S")),
    "a date beside a clock": text("Date,Time", clock("%d.%m.%Y,%H:%M:%S")),
    "jitter": text(times=5 * K + np.random.default_rng(0).uniform(-0.5, 0.5, 60)),
    "a period in the first row": text("Ts", [5, *[""] * 59]),
    "extra columns": text("note,n,t", [f"ok,{k},{5 * k}" for k in K]),
    "semicolons": text().replace(",", ";").replace(".", ","),
    "utf-16": text().replace(",", "\t").encode("utf-16"),
    "a title and a row of units": "Rig 2, run 7\n\n" + text().replace("\n", "\ns,%,K\n", 1),
    "savetxt": "# " + text().replace(",", " "),
    "a summary": text() + "mean,35,23\n",
    "a last line cut off": text() + "300,4",
    "newest first": rearranged(K[::-1]),
    "shuffled": rearranged(np.random.default_rng(0).permutation(60)),
    "a repeated row": rearranged([*K[:30], 29, *K[30:]]),
    "minutes by name": text("TimeMin", K / 12),
    "no colons": text("time", clock("%H%M%S")),
    "fourteen digits": text("time", clock("%Y%m%d%H%M%S")),
    "basic iso": text("time", clock("%Y%m%dT%H%M%SZ")),
    "a zone by name": text("time", clock("%Y-%m-%dT%H:%M:%S+01:00[Europe/Berlin]")),
    "milliseconds after a colon": text("time", clock("%d.%m.%Y %H:%M:%S:000")),
    "p.m.": text("time", [c.replace("M", ".m.") for c in clock("%Y-%m-%d %I:%M:%S %p")]),
    "summer time ends": text("time", local(datetime(2024, 10, 27, 0, 58))),
    "summer time begins": text("time", local(datetime(2024, 3, 31, 0, 58))),
    "per cent": text(u=[f"{u}%" for u in U]),
    "three decimals": rows("t;Q;T1", lambda k: f"{5 * k:.3f};{U[k]:.3f};{Y[k]:.3f}").replace(
        ".", ","
    ),
    "a row for each tag": rows("t,tag,value", lambda k: f"{5 * k},T1,{Y[k]}\n{5 * k},Q,{U[k]}"),
    "a row for each value": rows("t,Q,T1", lambda k: f"{5 * k},{U[k]},\n{5 * k},,{Y[k]}"),
    "times for each tag, on change": rows(
        "Q time,Q,T1 time,T1",
        lambda k: f"{f'{50 * k},{U[10 * k]}' if k < 2 else ','},{5 * k},{Y[k]}",
    ),
    "a workbook": workbook(
        notes=[["Rig 2"]],
        log=[["time", "Q", "T1"], *([MIDNIGHT + k * STEP, U[k], Y[k]] for k in K)],
    ),
    "inputs only when they change": text(u=[U[k] if k in (0, 10) else "" for k in K]),
}


@pytest.mark.parametrize("form", SAME)
def test_the_form_of_the_file_changes_nothing(form, read):
    log = read(SAME[form])
    assert (log.period, log.doubts) == (5, ())
    assert log.u[0] == pytest.approx(U)
    assert log.y[0] == pytest.approx(Y)


def test_a_long_heading_gives_a_name_and_a_unit(read):
    content = text().replace("Q,T1", " Heater 1 (%), Temperature [°C]")
    log = read(content, ["heater_1"], ["T=Temperature [°C]"])
    assert log.inputs + log.outputs == (Signal("heater_1", "%"), Signal("T", "°C"))


def test_a_unit_in_windows_code_page_is_kept(read):
    assert read(text().replace("T1", "T1 (°C)").encode("cp1252")).outputs[0].unit == "°C"


def test_tags_that_begin_at_different_times_are_lined_up(read):
    log = read(rows("time,Q,time,T1", lambda k: f"{5 * k + 15},{U[min(k + 3, 59)]},{5 * k},{Y[k]}"))
    assert log.u[0] == pytest.approx(U[3:])
    assert log.y[0] == pytest.approx(Y[3:])


SHEET = [["t", "Q", "T1"], *([5 * k, U[k], Y[k]] for k in K)]


@pytest.mark.parametrize(
    ("content", "flag", "option"),
    [
        (text("time", [f"10:{k:02}" for k in K]), "--time-unit", {"time_unit": "min"}),
        (text("time", 45000 + K / 4), "--time-unit", {"time_unit": "s"}),
        (
            text(u=["850" if u else "1.050" for u in U], y=K).replace(",", ";"),
            "--decimal",
            {"decimal": ","},
        ),
        (workbook(a=SHEET, b=SHEET), "--sheet", {"sheet": "b"}),
    ],
    ids=["clock", "days", "thousands", "sheets"],
)
def test_a_doubt_names_the_option_that_settles_it(content, flag, option, read):
    with pytest.raises(InputError, match=f"ambiguous.*or give {flag}"):
        read(content)
    log = read(content, **option)
    assert (log.count, log.u.max() in (42.5, 1050)) == (60, True)


def test_a_workbook_beyond_the_limit_is_refused_before_it_is_parsed(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<row></row>" * (MAX_LINES + 1))
    with pytest.raises(InputError, match="too large"):
        read(file.getvalue())


def test_a_sensor_that_is_pegged_or_has_a_dead_band_is_found(read):
    k = np.arange(600)
    y = np.sin(k / 40) + np.random.default_rng(0).normal(0, 0.01, 600)
    pegged = read(text(times=k, u=k // 99, y=np.minimum(y, 0.8)))
    assert pegged.sensors[0]["range"][1] == 0.8
    assert np.isnan(pegged.y[0, y > 0.9]).all()
    held = list(accumulate(y, lambda last, new: new if abs(new - last) > 0.1 else last))
    (found,) = read(text(times=k, u=k // 99, y=held)).sensors
    assert found == {"dead_band": pytest.approx(0.1, rel=0.02)}


def test_a_blank_column_is_no_time(read):
    with pytest.raises(InputError, match="no times under 'x'"):
        read(text("x", [""] * 60), time="x")


def test_columns_without_a_header_go_by_number(read):
    log = read(text().partition("\n")[2], ["2"], ["T=3"], time="1")
    assert (log.period, log.inputs[0].name, log.outputs[0].name) == (5, "u2", "T")
    assert log.y[0] == pytest.approx(Y)


def test_without_times_the_period_is_given_or_doubted(read):
    content = text("note", ["x"] * 60)
    assert (read(content, dt=0.2).period, read(content, dt=0.2).doubts) == (0.2, ())
    assert "give --dt" in read(content).doubts[0]


def test_a_clock_coarser_than_the_rows_is_spread_over_them(read):
    log = read(text("time", clock("%H:%M:%S", 0.25)))
    assert log.period == pytest.approx(0.25, rel=0.01)
    assert log.y[0] == pytest.approx(Y)


def test_missing_rows_bad_cells_and_spikes_are_missing_readings(read):
    y = [{20: "Bad", 21: "NaN", 30: "", 45: -999}.get(k, Y[k]) for k in K]
    kept = np.delete(K, [35, 36])
    log = read(text(times=5 * kept, u=U[kept], y=[y[k] for k in kept]))
    assert np.flatnonzero(np.isnan(log.y[0])).tolist() == [20, 21, 30, 35, 36, 45]
    assert log.y[0, 46:] == pytest.approx(Y[46:])
    assert "1 spike" in log.doubts[0]


def test_the_state_is_unknown_after_a_long_gap_or_a_new_run(read):
    assert read(text(times=5 * K + 86400 * (K >= 40))).restarts == (99,)
    assert len(read(text(times=5 * (K % 30))).restarts) == 1


def test_the_daemons_history_gives_readings_by_sample(read):
    times = clock("%Y-%m-%dT%H:%M:%S.%f+00:00", 0.002)
    rows = (f"{k},{times[k]},0,{U[k]},optimal,80,{Y[k]}" for k in K)
    log = read("\n".join(["k,time,T1,Q,status,solve_us,T1_measured", *rows]), dt=5)
    assert (log.period, log.outputs[0].name) == (5, "T1")
    assert log.y[0] == pytest.approx(Y)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("t,Q,T1\n", "no rows"),
        (text().replace("T1", "TT1"), "no column 'T1'; did you mean 'TT1'"),
        (text("Q"), "'Q' in columns 1 and 2"),
        (text().replace("42.5", "4x.5", 1), "line 12 has '4x.5'"),
        (text().replace("42.5", "42,5", 1), "line 12 has 4 values"),
        (text(u=0 * U), "Q never moved"),
        (rearranged(K[:15]), "15 values of 'T1'"),
        (text("time (weeks)"), "unknown unit 'weeks'"),
        (text(times=0 * K), "never advance"),
        (text("time", [f"10:{k:02}" for k in K]), "hours and minutes, or minutes and seconds"),
    ],
    ids=lambda value: value[:20],
)
def test_a_log_that_cannot_be_used_is_refused_with_the_cause(content, words, read):
    with pytest.raises(InputError, match=words):
        read(content)

"""The sample time is right, or the user is told what was assumed, or is asked."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import framework
from framework._durations import in_seconds_too, spelled
from tests.log_forms import stamps
from tests.logs import HEADER, TIME, U, Y, assert_is_the_log, lines, read, write

COUNT = np.arange(len(U))


def timed(folder, time, heading="time", **options):
    path = write(folder, f"{heading};heater;temperature", lines(";", ".", (time, U, Y)))
    return read(path, time="c1", **options)


def clock(last_fields):
    return [f"{each // 60:02}:{each % 60:02}" for each in last_fields]


@pytest.mark.parametrize(
    ("unit", "headings"),
    [
        (1e-9, ["stamp_ns", "Time (nanoseconds)", "t nsec"]),
        (1e-6, ["TimeUS", "time_usec", "micros()", "Time [\xb5s]", "t/\u03bcs", "timestampus"]),
        (1e-3, ["TimeMs", "time-ms", "TIMEMS", "t_mS", "Time in ms", "ms since start", "millis"]),
        (1e-3, ["time_boot_ms", "elapsed (msec)", "Zeit [Millisekunden]", "Time (milli-seconds)"]),
        (1e-2, ["time [10 ms]", "t (x10ms)", "time_10ms"]),
        (1.0, ["Time(s)", "seconds_of_day", "Zeit in Sekunden", "t [seconds since 2026-01-01]"]),
        (60.0, ["TimeMin", "minute of day", "Zeit [Minuten]"]),
        (3600.0, ["ElapsedHours", "Zeit [Std]", "t/h"]),
    ],
)
def test_the_unit_is_taken_from_any_usual_heading(unit, headings, tmp_path):
    for heading in headings:
        (log,) = (found := timed(tmp_path, 2500 * COUNT, heading)).parts
        assert (log.dt, found.notes) == (pytest.approx(2500 * unit), ""), heading


def test_microseconds_since_boot_are_never_taken_for_seconds(tmp_path):
    time = 21_500_000 + 10_000 * COUNT
    with pytest.raises(framework.Error, match=r"10 ms in microseconds.*time_unit=us"):
        timed(tmp_path, time, "timestamp")
    for options in ({"time_unit": "us"}, {"time_unit": 1e-6}, {"dt": 0.01}):
        assert_is_the_log(timed(tmp_path, time, "timestamp", **options), dt=0.01)


@pytest.mark.parametrize(("first", "step"), [(1200, 20), (5321, 1), (0, 900), (0, 1000), (7, 3600)])
def test_a_number_that_may_be_milliseconds_is_taken_for_seconds_with_a_note(first, step, tmp_path):
    assert_is_the_log(timed(tmp_path, first + step * COUNT), dt=step, notes="set time_unit=ms")


def test_the_option_overrules_the_heading(tmp_path):
    assert_is_the_log(timed(tmp_path, TIME, "t [ms]", time_unit="minutes"), dt=30)


@pytest.mark.parametrize(
    ("heading", "time", "dt", "notes"),
    [
        ("t", 36_000 + COUNT / 60, 1 / 60, "not as date numbers"),
        ("t", 36_000 + COUNT / 64, 1 / 64, "not as date numbers"),
        ("t", 46_000 + COUNT / 96, 900, "date numbers"),
        ("t", 2_460_374.5 + COUNT / 1440, 60, "Julian"),
        ("t", 0.5 + COUNT / 86_400, 1 / 86_400, "time_unit=d"),
        ("t", 638 * 10**15 + 10**6 * COUNT, 0.1, ".NET"),
        ("t", 1_700_000_000_000 + 10**7 * COUNT, None, "time_unit=ns"),
        ("Time_ms", (46_315 + COUNT / 86_400) * 1e6, 1, "WinCC"),
    ],
)
def test_a_date_in_one_number_is_known_by_its_size(heading, time, dt, notes, tmp_path):
    if dt is None:
        with pytest.raises(framework.Error, match=notes):
            timed(tmp_path, time, heading)
    else:
        assert_is_the_log(timed(tmp_path, time, heading), pytest.approx(dt, rel=1e-6), notes)


@pytest.mark.parametrize(
    ("heading", "first", "options", "dt", "notes"),
    [
        ("time [mm:ss]", 0, {}, 2, ""),
        ("Time (hh:mm)", 0, {}, 120, ""),
        ("time", 0, {"time_unit": "s"}, 2, ""),
        ("time", 0, {"time_unit": "mm:ss"}, 2, ""),
        ("time", 0, {"time_unit": "min"}, 120, ""),
        ("time", 0, {"dt": 2}, 2, ""),
        ("time", 9 * 60, {}, 120, "taken as hh:mm"),
        ("time", 40 * 60, {}, 2, "taken as mm:ss"),
    ],
)
def test_stamps_of_two_fields(heading, first, options, dt, notes, tmp_path):
    assert_is_the_log(timed(tmp_path, clock(first + 2 * COUNT), heading, **options), dt, notes)


def test_stamps_of_two_fields_from_zero_are_asked_about(tmp_path):
    with pytest.raises(framework.Error, match="time_unit=s for mm:ss"):
        timed(tmp_path, clock(COUNT))


@pytest.mark.parametrize(
    "time",
    [
        clock((3580 + COUNT) % 3600),
        [*clock(3580 + COUNT[:20]), *(f"1:{each}" for each in clock(COUNT[:20]))],
        [f"{each}.0" for each in clock((3580 + COUNT) % 3600)],
        [f"{each} sec" for each in COUNT],
        list(map(str, pd.to_timedelta(86_380 + COUNT, unit="s"))),
        stamps(COUNT + 70).strftime("DT#%Y-%m-%d-%H:%M:%S"),
        stamps(COUNT + 70).strftime("%H:%M:%S:000"),
        stamps(COUNT + 70).strftime("%Y%m%d%H%M%S"),
        [f"T#{(50 + each) // 60}m{(50 + each) % 60}s" for each in COUNT],
    ],
    ids=[
        "past the hour",
        "stopwatch",
        "fractions",
        "matlab",
        "pandas",
        "plc",
        "colon",
        "packed",
        "iec",
    ],
)
def test_cells_that_show_their_own_unit(time, tmp_path):
    assert_is_the_log(timed(tmp_path, time), dt=1)


def test_a_duration_cell_overrules_its_heading(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time [h]", "heater", "temperature"])
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        book.active.append([datetime.timedelta(minutes=k), u, y])
    book.save(tmp_path / "rig.xlsx")
    assert_is_the_log(read(tmp_path / "rig.xlsx", time="time"), dt=60)


MOMENTS = stamps(5 * COUNT)
SPLIT = {
    "text": {"date": MOMENTS.strftime("%d/%m/%Y"), "time": MOMENTS.strftime("%H:%M:%S")},
    "time first": {"time": MOMENTS.strftime("%I:%M:%S %p"), "date": MOMENTS.strftime("%m/%d/%y")},
    "packed": {"date": MOMENTS.strftime("%Y%m%d"), "time": MOMENTS.strftime("%H%M%S")},
    "objects": {"date": MOMENTS.date, "time": MOMENTS.time},
    "typed": {"date": MOMENTS.normalize(), "time": MOMENTS - MOMENTS.normalize()},
    "spreadsheet": {
        "date": 46_000 + (86_310 + 5 * COUNT) // 86_400,
        "time": (86_310 + 5 * COUNT) % 86_400 / 86_400,
    },
}


@pytest.mark.parametrize("columns", SPLIT.values(), ids=SPLIT)
def test_a_date_and_a_time_are_joined(columns):
    frame = pd.DataFrame({**columns, "heater": U, "temperature": Y})
    assert_is_the_log(read(frame, time=["date", "time"]), dt=5)


@pytest.mark.parametrize(
    "columns",
    [
        {"stamp.sec": 36_000 + TIME // 1, "stamp.nanosec": TIME % 1 * 1e9},
        {"Time": stamps(TIME).strftime("%Y-%m-%d %H:%M:%S"), "ms": TIME % 1 * 1e3},
    ],
)
def test_seconds_and_their_fraction_are_joined(columns):
    frame = pd.DataFrame({**columns, "heater": U, "temperature": Y})
    assert_is_the_log(read(frame, time=list(columns)))


@pytest.mark.parametrize("options", [{"time": "time"}, {"time": "date"}, {"dt": 5}])
def test_the_newest_row_first_is_noticed_whichever_column_is_named(options):
    frame = pd.DataFrame({**SPLIT["text"], "heater": U, "temperature": Y})[::-1]
    assert_is_the_log(read(frame, **options), dt=5, notes="reversed")


def test_a_countdown_is_no_log_with_the_newest_row_first():
    frame = pd.DataFrame({"time left": TIME[::-1], "heater": U, "temperature": Y})
    assert_is_the_log(read(frame, dt=0.5))


ROWS = lines(columns=(U, Y))
SETTINGS = ["Samples\t40\t40", "X0\t0.0\t0.0", "Delta_X\t0,500000\t0,500000", "***End_of_Header***"]
STATING = {
    "comment": ["# Ts = 0.5", "heater,temperature", ROWS],
    "unit after": ["Rig 4; Sample interval: 500 ms", "heater,temperature", ROWS],
    "unit in the key": ["Sampling period [ms],500", "heater,temperature", ROWS],
    "rate": ["Sample rate,0.002,kHz", "heater,temperature", ROWS],
    "spaces": ["% sampling frequency: 2 Hz", "heater temperature", lines(" ", ".", (U, Y))],
    "oscilloscope": ["heater,temperature,Start,Increment,", "Volt,Volt,-1e-03,5.0e-01", ROWS],
    "first row": ["heater,temperature,Ts", f"{ROWS[0]},0.5", [f"{row}," for row in ROWS[1:]]],
    "labview": [
        "LabVIEW Measurement\t",
        SETTINGS,
        "X_Value\theater\ttemperature\tComment",
        [f"\t{row}" for row in lines("\t", ",", (U, Y))[:20]],
        SETTINGS,
        [f"\t{row}" for row in lines("\t", ",", (U, Y))[20:]],
    ],
}


@pytest.mark.parametrize("parts", STATING.values(), ids=STATING)
def test_a_sample_time_that_the_file_states_is_used(parts, tmp_path):
    path = write(tmp_path, *parts)
    assert_is_the_log(read(path))
    assert_is_the_log(read(path, time="time"))
    assert_is_the_log(read(path, dt=2), dt=2, notes="0.5 s, but your 2 s was used")


def test_a_stated_sample_time_scales_a_column_that_counts(tmp_path):
    rows = lines(columns=(COUNT, U, Y))
    path = write(tmp_path, "X,heater,temperature,Start,Increment,", "Sequence,V,V,0,5e-1", rows)
    assert_is_the_log(read(path, time="X"))


@pytest.mark.parametrize(
    ("line", "dt", "notes"),
    [
        ("Sample time: 500", 500, "has no unit"),
        ("Ts = 0.5, fs = 1000", 1, "several sample times"),
        ("Ts = 25 degC", 1, ""),
        ("Sample time: 12:00:00", 1, ""),
        ("Trigger interval: 5 s", 1, ""),
    ],
)
def test_a_setting_that_may_mean_something_else(line, dt, notes, tmp_path):
    assert_is_the_log(read(write(tmp_path, f"# {line}", "heater,temperature", ROWS)), dt, notes)


def test_a_signal_named_ts_is_no_sample_time(tmp_path):
    path = write(tmp_path, "heater,temperature,Ts", [f"{row},50" for row in ROWS])
    assert_is_the_log(read(path), dt=1)


@pytest.mark.parametrize("unit", ["weeks", "0", -1, "nan"])
def test_a_bad_unit_is_named(unit, tmp_path):
    with pytest.raises(framework.Error, match="time_unit"):
        read(write(tmp_path, HEADER, lines()), time="time", time_unit=unit)


def test_a_duration_is_given_in_a_unit_that_a_person_can_check():
    durations = [2.5e-5, 0.01, 0.5, 90, 400, 10_000, 4e6]
    said = ["25 us", "10 ms", "0.5 s", "90 s", "6.67 min", "2.78 h", "46.3 days"]
    assert list(map(spelled, durations)) == said
    assert list(map(in_seconds_too, [0.5, 10_000])) == ["0.5 s", "10000 s (2.78 h)"]

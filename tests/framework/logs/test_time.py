"""The sample time, gaps, and several files."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import framework
from tests.logs import HEADER, TIME, U, Y, assert_is_the_log, lines, read, write
from tests.support import seeds

ROWS = lines()


def timed(folder, time, heading="time", **options):
    path = write(folder, f"{heading};heater;temperature", lines(";", ".", (time, U, Y)))
    return read(path, time="c1", **options)


def test_without_a_time_the_sample_time_is_given_or_one(tmp_path):
    path = write(tmp_path, HEADER, ROWS)
    assert [read(path, **options).parts[0].dt for options in ({}, {"dt": 0.2})] == [1, 0.2]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_date_times_run_on_through_midnight(form, tmp_path):
    stamps = pd.date_range("2026-02-01 23:59:00", periods=40, freq="5s").strftime(form)
    assert_is_the_log(timed(tmp_path, stamps), dt=5)


@pytest.mark.parametrize("form", ["%H:%M", "%I:%M %p", "%Y-%m-%d %H:%M:%S"])
def test_clock_times_run_on_through_the_hours(form, tmp_path):
    stamps = pd.date_range("2026-02-01 09:00", periods=40, freq="30min").strftime(form)
    assert_is_the_log(timed(tmp_path, stamps), dt=1800)


@pytest.mark.parametrize("seconds", [0.25, 7200], ids=["fractions", "days"])
def test_a_workbooks_durations_count_whole(seconds, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        book.active.append([datetime.timedelta(seconds=k * seconds), u, y])
    book.save(tmp_path / "rig.xlsx")
    assert_is_the_log(read(tmp_path / "rig.xlsx", time="time"), dt=seconds)


def test_a_change_to_summer_time_is_no_gap(tmp_path):
    stamps = pd.date_range("2026-03-29 01:40", periods=40, freq="min", tz="Europe/Paris")
    assert_is_the_log(timed(tmp_path, stamps), dt=60)


@pytest.mark.parametrize(
    ("heading", "time", "notes"),
    [
        ("t [ms]", TIME * 1000, ""),
        ("t [us]", TIME * 1e6, ""),
        ("t [ns]", TIME * 1e9, ""),
        ("time_min", TIME / 60, ""),
        ("t [h]", TIME / 3600, ""),
        ("t (days)", TIME / 86_400, ""),
        ("t", TIME + 1.8e9, ""),
        ("t", TIME * 1000 + 1.8e12, "milliseconds since 1970"),
        ("t", TIME / 86_400 + 46_000, "spreadsheet"),
    ],
)
def test_other_units_of_time_become_seconds(heading, time, notes, tmp_path):
    assert_is_the_log(timed(tmp_path, time, heading), notes=notes)


@given(seeds, st.floats(0, 0.2), st.sampled_from([1e-4, 1 / 3, 60.0]))
def test_jitter_is_no_gap_but_a_lost_row_is(seed, jitter, dt):
    rng = np.random.default_rng(seed)
    time = dt * (np.arange(500) + jitter * rng.uniform(-1, 1, 500))
    frame = pd.DataFrame({"t": time, "heater": np.arange(500.0), "temperature": rng.random(500)})
    lost = rng.integers(10, 490)
    before, after = read(frame.drop(lost), time="t").parts
    assert (before.u[-1], after.u[0], len(before) + len(after)) == (lost - 1, lost + 1, 499)
    assert before.dt == pytest.approx(dt, rel=0.005)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#N/A", "inf", "--"])
def test_a_missing_value_splits_the_log(cell, tmp_path):
    log = read(write(tmp_path, HEADER, ROWS[:9], f"4.5,60,{cell}", ROWS[10:]))
    assert [each.y[:, 0].tolist() for each in log.parts] == [Y[:9].tolist(), Y[10:].tolist()]
    assert "before line 12" in log.notes
    assert "1 of 40 rows" in log.notes


def test_a_missing_value_in_another_column_splits_nothing(tmp_path):
    assert_is_the_log(read(write(tmp_path, HEADER, ROWS[:9], ROWS[9][3:], ROWS[10:]), dt=0.5))


def test_a_clock_that_starts_again_splits_the_log(tmp_path):
    assert list(map(len, timed(tmp_path, TIME % 12.5).parts)) == [25, 15]


def test_a_log_with_the_newest_row_first_is_reversed(tmp_path):
    assert_is_the_log(read(write(tmp_path, HEADER, ROWS[::-1]), time="time"), notes="reversed")


@pytest.mark.parametrize(
    ("time", "cause"),
    [(TIME // 2, "too coarse"), (TIME**2, "not evenly spaced"), (["soon"] * 40, "not a number")],
)
def test_a_clock_that_gives_no_sample_time_is_named(time, cause, tmp_path):
    with pytest.raises(framework.Error, match=cause):
        timed(tmp_path, time)


def test_files_pool_whatever_their_format(tmp_path):
    frame = pd.DataFrame({"Temperature": Y[25:], "time": TIME[:15], "Heater": U[25:]})
    parts = read([write(tmp_path, HEADER, ROWS[:25]), frame], time="time").parts
    assert [each.u[:, 0].tolist() for each in parts] == [U[:25].tolist(), U[25:].tolist()]


@pytest.mark.parametrize(
    ("header", "time", "cause"),
    [("time,heater [W],temperature", TIME, "cannot be pooled"), (HEADER, 2 * TIME, "sample time")],
)
def test_files_that_differ_do_not_pool(header, time, cause, tmp_path):
    one = write(tmp_path, "time,heater [%],temperature", ROWS)
    other = write(tmp_path, header, lines(columns=(time, U, Y)), name="other.csv")
    with pytest.raises(framework.Error, match=cause):
        read([one, other], time="time")

"""Uneven, bursty and oversampled logs, and cropping."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from tests.log_forms import expected, rows_of, stamps, step_test
from tests.logs import read
from tests.support import seeds

U, Y = step_test(0, 400)
COUNT = np.arange(len(U))


def frame_of(time, u=U, y=Y):
    return pd.DataFrame({"t [s]": time, "heater": u, "temperature": y})


def uneven(seed, samples=2000):
    return np.cumsum(np.random.default_rng(seed).uniform(0.02, 0.18, samples))


@pytest.mark.slow
@given(seeds)
def test_an_uneven_log_is_refused_with_a_value_that_works(seed):
    time = uneven(seed)
    frame = frame_of(time, np.sign(np.sin(time / 3)), np.sin(time / 2))
    with pytest.raises(framework.Error, match="not evenly spaced") as refusal:
        read(frame, time="t")
    dt = float(re.search(r"resample=([\d.]+)", str(refusal.value))[1])
    (log,) = read(frame, time="t", resample=dt).parts
    new = time[0] + dt * np.arange(len(log))
    assert dt == log.dt == 0.1
    assert new[-1] == pytest.approx(time[-1], abs=dt)
    assert_allclose(log.y[:, 0], np.sin(new / 2), atol=0.015)
    assert set(log.u[:, 0]) == {-1, 1}
    assert np.mean(log.u[:, 0] == np.sign(np.sin(new / 3))) > 0.98


@pytest.mark.parametrize("ratio", [2, 3.3, 10, 100])
@pytest.mark.parametrize("cycles", [0.7, 0.95, 1.0, 2.05, 8.1])
def test_an_output_is_filtered_against_aliasing_and_is_not_delayed(ratio, cycles):
    """``cycles`` of the hum pass in each new sample. The fastest exist only at the higher rates."""
    time = np.arange(round(200 * ratio)) / ratio
    hum = np.sin(2 * np.pi * min(cycles, 0.45 * ratio) * time + 1)
    slow = np.sin(2 * np.pi * 0.05 * time)
    (log,) = read(frame_of(time, time // 20, slow + hum), time="t", resample=1).parts
    assert_allclose(log.y[3:-3, 0], np.sin(2 * np.pi * 0.05 * np.arange(200))[3:-3], atol=0.03)
    assert log.u[:, 0].tolist() == (np.arange(200) // 20).tolist()


@pytest.mark.slow
def test_the_model_of_an_oversampled_log_has_the_plants_parameters():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 60), rng.integers(300, 900, 60))
    pole = np.exp(-0.01 / 3)
    y = lfilter([*[0] * 101, 2 * (1 - pole)], [1, -pole], u) + rng.normal(0, 0.1, len(u))
    data = frame_of(0.01 * np.arange(len(u)), u, y)
    options = {"inputs": "heater", "outputs": "temperature", "time": "t", "resample": 0.25}
    found = framework.run(task="identify", data=(data, options)).metrics
    assert (found["data/dt"], found["data/shifted"]) == (0.25, 0)
    assert found["model/gain"] == pytest.approx(2, rel=0.02)
    assert found["model/time_constant"] == pytest.approx(3, rel=0.03)
    assert found["model/dead_time"] == pytest.approx(1, abs=0.1)


def test_an_input_that_switches_faster_than_the_new_samples_is_averaged():
    duty = np.repeat([0.2, 0.7, 0.4, 0.9], 1000)
    pwm = 1.0 * (np.arange(4000) % 10 < np.round(10 * duty))
    log = read(frame_of(np.arange(4000), pwm, duty), time="t", resample=20)
    assert_allclose(log.parts[0].u[:, 0], duty[::20])
    assert "'heater' changes faster" in log.notes


@pytest.mark.parametrize("time", [uneven(0), 0.1 * np.arange(2000)], ids=["uneven", "even"])
@pytest.mark.parametrize("resample", [0.1, 0.5])
@pytest.mark.parametrize("lost", ["rows", "values", "restart"])
def test_a_real_gap_stays_a_gap(time, resample, lost):
    after, hole = np.arange(2000) >= 1000, slice(1000, 1030)
    frame = frame_of(time - time[1000] * after * (lost == "restart"), 1.0 * after, 100.0 * after)
    if lost == "rows":
        frame = frame.drop(frame.index[hole])
    if lost == "values":
        frame.iloc[hole, 2] = np.nan
    log = read(frame, time="t", resample=resample)
    assert [np.unique(each.y).tolist() for each in log.parts] == [[0], [100]]
    assert "1 gap," in log.notes


def test_a_loss_that_is_shorter_than_a_new_sample_is_no_gap():
    frame = frame_of(0.1 * COUNT).drop([100, 101])
    frame.loc[200, "temperature"] = np.nan
    assert list(map(len, read(frame, time="t", resample=1).parts)) == [40]


def test_resampling_at_its_own_rate_changes_nothing():
    frame = frame_of(5.3 + 0.1 * COUNT).drop(100)
    log = read(frame, time="t", resample=0.1)
    assert rows_of(log) == expected(U, Y, slice(100), slice(101, None))


def test_the_timing_of_a_row_is_told_from_the_rows_as_they_were_logged():
    early = frame_of(COUNT[:-1], U[:-1], Y[1:])
    log = read(early, time="t", resample=1, shift="auto")
    assert (rows_of(log), "shifted" in log.notes) == (expected(U, Y, slice(1, -1)), True)
    assert not read(frame_of(COUNT), time="t", resample=4, shift="auto").notes


def test_tags_with_times_of_their_own_are_tested_for_their_timing_afterwards():
    tags = {"heater": (COUNT[:-1] + 0.01, U[:-1]), "temperature": (COUNT[:-1], Y[1:])}
    frame = pd.concat(pd.DataFrame({"tag": k, "t": t, "value": v}) for k, (t, v) in tags.items())
    log = read(frame, time="t", resample=1, shift="auto")
    assert (rows_of(log), "shifted" in log.notes) == (expected(U, Y, slice(1, -1)), True)


def test_a_log_without_times_is_resampled_from_dt():
    assert read(frame_of(COUNT), dt=0.5, resample=2).parts[0].u[:, 0].tolist()[:2] == [U[0]] * 2
    with pytest.raises(framework.Error, match="needs times"):
        read(frame_of(COUNT), resample=2)


def test_a_column_that_is_filled_only_on_change_asks_for_resampling():
    frame = frame_of(COUNT, np.where(np.diff(U, prepend=0) != 0, U, np.nan))
    with pytest.raises(framework.Error, match="Set resample=1 "):
        read(frame, time="t")
    assert rows_of(read(frame, time="t", resample=1)) == expected(U, Y)
    assert rows_of(read(frame, time="t", resample=1, start=103)) == expected(U, Y, slice(103, None))


@pytest.mark.parametrize(
    ("resample", "cause"),
    [(0.1, "invent most samples. Set resample=1"), (1e-9, "resample="), (1e3, "no 3 samples")],
)
def test_a_sample_time_that_does_not_fit_is_refused(resample, cause):
    with pytest.raises(framework.Error, match=cause):
        read(frame_of(COUNT), time="t", resample=resample)


def arrivals(seed, burst):
    """Return when samples of every 0.05 s arrive, if they are sent in bursts."""
    sent = 0.05 * burst * (COUNT // burst + 1) + np.random.default_rng(seed).uniform(0, 0.005, 400)
    return np.maximum.accumulate(sent) + 1e-6 * COUNT


@given(seeds, st.sampled_from([2, 3, 8]), st.sampled_from([None, 0.05]))
def test_samples_that_arrive_in_bursts_keep_their_even_clock(seed, burst, resample):
    log = read(frame_of(arrivals(seed, burst)), time="t", resample=resample)
    assert (rows_of(log), log.parts[0].dt) == (expected(U, Y), 0.05)
    assert "in bursts" in log.notes


@given(seeds, st.integers(30, 370))
def test_a_sample_that_is_lost_in_a_burst_is_not_passed_over(seed, lost):
    with pytest.raises(framework.Error, match="resample="):
        read(frame_of(arrivals(seed, 3)).drop(lost), time="t")


def test_a_pause_between_bursts_is_a_gap():
    log = read(frame_of(arrivals(0, 4) + 60 * (COUNT >= 200)), time="t")
    assert (rows_of(log), log.parts[0].dt) == (expected(U, Y, slice(200), slice(200, None)), 0.05)


@pytest.mark.parametrize(("dt", "digits"), [(0.1, 0), (0.025, 1), (0.0008, 3), (0.0004, 3)])
def test_stamps_with_too_few_digits_keep_their_even_clock(dt, digits):
    log = read(frame_of(np.round(3.3 + dt * COUNT, digits)), time="t")
    assert (rows_of(log), log.parts[0].dt) == (expected(U, Y), dt)


def test_readings_that_were_really_taken_in_bursts_keep_their_times():
    time = COUNT // 4 + 0.01 * (COUNT % 4)
    frame = frame_of(time, time // 10, time)
    with pytest.raises(framework.Error, match="resample="):
        read(frame, time="t")
    assert_allclose(read(frame, time="t", resample=0.25).parts[0].y[:99, 0], 0.25 * COUNT[:99])


def test_rows_that_are_written_twice_are_not_taken_for_twice_the_rate():
    frame = frame_of(COUNT).iloc[COUNT.repeat(2)]
    with pytest.raises(framework.Error, match=r"stamps repeat.*resample=1 "):
        read(frame, time="t")
    assert rows_of(read(frame, time="t", resample=1)) == expected(U, Y)


MOMENTS = stamps(COUNT)


@pytest.mark.parametrize(
    ("time", "start", "end"),
    [
        (7 + COUNT, 60, 120),
        (7 + COUNT, "1min", "2 min"),
        (MOMENTS, "23:59:30", "00:00:30"),
        (MOMENTS, "2026-03-01T23:59:30", 120),
        (MOMENTS.strftime("%d.%m.%Y %H:%M:%S"), "2026-03-01 23:59:30", "02.03.2026 00:00:30"),
        (MOMENTS.strftime("%Y-%m-%dT%H:%M:%S+09:00"), "23:59:30", "2026-03-01T15:00:30Z"),
        (MOMENTS.strftime("%H:%M:%S"), "23:59:30", "0:00:30"),
        (MOMENTS.astype("datetime64[s]").astype(int), "23:59:30", "2026-03-02T00:00:30"),
    ],
)
def test_a_log_is_cropped_by_seconds_or_by_the_clock(time, start, end):
    log = read(frame_of(time), time="t", start=start, end=end)
    assert (rows_of(log), log.notes) == (expected(U, Y, slice(60, 121)), "")


def test_a_bound_beyond_the_log_crops_nothing():
    log = read(frame_of(MOMENTS), time="t", start="23:00", end="2026-03-02T09:00")
    assert rows_of(log) == expected(U, Y)


def test_a_log_without_times_is_cropped_by_its_sample_time():
    assert rows_of(read(frame_of(COUNT), dt=0.1, start=0.3, end=3)) == expected(U, Y, slice(3, 31))


def test_what_is_cropped_away_need_not_be_even():
    time = np.where(COUNT < 200, COUNT, 5 * COUNT - 800)
    assert rows_of(read(frame_of(time), time="t", end=199)) == expected(U, Y, slice(200))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": 500}, "Nothing is left with start=500.*lasts 399 s"),
        ({"start": 50, "end": 20}, "Nothing is left"),
        ({"start": "14:30"}, "no dates or times of day"),
        ({"end": "noon"}, "end=noon is no time"),
        ({"start": -1}, "start"),
    ],
)
def test_a_bad_bound_is_named(options, cause):
    with pytest.raises(framework.Error, match=cause):
        read(frame_of(COUNT), time="t", **options)

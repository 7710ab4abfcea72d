"""Logs with one reading in each row, as historians and home automation export them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import framework
from framework._data.logs import options
from tests.log_forms import expected, rows_of, saved, stamps, step_test
from tests.logs import read, write
from tests.support import seeds

U, Y = step_test()
TIME = np.arange(len(U), dtype=float)


def long(**tags):
    """Each tag has its times and its values."""
    parts = [pd.DataFrame({"tag": k, "time": t, "value": v}) for k, (t, v) in tags.items()]
    return pd.concat(parts, ignore_index=True)


def on_change(time, values):
    changed = np.append(True, np.diff(values) != 0)
    return time[changed], values[changed]


BOTH = long(heater=(TIME, U), temperature=(TIME, Y))


@pytest.mark.parametrize(
    "names",
    [
        ["VarName", "TimeString", "VarValue"],
        ["entity_id", "last_changed", "state"],
        ["_field", "_time", "_value"],
        ["Messstelle", "Zeitpunkt", "Messwert"],
    ],
)
def test_the_columns_are_found_by_their_headings_or_their_cells(names, tmp_path):
    frame = BOTH.assign(time=stamps(BOTH["time"])).set_axis(names, axis=1).assign(site="north")
    for given_time in (names[1], None):
        log = read(saved(frame, tmp_path), time=given_time)
        assert (rows_of(log), log.parts[0].dt, log.notes) == (expected(U, Y), 1, "")


def test_the_columns_can_be_named():
    frame = BOTH.set_axis(["a", "t", "b"], axis=1).assign(
        raw=7, a=BOTH["tag"].map({"heater": 3, "temperature": 4})
    )
    log = read(frame, "3", "4", time="t", long_format=["a", "b"])
    assert rows_of(log) == expected(U, Y)


def test_a_tag_keeps_its_unit_and_the_order_of_the_rows_does_not_matter():
    frame = BOTH.assign(unit=BOTH["tag"].map({"heater": "%", "temperature": "K"}))
    log = read(frame.sample(frac=1, random_state=0), time="time")
    assert (rows_of(log), log.parts[0].outputs[0].label) == (expected(U, Y), "temperature [K]")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", 192, 0),
        ("Quality", 192, 68),
        ("OPCQuality", "0xC0", "0x18"),
        ("Quality", "Good", "Bad_CommunicationError"),
        ("Status", "", "Uncertain"),
        ("StatusCode", 0, 0x80310000),
        ("Validity", 1, 0),
        ("Good", True, False),
        ("Questionable", False, True),
    ],
)
@pytest.mark.parametrize("row", [70, 270], ids=["input", "output"])
def test_a_bad_flag_is_a_gap(heading, good, bad, row, tmp_path):
    frame = BOTH.assign(**{heading: [bad if i == row else good for i in BOTH.index]})
    log = read(saved(frame, tmp_path), time="time")
    assert rows_of(log) == expected(U, Y, slice(70), slice(71, None))
    assert f"'{heading}' flags 1 reading as bad" in log.notes


@pytest.mark.parametrize("heading", ["temperature.Quality", "Quality"])
def test_a_bad_flag_in_a_wide_table_is_a_gap(heading):
    flags = np.where(TIME == 70, "Bad", "Good")
    frame = pd.DataFrame({"heater": U, "temperature": Y, heading: flags, "other_quality": "Bad"})
    assert rows_of(read(frame)) == expected(U, Y, slice(70), slice(71, None))


def test_the_quality_of_a_product_is_no_flag():
    frame = pd.DataFrame({"heater": U, "temperature": Y, "quality": TIME})
    assert rows_of(read(frame)) == expected(U, Y)


def test_a_state_that_is_no_number_is_a_gap_until_the_next_reading(tmp_path):
    time, levels = on_change(TIME, U)
    cells = ["unavailable" if i in (0, 5) else each for i, each in enumerate(levels)]
    frame = long(heater=(time, np.array(cells, object)), temperature=(TIME, Y))
    first, lost, back = (int(each) for each in time[[1, 5, 6]])
    assert rows_of(read(saved(frame, tmp_path))) == expected(
        U, Y, slice(first, lost), slice(back, None)
    )


def test_a_panel_that_stops_logging_holds_nothing():
    time, levels = on_change(TIME, U)
    frame = long(heater=(time, levels), temperature=(TIME, Y), **{"$RT_OFF$": ([time[5] + 3], [0])})
    cuts = slice(int(time[5]) + 3), slice(int(time[6]), None)
    assert rows_of(read(frame, time="time")) == expected(U, Y, *cuts)


@pytest.mark.slow
@given(seeds)
def test_signals_that_are_logged_on_change_are_held(seed):
    rng, (u, y) = np.random.default_rng(seed), step_test(seed, 400)
    late = (10 * np.arange(400) + rng.uniform(0, 1, 400) for _ in "uy")
    frame = long(heater=on_change(next(late), u), temperature=on_change(next(late), y.round()))
    log = read(frame.assign(time=stamps(frame["time"])), time="time")
    (rows,) = rows_of(log)
    assert len(rows) > 380
    assert [rows] == expected(u, y.round(), slice(len(rows)))
    assert log.parts[0].dt == pytest.approx(10, rel=0.01)
    assert "only on change" in log.notes


@pytest.mark.parametrize("resample", [None, 1])
def test_an_outage_in_a_log_of_changes_is_not_held(resample):
    u, y = step_test(0, 400)
    time = np.arange(400.0) + 3600 * (np.arange(400) >= 200)
    frame = long(heater=on_change(time, u), temperature=on_change(time, y.round()))
    before, after = read(frame, time="time", resample=resample).parts
    assert len(before) + len(after) in range(380, 401)


@pytest.mark.slow
@given(seeds)
def test_lost_readings_of_a_periodic_tag_are_not_held(seed):
    rng = np.random.default_rng(seed)
    kept = np.flatnonzero(rng.random(len(U)) > 0.1)
    for values in (TIME, Y, Y.round()):
        log = read(long(heater=(TIME, TIME), temperature=(TIME[kept], values[kept])), time="time")
        samples = np.concatenate([each.u[:, 0] for each in log.parts]).astype(int)
        assert set(samples) <= set(kept)
        assert np.vstack([each.y for each in log.parts])[:, 0].tolist() == values[samples].tolist()


@pytest.mark.parametrize("lag", [0.02, 0.3, 0.48])
def test_tags_that_are_read_one_after_the_other_share_their_samples(lag):
    rng = np.random.default_rng(0)
    # The logger's loop drifts by more than a sample.
    time = np.cumsum(1 + 0.01 * np.sin(TIME / 40) + rng.uniform(-0.03, 0.03, len(U)))
    frame = long(heater=(time + lag + rng.uniform(-0.04, 0.04, len(U)), U), temperature=(time, Y))
    assert rows_of(read(frame, time="time")) == expected(U, Y)


def test_a_slow_input_is_held_and_a_slow_output_asks_for_resampling():
    log = read(long(heater=(TIME[::2], U[::2]), temperature=(TIME, Y)), time="time")
    assert rows_of(log) == expected(U[::2].repeat(2), Y)
    frame = long(heater=(TIME, U), temperature=(TIME[::4], Y[::4]))
    with pytest.raises(framework.Error, match="Set resample=4 "):
        read(frame, time="time")
    assert read(frame, time="time", resample=4).parts[0].y[:, 0].tolist() == Y[::4].tolist()


def test_an_hour_that_the_clock_repeats_is_left_out():
    time = TIME - 30 * (TIME >= 100)
    log = read(long(heater=(time, U), temperature=(time, Y)), time="time")
    assert rows_of(log) == expected(U, Y, slice(70), slice(130, None))


def test_two_devices_that_share_their_tags_are_refused():
    other = BOTH.assign(value=BOTH["value"] + 100)
    with pytest.raises(framework.Error, match="stamps repeat"):
        read(pd.concat([BOTH, other]).sort_values("time", kind="stable"), time="time")


def test_a_wrong_tag_lists_the_tags():
    with pytest.raises(framework.Error, match=r"no tag 'heeter'. Did you mean 'heater'.*'temp"):
        read(BOTH, "heeter", time="time")


def test_a_wrong_name_in_a_wide_table_lists_its_columns():
    frame = pd.DataFrame({"time": TIME, "mode": "auto", "state": 1, "u": U, "y": Y})
    with pytest.raises(framework.Error, match="no column 'heater'"):
        read(frame, time="time")


def test_only_the_chosen_tags_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "MOST_VALUES", 1000)
    others = long(**{f"tag{i}": (TIME, Y) for i in range(10)})
    assert rows_of(read(saved(pd.concat([others, BOTH]), tmp_path))) == expected(U, Y)


def test_tags_that_hold_only_text_may_come_first(tmp_path):
    frame = pd.concat([long(mode=(np.arange(600), "heat")), BOTH])
    path = saved(frame.assign(time=stamps(frame["time"]), _start="2026-01-01T00:00:00Z"), tmp_path)
    assert rows_of(read(path)) == expected(U, Y)


def test_a_flag_at_the_top_is_not_taken_for_the_header(tmp_path):
    rows = [
        f"{tag},{v},2026-03-04T10:{k // 60:02}:{k % 60:02}Z"
        for tag, values in (("heater", ["unknown", *U[1:]]), ("temperature", Y))
        for k, v in enumerate(values)
    ]
    log = read(write(tmp_path, "entity_id,state,last_changed", rows))
    assert rows_of(log) == expected(U, Y, slice(1, None))

"""Signals with time columns of their own, in one file or in a file each."""

import itertools

import numpy as np
import pandas as pd
import pytest

import framework
from tests.log_forms import expected, rows_of, saved, stamps, step_test
from tests.logs import read, write

COUNT = np.arange(1200)
U, Y = step_test(0, 1200)
U = U[::2].repeat(2)
TIMES = {
    "seconds": lambda k: k / 2,
    "since 1970": lambda k: 1_770_000_000 + k / 2,
    "dates": lambda k: stamps(k / 2).strftime("%Y-%m-%d %H:%M:%S.%f"),
    "times of day": lambda k: stamps(k / 2, "2026-03-01 23:59:50").strftime("%H:%M:%S.%f"),
}
# The samples at which y and u were logged, and those at which both are known.
LAYOUTS = {
    "slow input": (COUNT, COUNT[::2], slice(None)),
    "late input": (COUNT, COUNT[100::2], slice(100, None)),
    "early output": (COUNT[:-50], COUNT[50:], slice(50, -50)),
    "short input": (COUNT[40:], COUNT[:300:2], slice(40, 300)),
}


def side_by_side(time, of_y, of_u, titles=("Time", "y", "Time", "u"), order=(0, 1, 2, 3)):
    columns = [time(of_y), Y[of_y], time(of_u), U[of_u]]
    frame = pd.concat([pd.Series(columns[i]) for i in order], axis=1)
    return frame.set_axis([titles[i] for i in order], axis=1)


def as_text(frame, folder, header=True, is_ragged=False, separator=","):
    lines = frame.to_csv(index=False, header=header, sep=separator).splitlines()
    return write(folder, [each.rstrip(separator) if is_ragged else each for each in lines])


def assert_is_paired(log, known=slice(None)):
    assert rows_of(log) == expected(U, Y, known)
    assert log.parts[0].dt == 0.5
    assert "garbled" not in log.notes
    assert "Left out" not in log.notes


# The order of the columns, whether a line stops at its last value, and the chosen time.
FORMS = [((0, 1, 2, 3), True, "c1"), ((2, 3, 0, 1), False, "Time"), ((1, 0, 3, 2), False, None)]


@pytest.mark.parametrize(
    ("time", "layout", "form"),
    [(*pair, FORMS[i % 3]) for i, pair in enumerate(itertools.product(TIMES, LAYOUTS))],
)
def test_each_signal_is_put_on_its_own_times(time, layout, form, tmp_path):
    (*samples, known), (order, is_ragged, column) = LAYOUTS[layout], form
    path = as_text(side_by_side(TIMES[time], *samples, order=order), tmp_path, True, is_ragged)
    assert_is_paired(read(path, "u", "y", time=column), known)


@pytest.mark.parametrize(
    "titles",
    [
        ("t_y", "y", "t_u", "u"),
        ("y Time", "y", "u Time", "u"),
        ("Time", "y", "Time.1", "u"),
        ("Tijd a", "y", "Tijd b", "u"),
        ("", "y", "", "u"),
        None,
    ],
)
@pytest.mark.parametrize("time", ["seconds", "dates"])
def test_whatever_the_time_columns_are_called(titles, time, tmp_path):
    frame = side_by_side(TIMES[time], COUNT, COUNT[::2], titles or "abcd")
    path = as_text(frame, tmp_path, bool(titles), is_ragged=True)
    assert_is_paired(read(path, "c4", "c2", time="c1"))


@pytest.mark.parametrize("format", ["xlsx", "parquet", "json columns", "json lines", "german csv"])
def test_whatever_the_format(format, tmp_path):
    frame = side_by_side(TIMES["seconds"], COUNT, COUNT[::2], ("t1", "y", "t2", "u"), (2, 3, 0, 1))
    assert_is_paired(read(saved(frame, tmp_path, format), "u", "y", time="t1"))


def test_arrays_find_their_times_by_length_or_by_name(tmp_path):
    for arrays, known in [
        ({"t1": COUNT[::2] / 2, "t2": COUNT / 2, "y": Y, "u": U[::2]}, slice(None)),
        ({"t_u": COUNT[9:] / 2, "t_y": COUNT[:-9] / 2, "y": Y[:-9], "u": U[9:]}, slice(9, -9)),
    ]:
        np.savez(tmp_path / "rig.npz", **arrays)
        assert_is_paired(read(tmp_path / "rig.npz", "u", "y"), known)


def test_dates_and_times_of_day_in_pairs_with_a_flag_for_each_signal(tmp_path):
    def part(samples, values, bad):
        times = stamps(samples / 2)
        flags = np.where(samples == bad, "Bad", "Good")
        columns = [
            times.strftime("%d.%m.%Y"),
            times.strftime("%H:%M:%S.%f"),
            values[samples],
            flags,
        ]
        return pd.DataFrame(dict(zip(["Date", "Time", "Value", "Quality"], columns, strict=True)))

    frame = pd.concat([part(COUNT, Y, 200), part(COUNT[::2], U, -1)], axis=1)
    log = read(as_text(frame, tmp_path), "c7", "c3", time=["c1", "c2"])
    assert rows_of(log) == expected(U, Y, slice(200), slice(201, None))


def test_unusual_places_for_names_and_times(tmp_path):
    frame = side_by_side(TIMES["dates"], COUNT, COUNT[::2], ("y", "", "u", ""))
    assert_is_paired(read(as_text(frame, tmp_path), "u", "y"))
    frame = side_by_side(TIMES["seconds"], COUNT, COUNT[::2], ("t1", "y", "t2", "u"))
    assert_is_paired(read(frame[["t1", "t2", "y", "u"]], "u", "y", time="t1"))
    assert_is_paired(read(as_text(frame.reset_index(), tmp_path, False), "c5", "c3", time="c2"))


def test_a_reading_that_one_signal_lacks_far_down_is_a_gap():
    log = read(side_by_side(TIMES["seconds"], COUNT, np.delete(COUNT, 700)), "u", "y")
    assert rows_of(log) == expected(U, Y, slice(700), slice(701, None))


def test_each_time_column_has_its_own_unit_and_a_frame_may_have_them():
    frame = side_by_side(TIMES["seconds"], COUNT, COUNT[::2], ("t [s]", "y", "t [ms]", "u"))
    frame["t [ms]"] *= 1000
    assert_is_paired(read(frame, "u", "y", time="c1"))


def test_whitespace_does_not_give_a_tail_to_the_wrong_channel(tmp_path):
    frame = side_by_side(TIMES["seconds"], COUNT, COUNT[::2])
    assert_is_paired(read(as_text(frame, tmp_path, True, True, " "), "u", "y", time="c1"))
    frame = side_by_side(TIMES["seconds"], COUNT, COUNT[::2], order=(2, 3, 0, 1))
    log = read(as_text(frame, tmp_path, True, True, " "), "u", "y", time="c1")
    assert rows_of(log) == expected(U, Y, slice(600))


def test_an_input_that_is_faster_than_the_output_is_refused_with_both_rates(tmp_path):
    path = as_text(side_by_side(TIMES["seconds"], COUNT[::2], COUNT), tmp_path)
    with pytest.raises(framework.Error, match=r"'u' every 0\.5 s, 'y' every 1 s.*resample=1"):
        read(path, "u", "y", time="c1")
    assert rows_of(read(path, "u", "y", time="c1", resample=1))[0][5][1] == Y[10]


def test_a_ramp_that_may_be_a_time_is_asked_about(tmp_path):
    path = as_text(side_by_side(TIMES["seconds"], COUNT[:-50], COUNT[50:]), tmp_path, header=False)
    with pytest.raises(framework.Error, match=r"time=\['c1','c3'\]"):
        read(path, "c4", "c2", time="c1")
    assert_is_paired(read(path, "c4", "c2", time=["c1", "c3"]), slice(50, -50))
    assert rows_of(read(path, "c4", "c2", dt=0.5)) == expected(U[50:], Y[:-50])
    frame = side_by_side(TIMES["seconds"], COUNT[:600], COUNT[::2], ("ty", "y", "tu", "u"))
    with pytest.raises(framework.Error, match="c3 may hold the times"):
        read(frame, "u", "y", time="ty")


@pytest.mark.parametrize(
    ("first", "title", "third"),
    [
        (COUNT / 2, "time", COUNT / 2),
        (COUNT / 2, "uptime", 7 + COUNT / 2),
        (COUNT / 2, "millis", 3000 + 500 * COUNT),
        (COUNT / 2, "time [ms]", 500 * COUNT),
        (COUNT / 2, "plc time", 86_000 + COUNT / 2),
        (COUNT / 2, "energy", np.cumsum(U) / 80),
        (COUNT / 2, "ramp", COUNT / 3),
        (1_770_000_000 + COUNT / 2, "energy", np.cumsum(U)),
        (1_770_000_000 + COUNT / 2, "plc time", COUNT / 2),
        (COUNT / 2, "energy", [*np.cumsum(U)[:600], *["overflow"] * 600]),
        (COUNT * 1.0, "", COUNT + 1),
        (stamps(COUNT * 60), "UTC", stamps(COUNT * 60 - 3600)),
        (stamps(COUNT), "batch start", stamps(COUNT // 40 * 40)),
    ],
)
def test_other_columns_that_rise_leave_the_rows_as_they_are(first, title, third, tmp_path):
    frame = pd.DataFrame({0: first, 1: U, 2: third, 3: Y}).set_axis(
        ["time", "u", title, "y"], axis=1
    )
    log = read(as_text(frame, tmp_path, bool(title)), "c2", "c4", time="c1")
    assert rows_of(log) == expected(U, Y)
    assert "own times" not in log.notes


@pytest.mark.parametrize(
    ("separator", "decimal"), [("\t", ","), (";", "."), (",", "."), (":", "."), (" ", ".")]
)
def test_twincat(separator, decimal, tmp_path):
    rows = [["Name", "Test"], [], ["Name", "u", "Name", "idle", "y"]]
    rows += [["SampleTime[ms]", 1000, "SampleTime[ms]", 500, 500]]
    rows += [["SymbolName", "MAIN.u", "SymbolName", "MAIN.idle", "MAIN.y"]]
    rows += [["BitMask", "0xff", "BitMask", "0xff", "0xff"], []]
    slow = itertools.chain(zip(500 * COUNT[::2], U[::2], strict=True), itertools.repeat((" ", " ")))
    rows += [[*next(slow), 500 * k, 0, Y[k]] for k in COUNT] + [["EOF"]]
    cells = [[c if isinstance(c, str) else str(c).replace(".", decimal) for c in r] for r in rows]
    path = write(tmp_path, list(map(separator.join, cells)))
    assert_is_paired(read(path, "u", "MAIN.y"))
    assert_is_paired(read(path, "c2", "y", time="c1"))
    if separator != " ":
        path = write(tmp_path, [separator.join(f'"{c.upper()} "' for c in row) for row in cells])
        assert_is_paired(read(path, "u", "y"))


def point(folder, name, samples, values, title="Value", time=TIMES["dates"], stamp="Timestamp"):
    frame = pd.DataFrame({stamp: time(samples), title: values[samples]})
    frame.to_csv(folder / f"{name}.csv", index=False)
    return folder / f"{name}.csv"


@pytest.mark.parametrize(("time", "layout"), list(zip(TIMES, list(LAYOUTS)[::-1], strict=True)))
def test_files_that_hold_one_point_each_are_joined(time, layout, tmp_path):
    of_y, of_u, known = LAYOUTS[layout]
    paths = [
        point(tmp_path, "flow", of_y, Y, "Value (cfm)", TIMES[time]),
        point(tmp_path, "damper", of_u[::-1], U, "Value (%)", TIMES[time], "Time"),
    ]
    log = read(paths, "Value (%)", "Value (cfm)", time="Timestamp")
    assert_is_paired(log, known)
    assert [log.parts[0].inputs[0].label, log.parts[0].outputs[0].label] == [
        "damper [%]",
        "flow [cfm]",
    ]


def test_points_under_one_heading_are_chosen_by_their_files_and_cropped_together(tmp_path):
    paths = [point(tmp_path, "flow", COUNT, Y), point(tmp_path, "damper", COUNT[20:], U)]
    assert_is_paired(read(paths, "damper", "flow", start=50), slice(100, None))
    with pytest.raises(framework.Error, match=r"chosen twice.*'flow'.*'damper'"):
        read(paths, "Value", "Value")
    with pytest.raises(framework.Error, match="same column for the same times"):
        read([*paths, point(tmp_path, "fan", COUNT, U, "u")], "u", "Value")


def test_a_point_may_come_in_parts_or_in_long_format_or_in_a_frame(tmp_path):
    parts = [point(tmp_path, k, s, U, "u") for k, s in [("b", COUNT[600:]), ("a", COUNT[:601])]]
    frame = pd.DataFrame({"entity_id": "sensor.y", "state": Y, "last_changed": stamps(COUNT / 2)})
    assert_is_paired(read([*parts, frame], "u", "sensor.y"))


def test_files_with_the_same_columns_are_pooled_and_one_that_lacks_a_column_is_named(tmp_path):
    whole = pd.DataFrame({"time": COUNT / 2, "u": U, "y": Y})
    assert rows_of(read([whole, whole], "u", "y", time="time")) == 2 * expected(U, Y)
    with pytest.raises(framework.Error, match="no column 'y'"):
        read([whole, whole[["time", "u"]]], "u", "y", time="time")
    with pytest.raises(framework.Error, match=r"gone\.csv\. No such file"):
        read([whole[["time", "u"]], tmp_path / "gone.csv"], "u", "y")
    with pytest.raises(framework.Error, match="no times to join"):
        read([whole[["u"]], whole[["y"]]], "u", "y", dt=0.5)
    with pytest.raises(framework.Error, match="Only some of the time columns hold dates"):
        read([whole[["time", "u"]], point(tmp_path, "y", COUNT, Y, "y")], "u", "y")

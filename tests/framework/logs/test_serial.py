"""Serial dumps: labels, garbled lines, and names with an index."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import framework
from tests.log_forms import expected, rows_of, stamps, step_test
from tests.logs import read, write

U, Y = step_test()
CLOCK = [each[:-3] for each in stamps([0.1 * k for k in range(len(U))]).strftime("%H:%M:%S.%f")]


def dump(form):
    rows = enumerate(zip(CLOCK, U, Y, strict=True))
    return [form.format(clock=clock, ms=100 * k, s=k / 10, u=u, y=y) for k, (clock, u, y) in rows]


@pytest.mark.parametrize(
    ("form", "time"),
    [
        ("{clock} -> pwm:{u} rpm:{y}", "c1"),
        ("[{clock}] pwm={u}, rpm={y}", "c1"),
        ("millis:{ms},pwm:{u},rpm:{y}", "millis"),
        ("Time: {ms} ms\tPWM: {u} %\tRPM: {y}", "time"),
        ("t = {s} s pwm = {u}% rpm = {y} | mode:AUTO", "t"),
        ("{s}: Motor 1: 5 gyro[0]: -3e-2 pwm: {u} rpm: {y}", "c1"),
        ("I ({s}) motor: pwm={u} rpm={y}", "c1"),
        ("{{'t': {s}, 'pwm': {u}, 'rpm': {y}}}", "t"),
        ("{clock} -> pwm:{u}\n{clock} -> rpm:{y}", "c1"),
        ('{clock} -> {{"pwm": {u}, "rpm": {y}}}', "c1"),
        ("t[ms]:{ms} pwm(%):{u} rpm[1/min]:{y}", "t"),
        ("time,{s},pwm,{u},rpm,{y}", "time"),
        (">pwm:{u}\n>rpm:{y}", None),
    ],
)
def test_a_line_names_its_own_values(form, time, tmp_path):
    path = write(tmp_path, "ets Jun  8 2016, rst:0x1 (POWERON)", "Ready", dump(form))
    log = read(path, "pwm", "rpm", time=time, dt=None if time else 0.1)
    assert (rows_of(log), log.parts[0].dt, log.notes) == (expected(U, Y), 0.1, "")


def test_a_label_may_have_spaces_and_a_value_a_unit(tmp_path):
    path = write(tmp_path, dump("Heater power: {u} W Outlet temp: {y}\xb0C"))
    (log,) = read(path, "heater power", "Outlet temp").parts
    assert [each.label for each in log.inputs + log.outputs] == [
        "heater power [W]",
        "Outlet temp [\xb0C]",
    ]


def test_labels_that_stand_apart_still_count_as_columns(tmp_path):
    assert rows_of(read(write(tmp_path, dump("pwm: {u} rpm: {y}")), "c2", "c4")) == expected(U, Y)


def test_a_comma_in_a_labelled_value_is_asked_about(tmp_path):
    path = write(tmp_path, [line.replace(".", ",") for line in dump("pwm={u}; rpm={y}")])
    with pytest.raises(framework.Error, match="decimal=comma"):
        read(path, "pwm", "rpm")
    assert rows_of(read(path, "pwm", "rpm", decimal="comma")) == expected(U, Y)


def test_a_terminals_stamp_before_a_plain_table_is_its_first_column(tmp_path):
    rows = dump("{clock} -> {u},{y},{u}")
    log = read(write(tmp_path, f"{CLOCK[0]} -> pwm,rpm,again", rows), "pwm", "rpm", time="c1")
    assert (rows_of(log), log.parts[0].dt) == (expected(U, Y), 0.1)
    # Positions that were valid without the stamp keep their meaning.
    log = read(write(tmp_path, rows), "c3", "c2")
    assert (rows_of(log), "not counted as a column" in log.notes) == (expected(U, Y), True)


def test_an_input_may_be_logged_as_events_among_plain_rows(tmp_path):
    rows = []
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        rows += [f"pwm: {k} {u}"] * bool(k == 0 or u != U[k - 1]) + [f"{k} {y}"]
    assert rows_of(read(write(tmp_path, rows), "pwm", "c2", time="c1")) == expected(U, Y)


GARBLES = {
    "run together": lambda line: line[:-2] + line,
    "cut short": lambda line: line[: len(line) // 3],
    "noise": lambda line: f"{line[:-3]}\ufffd\x7f{line[-3:]}",
    "zeros": lambda line: f"{line[:-3]}\0\0{line[-3:]}",
    "two points": lambda line: f"{line}.5",
}


@given(
    st.sampled_from(
        [
            "{clock} -> pwm:{u} rpm:{y}",
            "{s:.3f} {u:.3f} {y:.3f}",
            "{s},{u},{y}",
            '{{"t":{s},"u":{u},"y":{y}}}',
        ]
    ),
    st.sampled_from(list(GARBLES)),
    st.integers(10, 190),
    st.sampled_from(["c1", None]),
)
def test_a_garbled_line_is_a_gap_with_its_number(tmp_path_factory, form, garble, lost, time):
    lines = dump(form)
    lines[lost] = GARBLES[garble](lines[lost])
    log = read(write(tmp_path_factory.mktemp("log"), lines), "c2", "c3", time=time)
    assert rows_of(log) == expected(U, Y, slice(lost), slice(lost + 1, None))
    assert f"taken for a gap: line {lost + 1}." in log.notes


def test_a_garbled_number_does_not_make_thousands_of_the_others(tmp_path):
    lines = dump("{s:.3f} {u:.3f} {y:.3f}")[10:]
    lines[60] = f"7.00{lines[60]}"
    log = read(write(tmp_path, lines), "c2", "c3", time="c1")
    assert (rows_of(log), log.parts[0].dt) == (expected(U, Y, slice(10, 70), slice(71, None)), 0.1)


def test_a_message_is_a_gap_only_if_no_time_shows_otherwise(tmp_path):
    lines = dump("{clock} -> pwm:{u} rpm:{y}")
    path = write(tmp_path, lines[:50], "WiFi connected", lines[50:])
    assert rows_of(read(path, "pwm", "rpm", time="c1")) == expected(U, Y)
    assert rows_of(read(path, "pwm", "rpm")) == expected(U, Y, slice(50), slice(50, None))


def test_many_garbled_lines_are_an_error(tmp_path):
    lines = [line + f" x{k}:1" * (k % 5 == 4) for k, line in enumerate(dump("pwm:{u} rpm:{y}"))]
    with pytest.raises(framework.Error, match=r"Line 5 is unlike.* 39 more"):
        read(write(tmp_path, lines), "pwm", "rpm")


def test_an_index_is_part_of_a_name_and_no_unit(tmp_path):
    header = "%time, cmd[0], cmd[1], rate[0] (deg/s), rate[1] (deg/s), gain[1], Ratio [1]"
    path = write(tmp_path, header, dump("{s}, 0, {u}, {y}, 0, 5, 6"))
    log = read(path, "cmd[1]", ["rate[0]", "gain", "ratio"], time="%time")
    (recording,) = log.parts
    labels = [each.label for each in recording.inputs + recording.outputs]
    assert labels == ["cmd[1]", "rate[0] [deg/s]", "gain", "ratio [1]"]
    assert (recording.dt, recording.u[:, 0].tolist()) == (0.1, U.tolist())
    with pytest.raises(framework.Error, match=r"'cmd' fits c2 'cmd\[0\]' and c3"):
        read(path, "cmd", "rate[0]")

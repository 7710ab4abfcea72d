"""Small files in the forms of public logs, all of one test. The project does not hold them."""

import numpy as np
import pytest

import framework
from tests.logs import read
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "cases"
pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="the logs are not here")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "columns", "options", "dt"),
    [
        ("plain.csv", "u y time", {}, 1),
        ("millis.csv", "u y millis", {}, 0.02),
        ("boot_microseconds.csv", "u y timestamp", {"dt": 0.01}, 0.01),
        ("boot_microseconds.csv", "u y timestamp", {"time_unit": "us"}, 0.01),
        ("minutes_seconds.csv", "u y time", {"time_unit": "s"}, 1),
        ("date_and_time_newest_first.csv", "u y time", {}, 60),
        ("date_and_time_newest_first.csv", "u y date", {}, 60),
        ("date_and_time_newest_first.csv", "u y", {"dt": 60}, 60),
        ("long_tags.csv", "u y TimeString", {}, 1),
        ("long_on_change.csv", "number.u sensor.y last_changed", {}, 10),
        ("input_as_events.txt", "u c2 c1", {}, 1),
        ("rostopic_bursts.csv", "field.u field.y %time", {}, 0.05),
        ("serial_labels.txt", "pwm rpm c1", {}, 0.1),
        ("serial_one_broken_line.txt", "c2 c3 c1", {}, 0.01),
        ("indexed_names.csv", "cmd[0] rate[0] time", {}, 0.001),
        ("rows_are_signals.mat", "data_2 data_3 data_1", {}, 0.002),
        ("with_ts.mat", "u y", {}, 0.01),
        ("with_ts.mat", "u y Ts", {}, 0.01),
        ("scope_increment.csv", "CH1 CH2", {}, 5e-5),
        ("scope_rounded_time.csv", "1 2 x-axis", {}, 2.5e-5),
        ("labview_with_x.lvm", "u y X_Value", {}, 0.05),
        ("labview_without_x.lvm", "u y X_Value", {}, 0.05),
        ("labview_without_x.lvm", "u y", {}, 0.05),
        ("labview.tdms", "u y time", {}, 0.01),
        ("runs.json", "c2 c3 c1", {}, 0.005),
    ],
)
def test_each_form_gives_the_plain_log(name, columns, options, dt):
    u, y, *time = columns.split()
    log = read(FOLDER / name, u, y, time=time or None, shift="auto", **options)
    plain = np.loadtxt(FOLDER / "plain.csv", delimiter=",", skiprows=1)[:, 1:]
    if "on_change" in name:
        plain[:, 1] = plain[:, 1].round()
    if "broken" in name:
        plain = np.delete(plain, 200, axis=0)
        assert "gap: line 201" in log.notes
    np.testing.assert_allclose(np.vstack([np.hstack([p.u, p.y]) for p in log.parts]), plain)
    assert (log.parts[0].dt, len(log.parts)) == (dt, 1 + ("broken" in name or "runs" in name))


@pytest.mark.parametrize("name", ["boot_microseconds.csv", "minutes_seconds.csv"])
def test_a_time_that_has_two_readings_is_asked_about(name):
    with pytest.raises(framework.Error, match="time_unit="):
        read(FOLDER / name, "u", "y", time="c1")


def test_one_late_sample_does_not_flip_the_timing():
    assert "shifted" in read(FOLDER / "one_late_sample.csv", "u", "y", shift="auto").notes

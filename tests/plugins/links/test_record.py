import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import framework
import framework.testing
from framework import Error
from tests.full_disk import files_limited_to
from tests.scripted import Scripted, during, setting

STEPS = "time,change/valve\n0,0\n3,5\n13,-5\n23,0\n30,0\n"


def writing(**options):
    return Scripted(**{"write": True, "u_min": 0, "u_max": 100, "safe": {"valve": 15}, **options})


def record(link, test=STEPS, duration=None, **options):
    if test:
        Path("test.csv").write_text(test)
    options = {"test": test and "test.csv", "dt": 1, "log": "log.csv", **options}
    return framework.run(task=("record", options), link=link, duration=duration)


def codes(report):
    return [each.code for each in report.findings]


def test_a_test_is_played_around_the_present_input():
    report = record(link := writing())
    assert link.written() == [40] * 3 + [45] * 10 + [35] * 10 + [40] * 8 + [15]
    assert (codes(report), report.metrics["live/samples"]) == ([], 31)
    assert "task=design data.path=log.csv controller.u_min=0 controller.u_max=100" in str(report)


def test_the_log_is_read_with_no_option_and_no_guess(recwarn):
    record(writing(units={"valve": "%"}))
    log = framework.read_recording("log.csv")
    assert not recwarn
    assert (log.dt, log.inputs[0].label, log.outputs[0].name, log.r) == (
        1,
        "valve [%]",
        "level",
        None,
    )
    u, y = log.u[:, 0], log.y[:, 0]
    np.testing.assert_allclose(y[1:], 0.8 * y[:-1] + 0.2 * (50 + 2 * (u[:-1] - 40)), atol=1e-7)
    named = framework.read_recording("log.csv", "valve", "level", time="time", shift=True)
    assert np.array_equal(named.y, log.y[:-1])


def test_a_table_from_a_spreadsheet_may_have_remarks_and_minutes():
    test = "Time [min];valve [%];Remarks\n0;41,5;first step\n0,05;40;\n"
    record(link := writing(), test)
    assert link.written() == [41.5, 41.5, 41.5, 40, 15]


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_log_that_a_spreadsheet_saved_again_still_states_its_channels(separator):
    record(writing())
    frame = pd.read_csv("log.csv")
    frame.to_csv("again.csv", sep=separator, decimal=",", index=False, encoding="utf-8-sig")
    assert np.array_equal(*(framework.read_recording(x).y for x in ("log.csv", "again.csv")))
    framework.testing.check_log_format("recorded", "log.csv")


def test_a_channel_may_share_its_name_with_another_column():
    record(Scripted(inputs={"mode": "u"}, outputs={"Time": "alive"}), None, duration=5)
    assert framework.read_recording("log.csv").y.ravel().tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(Error, match="just 'T'"):
        record(Scripted(outputs={"T [C]": "y"}), None)


def test_without_the_permission_the_test_is_only_shown():
    record(link := Scripted())
    log = pd.read_csv("log.csv")
    assert (link.writes, set(log["input/valve"]), set(log["move/valve"])) == (
        [],
        {40},
        {35, 40, 45},
    )


def test_without_a_test_it_only_logs_and_sends_no_heartbeat():
    record(link := writing(heartbeat="beat", set_points={"level": "r"}), None, duration=7)
    log = framework.read_recording("log.csv")
    assert (link.writes, len(log), log.r[0, 0]) == ([], 7, 50)


@pytest.mark.parametrize(
    ("test", "options", "text"),
    [
        (STEPS, {"y_max": 55}, "above its limit of 55"),
        (STEPS, {"y_change": {"level": 5}}, "above its limit of 55"),
        ("time,valve,y_min/level\n0,35,45\n30,40,45\n", {}, "below its limit of 45"),
    ],
)
def test_it_stops_at_the_first_reading_beyond_a_limit(test, options, text):
    with pytest.raises(Error, match=text) as raised:
        record(link := writing(), test, **options)
    levels = pd.read_csv("log.csv")["output/level"]
    assert list(abs(levels - 50) > 5) == [False] * (len(levels) - 1) + [True]
    assert (len(link.written()), link.written()[-1]) == (len(levels), 15)
    assert codes(raised.value.report) == ["output_limit"]


def test_a_plant_beyond_its_limits_is_not_touched():
    with pytest.raises(Error, match="below its limit"):
        record(link := writing(), y_min=60)
    assert not link.writes


@pytest.mark.parametrize("test", [STEPS, "time,valve\n0,40\n5,45\n"])
def test_a_test_that_does_not_fit_the_bounds_is_refused(test):
    with pytest.raises(Error, match="to 45, and its bounds are 0 to 44"):
        record(link := writing(u_max=44), test)
    assert not link.writes


def test_no_move_is_made_while_a_limit_cannot_be_seen():
    report = record(link := writing(faults=during(2, 4, "bad")), y_max=90)
    assert [when for when, _ in link.writes][:4] == [0, 1, 5, 6]
    assert "lost_readings" in codes(report)
    assert pd.read_csv("log.csv")["output/level"].isna().sum() == 3


def test_the_test_waits_for_the_enable_flag_and_stops_without_it():
    link = writing(enable="on", faults={0: setting(on=0), 4: setting(on=1), 9: setting(on=0)})
    with pytest.raises(Error, match="withdrew"):
        record(link)
    assert link.written() == [40, 40, 40, 45, 45]


def test_a_duration_that_cuts_the_test_short_is_told_of():
    assert codes(record(writing(), duration=10)) == ["test_incomplete"]


def test_the_last_row_is_played_even_if_its_sample_was_lost():
    record(
        link := writing(safe={"valve": "hold"}, faults=during(4, 6, "down")),
        "time,valve\n0,45\n5,41\n",
    )
    assert link.written()[-1] == 41


def test_a_test_of_the_set_point_leaves_the_input_to_the_plant():
    link = Scripted(write=True, set_points={"level": "r"}, safe={"level": "start"})
    record(link, "time,change/level\n0,0\n2,3\n4,3\n", y_min=40, y_max=60)
    assert (link.written("r"), link.written()) == ([50, 50, 53, 53, 53, 50], [])
    assert framework.read_recording("log.csv").r.ravel().tolist() == [50, 50, 53, 53, 53]


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        ("valve\n1\n2\n", "column 'time'"),
        ("time,valve\n0,1\n0,2\n", "rises from 0"),
        ("time,valve\n0,1\n5,\n", "no number"),
        ("time,valve\n0,1\n5,nan\n", "no number"),
        ("time,valv\n0,1\n5,2\n", "Did you mean 'valve'"),
        ("time,level\n0,1\n5,2\n", "set_points"),
        ("time,valve,y_max/flow\n0,1,5\n5,2,5\n", "flow"),
        ("time,valve,change/pump\n0,1,1\n5,2,1\n", "all or none"),
        ("time,valve\n0,1\n0.5,2\n3,2\n", "less than a sample"),
    ],
)
def test_a_wrong_table_is_refused_before_the_plant_is_reached(test, cause):
    with pytest.raises(Error, match=cause):
        record(link := writing(), test)
    assert (link.connections, Path("log.csv").exists()) == (0, False)


def test_a_log_is_never_replaced():
    Path("log.csv").write_text("precious")
    with pytest.raises(Error, match="exists"):
        record(link := writing())
    assert (Path("log.csv").read_text(), link.connections) == ("precious", 0)


def test_each_row_is_in_the_file_before_the_next_sample():
    seen = []
    record(writing(faults={20: lambda _: seen.append(len(pd.read_csv("log.csv")))}))
    assert seen == [20]


def test_a_full_disk_ends_the_run_safely_with_whole_rows():
    Path("test.csv").write_text(STEPS)
    task = "record", {"test": "test.csv", "dt": 1, "log": "log.csv"}
    with files_limited_to(500), pytest.raises(Error, match="Cannot write the log"):
        framework.run(task=task, link=(link := writing()))
    assert link.written()[-1] == 15
    assert not math.isnan(pd.read_csv("log.csv")["late [ms]"].iloc[-1])


SIMULATED = "task=record link=simulated link.speed=max plant=transfer_function plant.noise=0.1"


def test_a_simulated_link_gives_the_plants_own_outputs():
    plant = framework.create("plant", "transfer_function", noise=0.1)
    expected = [plant.reset(3), *(plant.step([1.0]) for _ in range(10))][::2]
    options = {"speed": "max", "write": True, "u_min": 0, "u_max": 1, "safe": {"u1": 0}}
    Path("test.csv").write_text("time,u1\n0,1\n10,1\n")
    task = "record", {"test": "test.csv", "dt": 2, "log": "log.csv"}
    framework.run(task=task, link=("simulated", options), plant=plant, seed=3)
    np.testing.assert_allclose(framework.read_recording("log.csv").y, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_simulated_run_can_be_repeated_and_swept(command):
    assert not command(f"{SIMULATED} duration=20 hydra.run.dir=a").error
    assert {"log.csv", "report.html"} <= {each.name for each in Path("a").iterdir()}
    assert "the same as in the original" in command("repeat a").out
    assert not command(f"-m {SIMULATED} duration=20 seed=1,2").error


UNTOUCHED = """
    from framework.live import Link

    @dataclass
    class Tripwire(Link):
        def connect(self):
            raise SystemError("The plant was touched.")

        def disconnect(self):
            pass

    @framework.hookimpl
    def ddc_links():
        return {"tripwire": Tripwire}
"""


def test_no_sweep_repeat_or_listing_touches_a_plant(install_plugin, command):
    install_plugin("tripwire", UNTOUCHED)
    words = ["task=record", "link=tripwire", "link.outputs.level=ns=2;s=Level", "task.dt=1"]
    shown = command([*words, "--cfg", "job"]).out
    assert yaml.safe_load(shown)["link"]["outputs"] == {"level": "ns=2;s=Level"}
    Path("config.yaml").write_text(shown)
    assert "A repeat never touches a plant" in command("repeat config.yaml").error
    for sweep in (["-m"], ["-m", "duration=1,2"], ["hydra.mode=MULTIRUN"]):
        assert "A sweep never touches a plant" in command([*words, *sweep]).error
    assert not Path("outputs").exists()
    with pytest.raises(SystemError):
        command(words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("task=record", "needs a link"),
        ("link=simulated", "only these tasks"),
        ("task=record link=simulated controller=pid", "controller has no meaning"),
        ("task=record link=simulated link.inputs.valve=pump", "Unknown channel 'pump'"),
        (f"{SIMULATED} task.dt=1.5", "no multiple"),
    ],
)
def test_a_wrong_command_is_refused(command, words, cause):
    assert cause in command(words).error

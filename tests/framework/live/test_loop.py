"""The paced loop, against a plant in virtual time."""

import contextlib
import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framework import Error
from framework.live import LinkError, PacedLoop
from tests.scripted import Scripted, during, setting

BOUNDS = {"valve": (10.0, 90.0)}


def writing(**options):
    return Scripted(**{"write": True, "safe": {"valve": 15.0}, **options})


def run(link, count, move=lambda sample: 50 + sample.time / 100, dt=1.0):
    samples = []
    with PacedLoop(link, dt, BOUNDS) as loop:
        for sample in loop.samples(count):
            samples.append(sample)
            loop.write({"valve": move(sample)})
    return loop, samples


def test_nothing_is_written_without_the_permission():
    link = Scripted(heartbeat="beat", safe={"valve": 15.0})
    loop, samples = run(link, 5)
    assert (link.writes, loop.left, len(samples)) == ([], "untouched", 5)


@pytest.mark.parametrize(
    ("options", "bounds", "cause"),
    [
        ({"safe": {}}, (0, 1), "safe.valve"),
        ({}, (0, math.inf), "u_max.valve"),
        ({"safe": {"valve": 5.0}}, (10, 90), "u_min.valve"),
        ({"u_min": 95.0}, (10, 90), "No value"),
    ],
)
def test_unsafe_writing_is_refused_before_it_connects(options, bounds, cause):
    with pytest.raises(Error, match=cause):
        PacedLoop(link := writing(**options), 1.0, {"valve": bounds})
    assert not link.connections


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"safe": {"valv": 0}}, "Did you mean 'valve'"),
        ({"heartbeat": "u"}, "given to two"),
        ({"outputs": {"level": "u"}}, "given to two"),
        ({"outputs": {"valve": "y"}}, "name of its own"),
        ({"safe": {"valve": math.nan}}, "safe"),
    ],
)
def test_wrong_channels_are_refused(options, cause):
    with pytest.raises(Error, match=cause):
        Scripted(**options)


@pytest.mark.parametrize(("safe", "last"), [(15.0, 15.0), ("hold", 50.02), ("start", 40.0)])
def test_the_end_leaves_the_safe_value(safe, last):
    loop, _ = run(link := writing(safe={"valve": safe}), 3)
    assert (link.values["u"], loop.left, link.is_connected) == (last, "safe", False)
    assert link.writes[-1][0] == (2 if safe == "hold" else 3)


def test_the_links_own_bounds_may_admit_a_safe_value_that_no_move_reaches():
    run(link := writing(safe={"valve": 0.0}, u_min=0.0), 1, lambda _: -5.0)
    assert link.written() == [10.0, 0.0]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_an_exception_leaves_the_safe_value(error):
    def move(sample):
        if sample.time == 2:
            raise error
        return 60.0

    with pytest.raises(error):
        run(link := writing(), 9, move)
    assert link.written() == [60.0, 60.0, 15.0]


def test_a_move_that_is_not_finite_ends_the_run():
    with pytest.raises(Error, match="never written"):
        run(link := writing(), 9, lambda sample: math.nan if sample.time else 60.0)
    assert link.written() == [60.0, 15.0]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP"])
def test_signals_end_the_run_and_none_cuts_the_safe_write_short(name):
    number = getattr(signal, name)
    before = signal.signal(number, own := lambda *_: None)

    class Pestered(Scripted):
        def send(self, values):
            if self.time >= 2:
                signal.raise_signal(number)
            super().send(values)

    link = Pestered(write=True, safe={"valve": 15.0})
    with pytest.raises(KeyboardInterrupt):
        run(link, None, lambda _: 60.0)
    assert signal.signal(number, before) is own
    assert link.written() == [60.0, 60.0, 60.0, 15.0]


@pytest.mark.slow
def test_one_kill_ends_a_step_that_hangs():
    def move(sample):
        if sample.time:
            signal.raise_signal(signal.SIGTERM)
            while True:
                time.sleep(0.01)
        return 60.0

    with pytest.raises(KeyboardInterrupt):
        run(link := writing(timeout=0.01), None, move)
    assert link.written() == [60.0, 15.0]


def test_the_time_that_steps_take_does_not_add_up():
    link = writing()
    run(link, 500, lambda _: link.sleep(0.07) or 50.0, dt=0.3)
    starts = np.array([when for when, _ in link.writes[:-1]]) - 0.07
    np.testing.assert_allclose(starts, 0.3 * np.arange(500), atol=1e-9)


def test_a_late_reading_is_lost_and_a_late_move_is_dropped():
    link = writing(faults={2: "slow"})

    def move(sample):
        link.time += 1.1 * (sample.time == 5)
        return 50 + sample.time

    loop, samples = run(link, 8, move)
    assert [each.state for each in samples].count("missed") == 1
    assert math.isnan(samples[2].values["level"])
    assert (link.written(), loop.overruns) == ([50, 51, 53, 54, 56, 57, 15], 2)
    assert [each.is_after_gap for each in samples] == [True] + [False] * 7


def test_a_second_write_in_one_sample_is_dropped():
    with PacedLoop(link := writing(), 1.0, BOUNDS) as loop:
        for _ in loop.samples(1):
            assert [loop.write({"valve": each}) for each in (20, 30)] == [{"valve": 20}, None]
    assert link.written() == [20, 15]


@pytest.mark.parametrize("fault", ["down", "frozen", "lost answer"])
def test_it_reconnects_and_repeats_no_write(fault):
    loop, samples = run(link := writing(faults=during(3, 5, fault)), 12)
    moves = link.written()[:-1]
    assert moves == sorted(set(moves))
    assert moves[-1] == 50.11
    assert loop.reconnections >= 1
    assert any(each.is_after_gap and each.state == "ready" for each in samples[3:])
    assert [each.time for each in samples] == list(range(12))


def test_a_long_outage_ends_the_run_and_the_safe_value_is_tried_for_a_while():
    with pytest.raises(Error, match="outage has lasted 31 s"):
        run(link := writing(faults=during(3, 34, "down")), 100)
    assert link.written() == [50.0, 50.01, 50.02, 15.0]


def test_it_tells_if_the_safe_value_could_not_be_written():
    for fault in ("down", "refuse", "clamp"):
        loop, _ = run(writing(faults=during(3, 99, fault), safe={"valve": 80.0}), 3)
        assert loop.left == "unknown"


def test_a_run_that_only_reads_outlasts_any_outage_unless_told_otherwise():
    assert run(Scripted(faults=during(3, 90, "down")), 100)[1][-1].state == "ready"
    with pytest.raises(Error, match="outage"):
        run(Scripted(faults=during(3, 90, "down"), max_outage=5), 100)


def test_no_plant_is_an_error_at_once():
    with pytest.raises(LinkError):
        run(writing(faults={0: "down"}), 5)


def test_a_refused_write_is_not_repeated_and_five_in_a_row_end_the_run():
    loop, _ = run(link := writing(faults=during(1, 4, "refuse")), 6)
    assert (link.written(), loop.refusals) == ([50.0, 50.05, 15.0], 4)
    with pytest.raises(Error, match=r"refused 5 writes in a row. Access is denied"):
        run(link := writing(faults=during(1, 5, "refuse")), 9)
    assert link.written() == [50.0, 15.0]


def test_the_value_that_is_read_back_counts():
    with PacedLoop(writing(faults={1: "clamp"}), 1.0, BOUNDS) as loop:
        read = [loop.write({"valve": 60.0})["valve"] for _ in loop.samples(3)]
    assert (read, loop.differences) == ([60.0, 41.0, 60.0], 1)


def test_the_enable_flag_withdraws_every_write_of_an_input():
    faults = {2: setting(on=0.0), 4: setting(on=1.0), 6: setting(on=0.0)}
    loop, samples = run(link := writing(enable="on", faults=faults), 8)
    assert (link.written(), loop.left) == ([50.0, 50.01, 50.04, 50.05], "disabled")
    assert [each.is_after_gap for each in samples[3:6]] == [True, True, False]


def test_an_enable_flag_that_is_lost_stops_the_moves_but_not_the_safe_value():
    with pytest.raises(Error, match="enable flag"):
        run(link := writing(enable="on", faults={1: setting(on=math.nan)}), 99)
    assert link.written() == [50.0, 15.0]


@pytest.mark.parametrize("fault", [setting(on=math.nan), "down"])
def test_the_last_valid_enable_flag_decides_about_the_safe_value(fault):
    link = writing(enable="on", faults={1: setting(on=0.0)} | during(2, 99, fault))
    assert (run(link, 4)[0].left, link.written()) == ("disabled", [50.0])


def test_a_heartbeat_that_is_always_refused_ends_the_run():
    class Deaf(Scripted):
        def send(self, values):
            if "beat" in values:
                raise Error("It is read-only.")
            super().send(values)

    with pytest.raises(Error, match="refused 5 writes"):
        run(link := Deaf(write=True, safe={"valve": 15}, heartbeat="beat"), 99, dt=0.05)
    assert link.written()[-1] == 15


def test_another_thread_is_warned_that_it_hears_no_signal():
    with pytest.warns(UserWarning, match="main thread"), ThreadPoolExecutor() as pool:
        pool.submit(run, writing(), 1).result()


def test_the_actual_input_is_read_until_the_loop_takes_over():
    link = writing(inputs={"valve": "u", "pump": "on"}, actual={"valve": "r", "pump": "beat"})
    seen = [(x.values["valve"], x.values["pump"]) for x in run(link, 2, lambda _: 60.0)[1]]
    assert seen == [(50.0, 0.0), (60.0, 0.0)]


def test_readings_are_stale_while_the_plants_heartbeat_stands_still():
    link = Scripted(plant_heartbeat="alive", faults=during(5, 9, "stale"))
    lost = [each.time for each in run(link, 12)[1] if math.isnan(each.values["level"])]
    # The run starts with the first beat, at 1 s. The last before the fault is at 4 s.
    assert lost == [6, 7, 8]
    dead = Scripted(plant_heartbeat="alive", faults=during(0, 99, "stale"))
    assert math.isnan(run(dead, 1)[1][0].values["level"])


def test_the_heartbeat_changes_twice_a_second_between_slow_samples():
    run(link := writing(heartbeat="beat"), 2, dt=60.0)
    times = [when for when, values in link.writes if "beat" in values]
    assert np.diff([0, *times, 120]).max() <= 0.5
    assert np.all(np.diff(link.written("beat")) == 1)


def test_the_connection_is_used_and_mended_between_slow_samples():
    link = Scripted(faults=during(70, 80, "down"))
    loop, samples = run(link, 3, dt=60.0)
    assert np.diff([each for each in link.reads if each < 70]).max() < 2.5
    assert ([each.state for each in samples], loop.reconnections) == (["ready"] * 3, 1)


FAULTS = ["down", "frozen", "slow", "bad", "refuse", "lost answer", "clamp"]


@settings(max_examples=150)
@given(
    st.dictionaries(st.integers(1, 25), st.sampled_from(FAULTS)),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=26, max_size=26),
    st.sampled_from([0.0, 0.3, 7.0]),
)
def test_whatever_fails_each_write_is_fresh_and_within_bounds(faults, moves, resolution):
    link, due = writing(faults=faults, resolution=resolution, safe={"valve": 10.0}), []
    with contextlib.suppress(Error), PacedLoop(link, 1.0, BOUNDS) as loop:
        for sample, move in zip(loop.samples(26), moves, strict=True):
            before = len(link.writes)
            loop.write({"valve": move})
            due += [sample.time] * (len(link.writes) - before)
    assert all(10 <= each <= 90 for each in link.written())
    assert len(set(due)) == len(due)
    assert all(0 <= when - start < 1 for (when, _), start in zip(link.writes, due, strict=False))
    assert loop.left != "safe" or link.values["u"] <= 10 + resolution

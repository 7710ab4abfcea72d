from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from framework import Channel, Reference
from tests.support import read_rows

OUTPUTS = Channel("level", nominal=2.0), Channel("flow", nominal=10.0)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("none", [0, 0, 0, 0, 0, 0, 0]),
        ("step", [0, 0, 1, 1, 1, 1, 1]),
        ("ramp", [0, 0, 0, 0.25, 0.5, 0.75, 1]),
        ("square", [0, 0, 1, 1, -1, -1, 1]),
        ("sine", [0, 0, 0, 1, 0, -1, 0]),
    ],
)
def test_shapes(shape, expected):
    reference = Reference(shape=shape, amplitude=[1, -3], start=0.2, period=0.4)
    assert_allclose(reference.generate(7, 2, 0.1), np.outer(expected, [1, -3]), atol=1e-12)


@pytest.mark.parametrize("options", [{"period": 1}, {"start": 10}, {"amplitude": [1, 2]}])
def test_a_reference_that_does_not_fit_the_run_is_refused(options):
    with pytest.raises(framework.Error, match=f"reference.{next(iter(options))}"):
        Reference(shape="sine", **options).generate(10, 1, 1.0)


@pytest.mark.parametrize(
    ("text", "absolute", "expected"),
    [
        ("flow,level\n1,2\n3,4\n", False, [[2, 1], [4, 3], [4, 3], [4, 3]]),
        ("a;b\n1,5;2\n3;4\n", False, [[1.5, 2], [3, 4], [3, 4], [3, 4]]),
        ("time,flow\n0.1,11\n0.3,9\n", True, [[0, 0], [0, 1], [0, 1], [0, -1]]),
        ("time [ms],level [m]\n0,1\n150,2\n", False, [[1, 0], [1, 0], [2, 0], [2, 0]]),
        ("time,level,reference/level\n0,9,3\n", True, [[1, 0]] * 4),
    ],
)
def test_a_file_gives_each_output_its_column(text, absolute, expected, tmp_path):
    (tmp_path / "r.csv").write_text(text)
    reference = Reference(path=str(tmp_path / "r.csv"), absolute=absolute)
    assert_allclose(reference.generate(4, OUTPUTS, 0.1), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,level\n0,1\n1,\n2,1\n", "'level' holds no number in line 3"),
        ("time,level\n0,1\n2,2\n1,1\n", "times must not fall"),
        ("time,depth\n0,1\n", "which are level, flow"),
        (None, "reference.path=.*r.csv"),
    ],
)
def test_a_file_that_is_of_no_use_is_refused(text, message, tmp_path):
    if text:
        (tmp_path / "r.csv").write_text(text)
    with pytest.raises(framework.Error, match=message):
        Reference(path=str(tmp_path / "r.csv")).generate(4, OUTPUTS, 0.1)


@pytest.mark.parametrize(
    "options",
    [{"shape": "table"}, {"values": [1], "path": "r.csv"}, {"values": [np.nan]}, {"values": []}],
)
def test_a_table_needs_one_source_of_finite_numbers(options):
    with pytest.raises(framework.Error, match="values"):
        Reference(**options)


def test_an_array_sets_the_length_of_the_run_and_is_followed():
    wanted = np.sin(np.arange(80) / 9) ** 2
    run = framework.run(plant=("transfer_function", {"y_op": 5}), reference=wanted).run
    assert_allclose(run.reference[:, 0], 5 + wanted)
    assert np.abs(run.y - run.reference)[:70].max() < 0.05
    assert len(framework.run(plant="transfer_function", reference=[0, 1], duration=9).run.y) == 9


@pytest.mark.slow
def test_a_run_follows_the_trajectory_of_another_and_is_repeated_from_elsewhere(
    command, monkeypatch
):
    command("experiment=heater reference.shape=ramp hydra.run.dir=a")
    line = "experiment=heater reference.path=a/trajectory.csv reference.absolute=true"
    assert command(f"{line} hydra.run.dir=b").error is None
    first, second = (read_rows(f"{each}/trajectory.csv") for each in "ab")
    for name in ("reference/temperature", "temperature"):
        assert_allclose(*([float(row[name]) for row in rows] for rows in (first, second)))
    monkeypatch.chdir(Path("a"))
    assert "are the same" in command("repeat ../b").out


def move_of(distance, dt=1e-3, samples=8000, **limits):
    reference = Reference(shape="move", amplitude=distance, start=0.0, **limits)
    return reference.generate(samples, 1, dt)[:, 0]


@pytest.mark.parametrize(
    ("distance", "limits", "seconds", "peaks"),
    [
        (10.0, (4, 8, 40), 10 / 4 + 4 / 8 + 8 / 40, (4, 8, 40)),
        (10.0, (4, 99, 16), 10 / 4 + 2 * 0.5, (4, 8, 16)),
        (-6.0, (99, 4, 8), 4 / 8 + np.sqrt((4 / 8) ** 2 + 4 * 6 / 4), (4, 4, 8)),
        (2.0, (99, 99, 1), 4.0, (1, 1, 1)),
    ],
    ids=["all limits", "no constant acceleration", "no constant velocity", "jerk alone"],
)
def test_a_move_takes_the_least_time_that_its_limits_allow(distance, limits, seconds, peaks):
    names = "max_velocity", "max_acceleration", "max_jerk"
    position = move_of(distance, **dict(zip(names, limits, strict=True)))
    assert np.argmax(position == distance) * 1e-3 == pytest.approx(seconds, abs=1.5e-3)
    found = [np.abs(np.diff(position, order)).max() / 1e-3**order for order in (1, 2, 3)]
    assert_allclose(found, peaks, rtol=2e-3)
    assert position[100] == pytest.approx(np.sign(distance) * limits[2] * 0.1**3 / 6)


def test_a_move_without_limits_takes_its_period_with_all_outputs_in_step():
    rows = Reference(shape="move", amplitude=[1, -3, 0], start=1, period=4).generate(600, 3, 0.01)
    assert_allclose(rows[[100, 300, 500]], np.outer([0, 0.5, 1], [1, -3, 0]), atol=1e-12)
    assert rows[499, 0] < 1

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddc_plugins.links._watching import prediction, review
from ddc_plugins.links._watching.traces import Outline, Scores
from framework.deployment import basis_of
from framework.lti import DelayedModel
from framework.models import OperatingPoint
from tests.plugins.links.designed import CHANNELS, LAG, closed_loop, designed, pi, rows_of, steps

NAMES = "rms_error/level", "overshoot/level", "input_activity/valve"


def reviewed(rows, controller):
    return review(controller, CHANNELS, iter(rows), len(rows))


def curves(report, panel):
    return {
        each.get_label(): each.get_ydata() for each in report.figures["run"]().axes[panel].lines
    }


@pytest.mark.parametrize("first", [20, 22])
def test_on_its_own_model_a_loop_does_as_predicted(first):
    late = DelayedModel(LAG.a, LAG.b, LAG.c, [0], [6])
    rows = closed_loop(steps(first, 23, 18), model=late, noise=0.0)
    metrics = reviewed(rows, designed(late, noise=0.0)).metrics
    for name in NAMES:
        assert metrics[name] > 0
        assert metrics[f"predicted/{name}"] == pytest.approx(metrics[name], rel=1e-9)


def test_the_numbers_are_those_of_the_rows_and_the_prediction_ignores_the_plant():
    wanted = np.concatenate([np.linspace(20, 24, 20), steps(24, 24, 24)])
    rows = closed_loop(wanted, lambda k, u: 50 + 3 * (u - 50))
    u, y = (np.ravel([getattr(row, name) for row in rows]) for name in "uy")
    metrics = reviewed(rows, designed()).metrics
    direct = np.sqrt(np.mean((y - wanted) ** 2)), 25 * (y.max() - 24), np.abs(np.diff(u)).mean()
    assert [metrics[name] for name in NAMES] == pytest.approx(direct, rel=0.02)
    nominal = reviewed(closed_loop(wanted), pi()).metrics
    assert metrics["predicted/rms_error/level"] == pytest.approx(nominal[NAMES[0]], rel=0.05)
    assert "predicted/rms_error/level" not in nominal


def test_a_take_over_within_the_noise_has_no_overshoot():
    assert not any("overshoot" in x for x in reviewed(closed_loop(steps(20)), designed()).metrics)


def test_local_models_give_the_static_curve():
    points = [OperatingPoint(45, 15), OperatingPoint(55, 35)]
    basis = basis_of(designed(points=points, models=[LAG, LAG.scaled(np.ones(1), np.full(1, 3.0))]))
    plant = prediction._ModelPlant(basis, np.array([46.0]), np.array([16.0]))
    assert [plant.step(np.array([54.0])) for _ in range(200)][-1] == pytest.approx(16 + 4 + 3 * 4)


def test_a_long_run_says_that_only_its_start_is_predicted(monkeypatch):
    monkeypatch.setattr(prediction, "_MOST_SAMPLES", 150)
    report = reviewed(closed_loop(steps(20, 23, 10), noise=0.0), designed(noise=0.0))
    assert "first 300 s" in " ".join(str(report).split())
    measured, predicted = next(x for x in report.summary if "RMS" in x).split()[-2:]
    assert measured == predicted
    assert report.metrics[NAMES[0]] > 2 * float(measured)


def test_a_prediction_that_diverges_ends_and_says_so():
    growing = DelayedModel([[1.5]], [[0.1]], [[1.0]], [0], [3])
    assert "diverges" in str(reviewed(closed_loop(steps(21)), designed(models=[growing])))


def test_the_figure_shows_the_shadow_move_the_limits_and_the_gaps():
    rows = [
        row._replace(move=row.u + 1) for row in rows_of(steps(20), np.arange(100), mode="shadow")
    ]
    rows[10] = rows[10]._replace(y=np.full(1, np.nan))
    rows[20:30] = rows_of([np.nan] * 30, np.nan, np.nan, "offline")[20:]
    report = reviewed(rows, designed())
    inputs = curves(report, 1)
    assert np.nanmax(inputs["would have written"]) == np.nanmax(inputs["measured"]) + 1
    assert {"predicted", "limit"} < inputs.keys()
    shaded = {
        x.get_label(): x.get_paths()[0].get_extents()
        for x in report.figures["run"]().axes[0].collections
    }
    assert {k: (x.x0, x.x1) for k, x in shaded.items()} == {
        "reading lost": (20, 22),
        "offline": (40, 60),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("controller", [designed, lambda: None])
@pytest.mark.parametrize("y", [[], [20.0], [np.nan] * 5, [np.inf, 1e300, 20.0]])
def test_next_to_no_data_still_give_a_report(y, controller):
    report = reviewed(rows_of(np.array(y), u=np.array(y)), controller())
    assert report.summary
    assert np.isfinite(list(report.metrics.values())).all()
    assert len([draw() for draw in report.figures.values()]) == bool(y)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 3000), st.integers(50, 400))
def test_an_outline_keeps_the_extremes_however_it_is_fed(count, chunk):
    values = np.random.default_rng(count).normal(size=(count, 1))
    outline = Outline(count, 1)
    for start in range(0, count, chunk):
        outline.add(values[start : start + chunk])
    bins = np.split(values[:, 0], np.arange(0, count, -(-count // 1000))[1:])
    np.testing.assert_array_equal(np.hstack(outline.ends()), [(min(x), max(x)) for x in bins])


@pytest.mark.parametrize("chunk", [7, 100, 400])
def test_the_overshoot_is_that_of_the_worst_step_however_it_is_fed(chunk):
    wanted = steps(0, 10, 6, 6)[:, np.newaxis]
    y, scores = wanted.copy(), Scores(1, 1)
    y[[100, 120, 200, 230], 0] = 0, 11, 10, 5
    for start in range(0, len(y), chunk):
        scores.add(*(each[start : start + chunk] for each in (y, y, wanted)))
    assert scores.overshoot == pytest.approx([25])


@pytest.mark.slow
def test_the_memory_does_not_grow_with_the_run():
    rows, controller, peaks = closed_loop(steps(20, 22)), designed(), []
    for count in (10, 1000, 4000):
        tracemalloc.start()
        review(controller, CHANNELS, itertools.islice(itertools.cycle(rows), count), count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 10_000

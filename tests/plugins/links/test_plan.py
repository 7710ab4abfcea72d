"""task=plan: its models against independent ones, its limits on true plants, and its errors."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import framework
from ddc_plugins.links._plan.guesses import from_guesses
from ddc_plugins.links._plan.information import bands, model_error
from ddc_plugins.links._plan.knowledge import slower
from ddc_plugins.links._plan.rig import PI, Disturbances, Rig, closed_rig
from ddc_plugins.links._plan.task import Plan
from ddc_plugins.links._test_table import PlantTest
from ddc_plugins.process_loops import ProcessLoop
from framework.lti import DelayedModel
from tests.planned import BOUNDS, planned, result_of

LAG = {"gain": 2.0, "time_constant": 40.0, "dead_time": 8.0, "noise": 0.02, "u_change": 10.0}
COLUMN = {"gain": [[87.8, -86.4], [108.2, -109.6]], "time_constant": 75, "noise": 0.01}


def plan(run=None, **options):
    given = {name: x for name, x in (LAG | {"logs": 0} | options).items() if x is not None}
    return framework.run(task=("plan", given), **(run or {}))


def sampled(report):
    """The table's values at each sample, and the sample time."""
    table, dt = report.tables["test"], report.metrics["test/dt"]
    columns = [x for name, x in table.items() if "/" not in name.removeprefix("change/")]
    holds = np.round(np.diff(table["time [s]"]) / dt).astype(int)
    values = [x[:-1] for x in columns[1:] if np.ptp(x)]
    return np.repeat(np.transpose(values), holds, axis=0), dt


def response(u, dt, gain, den, dead_time=0.0):
    num, den, _ = signal.cont2discrete(([gain], den), dt)
    return signal.lfilter(num[0], den, np.pad(u, (round(dead_time / dt), 0)))[: len(u)]


def codes(report):
    return {each.code: each.severity for each in report.findings}


@pytest.mark.parametrize(
    ("options", "exact"),
    [
        ({}, lambda t: 2 * -np.expm1(-t / 40)),
        ({"integrator": True}, lambda t: 2 * (t + 40 * np.expm1(-t / 40))),
        ({"unstable": True}, lambda t: 2 * np.expm1(t / 40)),
        (
            {"time_constant": 0, "resonance": 0.02, "damping": 0.1},
            lambda t: signal.step(([2], [(0.04 * np.pi) ** -2, 5 / np.pi, 1]), T=np.r_[0, t[-1]])[
                1
            ],
        ),
    ],
)
def test_the_guessed_plant_has_the_step_response_of_its_formula(options, exact):
    known = from_guesses(Plan(**LAG | {"dead_time": 7.4, "dt": 2.0} | options))
    found = known.model.step_response(50).ravel()
    assert not found[:4].any()
    # The lags that stand in for none delay it by 0.02 s each.
    assert found[-1] == pytest.approx(exact(np.array([98 - 7.4]))[-1], rel=3e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_slower_model_gives_every_nth_sample_under_a_held_input(seed):
    random, factor = np.random.default_rng(seed), 2 + seed
    a, b, c = 0.3 * random.normal(size=(3, 3, 3))
    model = DelayedModel(a, b, c, [0, 1, 1], random.integers(0, 12, 3))
    u = random.normal(size=(30, 2))
    expected = model.simulate(np.repeat(u, factor, axis=0))[::factor]
    np.testing.assert_allclose(slower(model, factor).simulate(u), expected, atol=1e-12)


def test_the_closed_rig_is_the_loop_that_a_pi_runs():
    model = DelayedModel([[0.9]], [[0.2]], [[1.0]], [0], [2])
    r = np.random.default_rng(0).normal(size=(60, 1))
    u, y, total = np.zeros(62), np.zeros(61), 0.0
    for k, wanted in enumerate(r[:, 0]):
        total += wanted - y[k]
        u[k + 2] = 0.5 * (wanted - y[k]) + 0.05 * total
        y[k + 1] = 0.9 * y[k] + 0.2 * u[k]
    found = Rig(model, PI(np.array([0.5]), np.array([0.05]))).paths(r)[..., 0]
    np.testing.assert_allclose(found, np.c_[u[2:], y[:-1]], atol=1e-12)
    assert closed_rig(model, PI(np.array([-0.5]), np.array([-0.05])), 12) is None


@pytest.mark.parametrize("feedback", [None, PI(np.array([0.5]), np.array([0.05]))])
def test_the_scatter_is_that_of_simulated_logs(feedback):
    rig = Rig(DelayedModel([[0.9]], [[0.2]], [[1.0]], [0], [2]), feedback)
    noise, random = Disturbances(np.array([0.3]), np.array([0.2]), 20), np.random.default_rng(0)
    ends = [rig.log(np.zeros((80, 1)), noise, random)[-1] for _ in range(300)]
    np.testing.assert_allclose(np.std(ends, axis=0), rig.scatter(80, noise), rtol=0.13)


def test_the_model_error_of_a_sinusoid_in_each_band_is_the_textbook_one():
    """The amplitude of a sinusoid in white noise has the standard error noise sqrt(2 / samples)."""
    known = from_guesses(Plan(**LAG | {"dead_time": 2.0}))
    angles = np.array(bands(known))
    u = np.sin(np.outer(np.arange(20_000), angles)).sum(axis=1, keepdims=True)
    least = np.abs(known.model.response(np.exp(1j * angles)).values).min()
    found = model_error(known, Rig(known.model), u, Disturbances(np.ones(1), np.zeros(1), 1))
    assert found == pytest.approx(np.sqrt(2 / len(u)) / least, rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_the_limits_hold_on_any_plant_within_a_factor_of_two(seed):
    random = np.random.default_rng(seed)
    gain, lag = random.choice([-1, 1]) * 10 ** random.uniform(-3, 3), 10 ** random.uniform(-2, 4)
    integrator, dead_time = seed % 2 == 1, lag * 10 ** random.uniform(-1.5, 0.5)
    room = abs(gain) * (lag if integrator else 1) * random.uniform(2, 20)
    guesses = {"gain": gain, "time_constant": lag, "dead_time": dead_time, "noise": room / 2000}
    u, dt = sampled(plan(**guesses, integrator=integrator, y_change=room))
    assert np.abs(u).max() <= 10
    assert not u[:3].any()
    assert not u[-3:].any()
    assert abs(u.sum()) < 1e-9
    assert u[int(0.7 * len(u)) :].std() > 0.5 * u.std()
    peaks = [
        np.abs(response(u[:, 0], dt, k * gain, [t * lag, 1, *[0] * integrator], dead_time)).max()
        for k, t in [*itertools.product((0.5, 2), repeat=2), *2 ** random.uniform(-1, 1, (5, 2))]
    ]
    assert max(peaks) < room
    assert np.abs(u).max() == 10 or max(peaks) > 0.7 * room


@pytest.mark.parametrize("kind", ["auto", "sweep"])
def test_a_resonance_is_excited_and_kept_within_its_limit_at_any_frequency(kind):
    guesses = {"time_constant": None, "dead_time": None, "resonance": 5.0, "damping": 0.08}
    report = plan(**guesses, y_change=5, signal=kind)
    assert ("a multisine" if kind == "auto" else "a sweep") in str(report)
    u, dt = sampled(report)
    hertz, power = signal.welch(u[:, 0], 1 / dt, nperseg=64)
    assert power[(hertz > 2.5) & (hertz < 10)].min() > 5 * power[hertz > 25].max()
    for rate in 10 * np.pi * np.geomspace(0.5, 2, 40):
        assert np.abs(response(u[:, 0], dt, 4, [rate**-2, 0.08 / rate, 1])).max() < 5


@pytest.mark.slow
def test_steps_keep_a_light_resonance_within_its_limit_where_they_add_up():
    guesses = {"time_constant": None, "dead_time": None, "resonance": 5.0, "damping": 0.02}
    u, dt = sampled(plan(**guesses, y_change=5, noise=1e-4, signal="steps"))
    for rate in 10 * np.pi * np.geomspace(0.5, 2, 500):
        assert np.abs(response(u[:, 0], dt, 4, [rate**-2, 0.02 / rate, 1])).max() < 5


def test_several_inputs_move_without_correlation_in_both_parts_of_the_log():
    u, _ = sampled(plan(gain=[[2, 0.8], [-0.6, 1.5]], time_constant=[40, 20]))
    for part in np.split(u, [int(0.7 * len(u))]):
        assert part.std(axis=0).min() > 3
        assert abs(np.corrcoef(part.T)[0, 1]) < 0.3


def test_the_weak_direction_of_a_well_known_column_gets_the_large_moves():
    u, _ = sampled(plan(**COLUMN, u_change=1, y_change=5, guess_factor=1.01))
    strong, weak = np.abs(u @ np.linalg.svd(COLUMN["gain"])[2].T).max(axis=0)
    assert weak > 10 * strong


def test_a_plant_with_no_gain_in_one_direction_cannot_be_tested():
    assert codes(plan(gain=[[1, 1], [2, 2]], signal="sweep", dt=4)) == {"weak_test": "fatal"}


def test_a_range_is_covered_by_absolute_values_from_where_the_plant_is():
    report = plan(u_change=None, u_range=[20, 80], u_start=35, inputs="valve")
    valve = report.tables["test"]["valve"]
    assert (valve[0], valve[-1], valve.min(), valve.max()) == (35, 35, 20, 80)
    assert np.diff(np.unique(valve)).max() <= 7.5
    narrow = plan(u_change=None, u_range=[20, 80], y_change=60)
    assert "range_not_covered" in codes(narrow)
    assert np.abs(narrow.tables["test"]["u1"] - 50).max() * 4 < 60


def test_an_input_at_its_bound_moves_one_way_and_the_table_has_the_limits():
    report = plan({"controller": BOUNDS}, u_start=0, y_start=20, y_max=50, outputs="heat")
    table = report.tables["test"]
    assert table["change/u1"].min() == 0
    assert 4 < table["change/u1"].max() < 30 / 4 * 2
    limits = {name: table[name][0] for name in ("u_min/u1", "u_max/u1", "y_max/heat", "dt [s]")}
    assert list(limits.values()) == [0, 100, 50, report.metrics["test/dt"]]


@pytest.mark.parametrize("draw", range(4))
def test_set_points_keep_the_input_of_a_true_unstable_loop_within_its_room(draw):
    loop = ProcessLoop(draw=draw, family="unstable", flaw="none", noise=0.01, load_noise=0)
    result = result_of(loop, dt=loop.dt, designs=False)
    assert "change/u1" not in result.plan.tables["test"]
    assert 3 < np.abs(result.log.u - 50).max() <= 10


def test_a_test_fits_between_the_bounds_wherever_it_starts():
    assert plan({"controller": {"u_min": 0, "u_max": 5}}).metrics["test/size/u1"] == 2.5


def test_more_noise_lengthens_the_test_until_none_can_work():
    usual, noisy, hopeless = (plan(noise=each) for each in (0.02, 3, 40))
    assert not usual.findings
    assert noisy.metrics["test/duration"] > 1.5 * usual.metrics["test/duration"]
    assert codes(hopeless) == {"weak_test": "fatal"}


@pytest.mark.parametrize("duration", [300, 900, 5000])
def test_a_duration_is_filled(duration):
    report = plan({"duration": duration}, dt=2)
    u, _ = sampled(report)
    assert report.metrics["test/duration"] == duration
    assert np.flatnonzero(u).max() > 0.7 * len(u)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gain": None}, "needs guesses"),
        ({"gain": 0}, "not 0"),
        ({"gain": [[1, 2], [3]]}, "differ in length"),
        ({"time_constant": None, "dead_time": None}, "how fast"),
        ({"time_constant": [1, 2]}, "one for each output"),
        ({"u_change": None}, "how far the input may move"),
        ({"u_range": [0, 1]}, "alone"),
        ({"u_change": None, "u_range": [80, 20]}, "must rise"),
        ({"u_change": None, "u_range": [0, 1], "integrator": True}, "run away"),
        ({"inputs": ["a", "b"]}, "2 names"),
        ({"inputs": "a", "outputs": "a"}, "name of its own"),
        ({"y_max": 5}, "where it starts"),
        ({"y_max": 5, "y_start": 6}, "outside its limits"),
        ({"y_change": 0.05}, "noise and drift alone"),
        ({"integrator": True, "u_start": 0, "u_min": 0}, "no room"),
        ({"dt": 100}, "too long"),
        ({"dt": 1e-3}, "at most 200000"),
        ({"kp": 1}, "closed_loop"),
        ({"closed_loop": True, "kp": 0}, "not closed"),
        ({"gain": 1e200}, "other units"),
        ({"u_start": 5, "u_min": 5, "u_max": 5}, "no room"),
        ({"closed_loop": True, "kp": -3, "ti": 40}, "would not keep"),
        ({"unstable": True, "dead_time": 400}, "No PI"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_its_cause(options, cause):
    with pytest.raises(framework.Error, match=cause):
        plan(**options)


@pytest.mark.slow
def test_a_poor_log_gives_a_plan_that_gives_a_good_design():
    options = {"draw": 1, "family": "two_lags", "flaw": "none"}
    log = ProcessLoop(**options, test="one_step", noise=2).log()
    loop = ProcessLoop(**options)
    result = result_of(loop, data=log)
    assert result.good
    assert not result.stopped
    with pytest.raises(framework.Error, match="takes the place of guesses"):
        planned(loop, data=log, gain=1)
    silent = log.replace(y=np.random.default_rng(0).normal(size=len(log)))
    with pytest.raises(framework.Error, match="no clear response"):
        planned(loop, data=silent)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["lag", "integrator"])
def test_wrong_guesses_give_a_good_design_on_the_true_process(family):
    result = result_of(ProcessLoop(draw=0, family=family, flaw="none"))
    assert result.good
    assert not result.stopped


@pytest.mark.slow
def test_the_forecast_tells_a_clear_test_from_one_that_drowns():
    clear, drowned = (plan(noise=each, logs=2) for each in (0.02, 40))
    assert clear.metrics["forecast/good"] == 1
    assert clear.metrics["forecast/model_error"] < 0.02
    assert 0.8 < clear.metrics["forecast/load_error"] < 1.5
    assert drowned.metrics["forecast/good"] == 0
    assert codes(drowned) == {"poor_forecast": "fatal"}


@pytest.mark.slow
def test_the_forecast_says_why_a_controller_cannot_be_designed():
    (finding,) = plan({"controller": {"y_min": [1, 2, 3]}}, logs=1).findings
    assert finding.fatal
    assert "y_min has 3 values" in finding.text


@pytest.mark.slow
def test_the_command_writes_a_table_that_can_be_played(command):
    words = [f"task.{name}={value}" for name, value in LAG.items()]
    done = command(["task=plan", *words, "task.y_change=30", "task.logs=0", "hydra.run.dir=plan"])
    assert not done.error, done.err
    assert "By hand" in done.out
    test, metrics = (
        PlantTest.read("plan/test.csv"),
        json.loads(Path("plan/metrics.json").read_text()),
    )
    assert (test.is_relative, test.dt) == (True, metrics["test/dt"])
    assert test.limits == {"y_change": {"y1": 30}}
    assert test.values["u1"].max() == metrics["test/size/u1"]
    assert Path("plan/test.png").exists()

"""The self-tuning cascade, in closed loop with processes that it has not seen."""

import copy
import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from ddc_plugins.process_loops import JacketedVessel
from ddc_plugins.robust._cascade._models import in_series
from framework.lti import DelayedModel
from tests.design import codes_of, designed
from tests.processes import Process, steps

INNER, OUTER = Process([-1.5], [5, 1], 1), Process([2], [320, 48, 1], 4)
LEVEL = Process([0.02], [4, 1, 0], 2)


def whole(inner, outer):
    num, den = np.polymul(inner.num, outer.num), np.polymul(inner.den, outer.den)
    return Process(num, den, inner.delay + outer.delay)


def log(inner=INNER, outer=OUTER, load=0.0, closed=False, seed=0):
    random, u = np.random.default_rng(seed), steps(700, 45, seed)
    wander = load * lfilter([0.1], [1, -0.995], random.normal(size=len(u)))
    noise = random.normal(0, 0.05, (len(u), 2))
    if closed:
        errors, total = iter(noise[:, 1]), [0.0]

        def pi(y, set_point):
            total.append(total[-1] + (error := set_point - y - next(errors)) / 5)
            return 50 - 0.4 * (error + total[-1])

        u = inner.close(pi, len(u), u, wander)[0]
    y = np.column_stack([each.respond(u + wander) for each in (whole(inner, outer), inner)])
    return framework.Recording(50 + u, 300 + y + noise, 1.0, outputs=["slow", "fast"])


def fitted(data, **options):
    return framework.create("controller", "cascade_pid", **options).fit(data)


@functools.cache
def tuned():
    return fitted(log(), u_min=0, u_max=100, identifier="process")


def said(controller):
    return " ".join(" ".join(controller.fit_report().summary).split())


def true_peaks(controller, inner=INNER, outer=OUTER):
    """Ms of the inner loop alone, at the outer sensor and at the input."""
    angles = np.geomspace(1e-5, np.pi, 2000)
    first, second = (
        each.gains.kp + each.gains.ki / (1 - np.exp(-1j * angles))
        for each in controller.pid_loops()
    )
    alone = 1 + first * inner.at(angles)
    both = alone + first * second * whole(inner, outer).at(angles)
    return np.abs([1 / alone, alone / both, 1 / both]).max(axis=1)


def run(law, samples, set_point=0.0, load=0.0):
    """The deviations of the input and of the slow and the fast output."""
    parts = [whole(INNER, OUTER), INNER]
    states = [np.zeros(max(len(each.a), len(each.b) - 1) - 1) for each in parts]
    rows, y = [], np.zeros(2)
    for wanted in np.broadcast_to(set_point, samples):
        u = law(300 + y, [300 + wanted, 0.0])[0] - 50
        rows.append([u, *y])
        for i, each in enumerate(parts):
            y[i : i + 1], states[i] = lfilter(each.b[1:], each.a, [u + load], zi=states[i])
    return np.array(rows).T


def started(controller):
    controller = copy.deepcopy(controller)
    controller.start([50], [[300, 300]])
    return controller.step


def test_the_pair_meets_its_target_on_the_true_plant_and_says_so():
    controller = tuned()
    inner, outer = controller.pid_loops()
    assert (inner.output, inner.inner, outer.output, outer.inner) == (1, None, 0, 0)
    peaks, metrics = true_peaks(controller), controller.fit_report().metrics
    assert 1.5 < peaks.max() < 1.63
    told = [metrics[f"cascade/ms/{each}"] for each in ("inner", "outer", "input")]
    assert_allclose(told, peaks, rtol=0.02)
    assert "hardly worth" not in said(controller)


@pytest.mark.slow
def test_it_cuts_a_load_on_the_inner_part_by_as_much_as_it_reports():
    single = framework.create("controller", "robust_pid", output="slow").fit(log())
    errors = [np.abs(run(started(each), 900, load=1.0)[1]).sum() for each in (tuned(), single)]
    assert errors[0] < 0.15 * errors[1]
    told = tuned().fit_report().metrics["cascade/load_error/inner"]
    assert errors[0] / errors[1] == pytest.approx(told, rel=0.1)


@pytest.mark.slow
def test_a_sound_design_gets_no_finding_for_its_inner_output():
    report = designed(log(load=1.0), controller="cascade_pid")
    assert "in series with" in " ".join(" ".join(report.summary).split())
    assert codes_of(report) == set()
    _, *both_closed = true_peaks(report.controller)
    assert report.metrics["loop/ms"] == pytest.approx(max(both_closed), rel=0.03)


@pytest.mark.slow
def test_a_bound_on_the_inner_set_point_is_named_when_it_holds_the_outer_output_back():
    report = designed(log(), controller=("cascade_pid", {"inner_min": 299.0}))
    assert any("inner_min" in each.text for each in report.findings)


@pytest.mark.parametrize("obstacle", [{"u_min": 45}, {"inner_max": 307.5}])
def test_the_time_spent_at_a_bound_does_not_delay_the_return(obstacle):
    controller = framework.create("controller", "cascade_pid", identifier="process", **obstacle)
    controller.reuse_models([tuned().identification])
    controller.fit(log())
    returns = []
    for held in (400, 2000):
        _, slow, fast = run(started(controller), held + 250, np.repeat([40.0, 5], [held, 250]))
        assert fast[held - 1] == pytest.approx(7.5, abs=0.01)
        returns.append(slow[held:])
    assert controller.identification is tuned().identification
    assert_allclose(*returns, atol=0.02)
    assert returns[1].max() < 15.05
    assert returns[1].min() > 3
    assert abs(returns[1][-1] - 5) < 0.1


@pytest.mark.slow
def test_the_columns_may_come_in_any_order_and_among_others():
    data, other = log(), steps(700, 70, seed=5)
    slow = data.y[:, 0] + Process([1], [20, 1], 3).respond(other)
    y = np.column_stack([data.y[:, 1], other, slow])
    wider = framework.Recording(np.column_stack([other, data.u]), y, 1.0)
    swapped = fitted(data.replace(y=data.y[:, ::-1], outputs=data.outputs[::-1]))
    named = fitted(wider, input="u2", inner="y1", outer="y3")
    assert [each[1:3] for each in swapped.pid_loops()] == [(0, 0), (0, 1)]
    assert [each[1:3] for each in named.pid_loops()] == [(1, 0), (1, 2)]
    for each in (swapped, named):
        assert_allclose(true_peaks(each), true_peaks(tuned()), rtol=0.04)


@pytest.mark.slow
def test_a_cascade_among_other_channels_says_that_other_loops_were_not_judged():
    data, other = log(), steps(700, 70, seed=5)
    y = np.column_stack([Process([1], [9, 1], 1).respond(other), data.y])
    y[:, 0] += np.random.default_rng(1).normal(0, 0.05, 700)
    wider = framework.Recording(np.column_stack([other, data.u]), y, 1.0)
    options = {"input": "u2", "inner": "y3", "outer": "y2"}
    report = designed(wider, controller=("cascade_pid", options), identifier="process")
    assert "not on what other loops may do" in " ".join(str(report).split())
    _, *both_closed = true_peaks(report.controller)
    assert report.metrics["loop/ms"] == pytest.approx(max(both_closed), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("outer", "closed"), [(OUTER, False), (LEVEL, True)])
def test_a_load_that_wanders_during_the_test_does_not_spoil_the_outer_loop(outer, closed):
    controller = fitted(log(outer=outer, load=2.0, closed=closed))
    controller = pickle.loads(pickle.dumps(controller))
    assert closed or "in series" in controller.identification.label
    assert 1.5 < true_peaks(controller, outer=outer).max() < 1.68


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_model_whose_outputs_share_the_outer_integrator_serves_too(seed):
    controller = fitted(log(outer=LEVEL, seed=seed), identifier="arx")
    assert 1.4 < true_peaks(controller, outer=LEVEL).max() < 1.68


@pytest.mark.slow
def test_a_cascade_whose_inner_part_holds_all_the_lag_is_not_recommended():
    inner, outer = Process([1], [20, 1], 10), Process([1], [2, 1], 1)
    controller = fitted(log(inner, outer), identifier="process")
    assert "hardly worth" in said(controller)
    assert true_peaks(controller, inner, outer).max() < 1.65


@pytest.mark.slow
def test_a_tight_limit_on_noise_holds_for_both_sensors_together():
    controller = fitted(log(), max_input_noise=0.01, identifier="process")
    noise, step = np.random.default_rng(1), started(controller)
    u = run(lambda y, r: step(y + noise.normal(0, 0.05, 2), r), 6000)[0]
    assert 0.005 < u[1000:].std() < 0.013


@pytest.mark.slow
def test_each_measured_load_is_fed_to_the_loop_that_can_answer_it():
    plant = JacketedVessel(measured=["supply", "feed"]).for_training()
    u = 50 + steps(1500, 70)
    rows = [np.r_[plant.reset(3), plant.measure_disturbances()]]
    rows += [np.r_[plant.step(each), plant.measure_disturbances()] for each in u[:-1]]
    y, d = np.hsplit(np.array(rows), 2)
    controller = fitted(framework.Recording(u, y, plant.dt, d=d), identifier="process")
    (supply,), (feed,) = (each.feedforward for each in controller.pid_loops())
    assert (supply.disturbance, feed.disturbance) == (0, 1)

    def error(load, is_told):
        vessel = JacketedVessel(
            noise=0, measured=["supply", "feed"], **{"supply": 0, "feed": 0} | load
        )
        y = [vessel.reset()]
        controller.start([50], y, [[0, 0]])
        for _ in range(2400):
            y.append(
                vessel.step(controller.step(y[-1], y[0], is_told * vessel.measure_disturbances()))
            )
        return np.abs(np.array(y)[:, 0] - 66).sum()

    assert error({"feed": 1}, True) < 0.05 * error({"feed": 1}, False)
    assert error({"supply": 1}, True) < 0.5 * error({"supply": 1}, False)


def test_outputs_that_are_named_the_wrong_way_round_get_a_warning():
    controller = framework.create("controller", "cascade_pid", outer="fast", identifier="process")
    controller.reuse_models([tuned().identification])
    with pytest.warns(UserWarning, match="outer output 'fast' responds faster"):
        controller.fit(log())


@pytest.mark.slow
def test_an_output_that_the_input_cannot_hold_is_refused():
    data = log()
    fading = Process([20, 0], [100, 25, 1], 1).respond(data.u[:, 0] - 50)
    for fast in (0 * fading, fading):
        y = np.column_stack([data.y[:, 0], fast + np.random.default_rng(0).normal(0, 0.05, 700)])
        with pytest.raises(framework.Error, match="no significant lasting effect on 'fast'"):
            fitted(data.replace(y=y), identifier="process")


@pytest.mark.parametrize(
    ("inputs", "outputs", "options", "cause"),
    [
        (1, 1, {}, "needs an inner and an outer output"),
        (2, 2, {}, "moves one input, but there are 2"),
        (1, 3, {"inner": "y1"}, "two outputs, but there are 3"),
        (1, 2, {"inner": "y1", "outer": "y1"}, "cannot be both"),
        (1, 2, {"outer": "level"}, "no output 'level'"),
        (1, 2, {"inner_min": 2, "inner_max": 1}, "leave no value"),
    ],
)
def test_options_that_pick_out_no_cascade_are_refused(inputs, outputs, options, cause):
    u, y = (np.random.default_rng(0).normal(size=(50, each)) for each in (inputs, outputs))
    with pytest.raises(framework.Error, match=cause):
        fitted(framework.Recording(u, y), **options)


@pytest.mark.parametrize("seed", range(8))
def test_two_models_in_series_answer_as_the_second_does_to_the_first(seed):
    random, inner = np.random.default_rng(seed), seed % 2

    def model():
        a, b, c = (random.normal(size=shape) for shape in ((3, 3), (3, 4), (1, 3)))
        return DelayedModel(a / 5, b, c, [0, 1, 0, 1], random.integers(0, 4, 4))

    one, other, u = model(), model(), random.normal(size=(40, 2))
    first = one.simulate(u)[:, 0]
    second = other.simulate(np.column_stack([first, u[:, 1]]))[:, 0]
    y = in_series(one, other, inner).simulate(u)
    assert_allclose(y[:, [inner, 1 - inner]].T, [first, second], atol=1e-9)


def test_the_vessel_has_the_gains_and_lags_that_it_is_described_by():
    plant, u = JacketedVessel(noise=0, supply=0, feed=0), 50 + steps(600, 60)
    y = [plant.reset(), *map(plant.step, u[:-1])]
    jacket = Process([1.2], [10, 1], 1, dt=2.0).respond(u - 50)
    product = Process([0.84], np.poly([-1 / 10, -1 / 40, -1 / 200]) * 8e4, 5, dt=2.0)
    assert_allclose(np.array(y)[:, 1], 80 + jacket)
    assert_allclose(np.array(y)[:, 0], 66 + product.respond(u - 50), atol=0.03)

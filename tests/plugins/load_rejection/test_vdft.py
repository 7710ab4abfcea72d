import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize
from scipy.signal import lfilter

import framework
from tests.loops import (
    IDEAL,
    INITIAL,
    PLANT,
    WANTED,
    Tf,
    cost,
    law_of,
    load_response,
    poles_of,
    radius,
    random_loop,
    record,
    signals,
    square,
    vdft,
)
from tests.support import seeds

ESTIMATORS = [
    {"form": form, "criterion": criterion}
    for form, criterion in itertools.product(["linear", "nonlinear"], ["norm", "correlation"])
]
FILTERS = ["none", "reference", "spectral"]
estimators = pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: "-".join(e.values()))
loops = pytest.mark.parametrize("under", [None, INITIAL], ids=["open", "closed"])
may_warn = pytest.mark.filterwarnings("ignore:vdft")


@estimators
@loops
@pytest.mark.parametrize("weight", FILTERS)
def test_exact_data_give_the_papers_ideal_controller(estimator, under, weight):
    tuned = vdft(structure="pidf", filter=weight, lags=185, **estimator).fit(record(under=under))
    assert cost(tuned) < 1e-18
    assert_allclose(law_of(tuned), IDEAL, rtol=1e-7)


@pytest.mark.slow
@may_warn
@given(seeds, st.sampled_from(ESTIMATORS), st.sampled_from(FILTERS), st.booleans(), st.booleans())
def test_exact_data_give_the_ideal_controller_on_any_plant(seed, estimator, weight, closed, moved):
    rng = np.random.default_rng(seed)
    plant, ideal, gain = random_loop(rng)
    drive = [square(900), rng.normal(size=600)][rng.integers(2)] * (gain if closed else 1)
    u, y, r = signals(drive, plant, ideal.scaled(0.5) if closed else None)
    if moved:  # Far from zero, and cut out of the middle of the experiment.
        u, y, r = u[37:] + 50, y[37:] - 300 * gain, r[37:] - 300 * gain if closed else None
    wanted = load_response(plant, ideal)
    tuned = vdft(wanted, structure="pidf", filter=weight, **estimator)
    assert cost(tuned.fit(framework.Recording(u, y, r=r)), plant, wanted) < 1e-14 * gain**2


@estimators
def test_a_noisy_log_around_an_operating_point(estimator):
    u, y, _ = signals(noise=0.05)
    tuned = vdft(structure="pidf", filter="reference", **estimator)
    at_zero = cost(tuned.fit(framework.Recording(u, y)))
    assert tuned.step(0.0) == 0
    assert cost(tuned.fit(framework.Recording(u[75:] + 40, y[75:] + 350))) < 1.2 * at_zero + 2e-7
    assert_allclose(tuned.step(350 + y[75:].mean()), 40 + u[75:].mean())


@may_warn
@loops
def test_a_start_from_rest_at_zero_is_recognised_through_noise(under):
    for seed in range(5):
        data = record(square(600, 100), under=under, noise=0.02, seed=seed)
        found, told = (vdft(filter="reference", affine=each).fit(data) for each in (True, False))
        assert_allclose(found.numerator, told.numerator, rtol=1e-12)


def test_separate_experiments_are_pooled():
    u, y, _ = signals(square(700))
    pieces = [framework.Recording(u[50:] + 3, y[50:] - 8), record(square(500), under=INITIAL)]
    pieces.append(framework.Recording(u[:4], y[:4]))
    assert cost(vdft(structure="pidf").fit(pieces)) < 1e-18


def test_a_step_in_the_first_row_needs_to_be_declared_as_one():
    step = record(np.ones(400))
    with pytest.raises(framework.Error, match=r"constant.*affine=false"):
        vdft(structure="pidf").fit(step)
    assert cost(vdft(structure="pidf", affine=False).fit(step)) < 1e-18


def test_the_estimators_minimise_the_papers_criteria():
    """Equations 40 and 74, written out with K = Qd and minimised by another method."""
    u, y, _ = signals(square(900), noise=0.05)
    virtual_input = lfilter(*WANTED, u) - y
    virtual_error = -lfilter(PLANT.num, WANTED.den, y)

    def criterion(parameters, form, criterion):
        a, b = [1, parameters[0]], parameters[1:]
        error = lfilter(a, 1, virtual_input) - lfilter(b, 1, virtual_error)
        error = error if form == "linear" else lfilter([1], a, error)
        return error if criterion == "norm" else np.correlate(np.pad(error, 60), u, "valid")

    for estimator in ESTIMATORS:
        start = [-0.35, *INITIAL.num]
        limit = np.array([1, np.inf, np.inf, np.inf])
        best = least_squares(criterion, start, bounds=(-limit, limit), kwargs=estimator, ftol=1e-14)
        tuned = vdft(structure="pidf", filter="reference", lags=60, **estimator)
        tuned.fit(framework.Recording(u, y))
        found = criterion([-tuned.denominator[2], *tuned.numerator], **estimator)
        assert_allclose(found @ found / 2, best.cost, rtol=1e-5)


@may_warn
@pytest.mark.parametrize(
    ("structure", "ideal"),
    [
        ("pi", Tf([3, -2.9], [1, -1])),
        ("pid", Tf([8, -14, 6.1], [1, -1])),
        ({"numerator": 0, "fixed": {"num": [1], "den": [1]}}, Tf([2], [1])),
        ({"numerator": 3, "denominator": 2}, Tf(np.poly([0.9, 0.8, 0.1]), np.poly([1, 0.5, 0.3]))),
        (
            {"numerator": 1, "fixed": {"num": [0, 1], "den": [2, -3, 1]}},
            Tf([0, 1, -0.97], [1, -1.5, 0.5]),
        ),
    ],
)
def test_any_structure(structure, ideal):
    tuned = vdft(load_response(PLANT, ideal), structure=structure).fit(record())
    assert_allclose(tuned.numerator, ideal.num, atol=1e-7)
    assert_allclose(tuned.denominator, ideal.den, atol=1e-7)


@estimators
def test_a_structure_richer_than_needed_hides_no_pole(estimator):
    wanted = load_response(PLANT, Tf([3, -2.9], [1, -1]))
    tuned = vdft(wanted, structure="pidf", filter="reference", **estimator).fit(record())
    assert_allclose(law_of(tuned), [[3, -2.9, 0], [1, -1, 0]], atol=1e-7)


def test_the_nonlinear_form_stays_stable_where_the_ideal_controller_is_not():
    ideal = Tf(np.poly([0.9, 0.9]) * 20, np.poly([1, 1.02]))
    options = {"wanted": load_response(PLANT, ideal), "structure": "pidf", "filter": "reference"}
    with pytest.warns(UserWarning, match="vdft") as caught:
        linear, nonlinear = (vdft(form=f, **options).fit(record()) for f in ("linear", "nonlinear"))
    assert "unstable pole" in " ".join(str(each.message) for each in caught)
    assert_allclose(linear.denominator[2], 1.02)
    assert abs(nonlinear.denominator[2]) < 1


@loops
@pytest.mark.parametrize("criterion", ["norm", "correlation"])
@pytest.mark.parametrize("period", [600, 1500])
def test_the_spectral_filter_suits_other_periods_than_the_papers(under, criterion, period):
    data = record(square(period=period), under=under, noise=0.05)
    assert cost(vdft(criterion=criterion, refine=False).fit(data)) < 1.2 * 2.8318e-4
    assert cost(vdft(criterion=criterion, filter="reference").fit(data)) > 1.25 * 2.8318e-4


@pytest.mark.parametrize("period", [60, 300, 1500])
def test_refining_comes_near_the_best_pi(period):
    assert cost(vdft().fit(record(square(period=period), noise=0.05))) < 1.02 * 2.8318e-4


@may_warn
@pytest.mark.parametrize(("refine", "slack"), [(False, 1.3), (True, 1.01)])
def test_the_pi_suits_the_disturbance_that_it_was_tuned_for(refine, slack):
    ringing = Tf([1], np.poly(0.98 * np.exp([0.15j, -0.15j])).real)
    load = lfilter(*ringing, np.eye(1, 600)[0])

    def harm(numerator):
        response = load_response(PLANT, Tf(numerator, [1, -1]))
        return np.sum((lfilter(*WANTED, load) - lfilter(*response, load)) ** 2)

    data = record(np.random.default_rng(0).normal(size=3000))
    usual = vdft(refine=refine).fit(data).numerator
    suited = vdft(refine=refine, disturbance=ringing.option).fit(data).numerator
    assert harm(suited) < slack * minimize(harm, suited, method="Nelder-Mead").fun
    assert harm(suited) < 0.8 * harm(usual)
    with pytest.warns(UserWarning, match="no effect"):
        vdft(filter="reference", disturbance="impulse").fit(data)


@may_warn
@pytest.mark.parametrize("weight", FILTERS)
@pytest.mark.parametrize("factor", [[0, 0, 0, 1], [-2, 3], [0.5, 0.5], [1, -1]], ids=str)
def test_delays_and_zeros_in_the_reference_model_give_finite_results(weight, factor):
    wanted = Tf(np.convolve(WANTED.num, factor), WANTED.den)
    for estimator in (ESTIMATORS[0], ESTIMATORS[-1]):
        tuned = vdft(wanted, structure="pidf", filter=weight, **estimator)
        assert np.isfinite(law_of(tuned.fit(record(square(900), noise=0.05)))).all()
        assert np.isfinite(tuned.step(1.0))


LAG = Tf([0, 0.1], [1, -0.95])


@pytest.mark.parametrize(
    ("plant", "structure", "seconds", "peak", "dead_time"),
    [
        (PLANT, "pi", 60, 0.12, None),
        (PLANT, "pidf", 30, 0.05, 0),
        (LAG.scaled(-1), "pi", 15, 0.2, None),
        (Tf(np.pad(LAG.num, (8, 0)), LAG.den), "pi", 60, 1.2, 4),
        (Tf(np.pad(LAG.num, (8, 0)), LAG.den), "pidf", 35, 0.9, None),
    ],
)
def test_a_settling_time_and_a_peak_are_kept(plant, structure, seconds, peak, dead_time):
    drive = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 100), 20)
    limits = {"settling_time": seconds, "peak": peak, "dead_time": dead_time}
    tuned = framework.create("controller", "vdft", structure=structure, **limits)
    tuned.fit(record(drive, plant, noise=0.01, dt=0.5))
    response = np.abs(load_response(plant, law_of(tuned)).step(2000))
    # The limits are kept on the estimated plant, whose gain is good to a percent or two.
    assert 0.6 * peak < response.max() < 1.02 * peak
    assert response[round(1.05 * seconds / 0.5) :].max() < 0.02 * peak
    delay = np.flatnonzero(tuned.wanted_response["num"])[0]
    assert delay == np.flatnonzero(plant.num)[0]


@pytest.mark.slow
def test_limits_that_cannot_be_kept_are_reported():
    slow = record(plant=Tf(np.pad(LAG.num, (8, 0)), LAG.den))
    with pytest.warns(UserWarning, match="exceed peak=0.7 or settling_time=150"):
        framework.create("controller", "vdft", settling_time=150, peak=0.7).fit(slow)


def test_a_reference_model_that_is_missed_is_reported():
    with pytest.warns(UserWarning, match="miss the reference model"):
        vdft(structure={"numerator": 0, "fixed": {"num": [1], "den": [1]}}).fit(record())


@pytest.mark.slow
@may_warn
@given(seeds, st.sampled_from(["vdft", "vrft"]))
def test_without_any_wish_the_loop_is_stable(seed, name):
    rng = np.random.default_rng(seed)
    plant, _, _ = random_loop(rng)
    tuned = framework.create("controller", name).fit(record(rng.normal(size=400), plant))
    assert radius(poles_of(plant, law_of(tuned))) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference_model": {"num": [0, 1], "den": [1, -1.1]}}, "unstable.*1.1"),
        ({"reference_model": {"num": [0, 1], "den": [1, -2, 1]}}, "unstable"),
        ({"reference_model": {"num": [1], "den": [0, 1]}}, "not causal"),
        ({"reference_model": {"num": [1, -1], "den": [1, -0.9]}}, "not causal"),
        ({"reference_model": {"num": [0], "den": [1]}}, "not 0"),
        ({"reference_model": {"num": [0, 1]}}, "both num and den"),
        ({"reference_model": {"num": [0, np.nan], "den": [1]}}, "finite"),
        ({"structure": {"numerator": 1, "fixed": {"num": [1], "den": [0, 1]}}}, "not causal"),
        ({"structure": "pd"}, "'pi', 'pid' or 'pidf'"),
        ({"settling_time": 50}, "both or neither"),
        ({"settling_time": 50, "peak": 1, "reference_model": WANTED.option}, "not both"),
        ({"dead_time": 3}, "together with settling_time"),
        ({"disturbance": {"num": [1], "den": [1, -2]}}, "grows"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(framework.Error, match=message):
        framework.create("controller", "vdft", **options)


def without_r(**options):
    return framework.Recording(*signals(under=INITIAL, **options)[:2])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (record(square(370, 100)), {"lags": 185}, "Too few samples for lags=185.*371"),
        (record(), {"lags": 1}, "3 equations for 4 parameters"),
        (record(square(8, 4)), {}, "Too few samples"),
        (record(square(25, 6)), {}, "Too few samples: the spectral filter"),
        (without_r(noise=0.05), {}, "closed loop, without a reference r"),
        (without_r(noise=0.001), {}, "closed loop, without a reference r"),
        (without_r(drive=np.zeros(500), noise=0.05), {"criterion": "norm"}, "nothing excites"),
        (record(np.sin(0.05 * np.arange(900))), {}, "not persistently exciting"),
        (framework.Recording(square(), np.ones(3000)), {}, "does not respond"),
        (framework.Recording(np.eye(50, 2), np.ones(50)), {}, "single loop.*u1, u2"),
        (record(), {"output": "level"}, "no output 'level'"),
    ],
)
def test_unsuitable_data_are_refused(data, options, message):
    with pytest.raises(framework.Error, match=message):
        vdft(structure="pidf", **options).fit(data)


def test_the_norm_needs_no_r():
    assert cost(vdft(structure="pidf", criterion="norm").fit(without_r(noise=0.05))) < 1e-6


@pytest.mark.slow
@may_warn
@given(seeds, st.sampled_from([30, 60, 150]), st.sampled_from([0.0, 0.005, 0.1]))
def test_open_loop_data_are_not_taken_for_closed_loop_data(seed, period, noise):
    plant, ideal, gain = random_loop(np.random.default_rng(seed))
    data = record(square(900, period), plant, noise=noise * abs(gain), seed=seed)
    tuned = vdft(load_response(plant, ideal), filter="reference").fit(data)
    assert np.isfinite(tuned.numerator).all()

"""Each rule of the verdict on both sides of its threshold, on evidence that is made to measure."""

import dataclasses
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import framework
from ddc_plugins.checks import ddc_checks
from framework import Channel, Recording, Reference, Run, Setting
from framework.identification._models.residuals import Correlations, ResidualTests
from framework.logs import Log
from framework.lti._feedback_loop import ClassicalMargins, DiskMargins
from framework.models import OperatingPoint
from framework.verdict import Evidence, JudgedLoop, Preview, Robustness, verdict_on
from tests.processes import Process, one_step, steps
from tests.support import ROOT

CHECKS = {name: framework.create("check", name) for name in ddc_checks()}
LAG = Process([2], [20, 1], delay=6)
U, OTHER, K = steps(600, 30), steps(600, 20, seed=1), np.arange(600)
LOG = LAG.record(U)
POINTS = [OperatingPoint(50, 300, name="the middle"), OperatingPoint(45, 290, name="the low end")]
TIME = np.arange(300)
STEP = 1.0 * (TIME >= 30)
RISE = STEP * -np.expm1(-np.maximum(TIME - 30, 0) / 5)


def models(
    evidence=100.0,
    fit=95.0,
    backlash=None,
    dead_time=3,
    chance=0.5,
    missed=0.0,
    drift=0.0,
    slow=(),
    response=None,
    is_axis=False,
    poles=(),
):
    """Of 600 rows. ``missed`` is the correlation of the prediction errors with the input."""
    white = Correlations(np.zeros(1), 2.576 / np.sqrt(600), 0.5)
    tests = ResidualTests(white, [white._replace(values=np.array([missed]), chance=chance)])
    ones = np.ones(np.size(fit))
    return SimpleNamespace(
        evidence=np.atleast_1d(evidence),
        simulation=SimpleNamespace(fit=fit * ones, drift=drift * ones, response_range=ones),
        residuals=[tests] * len(ones),
        backlash=backlash,
        response=response and SimpleNamespace(band=response),
        rigid_body=is_axis,
        misfit=None,
        fits_response=is_axis,
        model=SimpleNamespace(poles=np.array(poles)),
        slow_inputs=dict(slow),
        time_scales=SimpleNamespace(dead_time=dead_time + 1, duration=np.array([30])),
        log=SimpleNamespace(spreads=(np.ones(1), np.ones(1)), dt=1.0),
    )


def robustness(peak=1.5, usual=1.6, held=1.0, exposure=0.1, noise=0.1, **more):
    peaks = np.where(np.arange(100) < round(100 * held), usual, np.inf)
    is_stable = math.isfinite(peak)
    return Robustness(
        peak=peak,
        peaks=peaks,
        margins=ClassicalMargins(3, np.inf, 60, 10) if is_stable else None,
        disk=DiskMargins(2, 40) if is_stable else None,
        input_noise=np.array([noise]),
        closed_loop_time=10.0,
        exposure=exposure,
        is_probed=False,
        **more,
    )


def run(y=RISE, u=STEP, **changes):
    signals = {"u": u[:, None], "y": y[:, None], "reference": STEP[:, None]}
    channels = {"inputs": (Channel("u1", nominal=0.0),), "outputs": (Channel("y1"),)}
    rest = {"dt": 1.0, "events": {}, "divergence": None, "step_seconds": 0 * STEP}
    return Run(**signals | channels | rest | changes)


def loop(point=POINTS[0], margins=None, simulated=None, **more):
    preview = Preview(run=simulated or run(), reference=Reference(shape="step"), **more)
    return JudgedLoop(
        point=point,
        robustness=robustness() if margins is None else margins or None,
        preview=preview,
    )


def evidence(*loops, **changes):
    usual = {"log": Log([LOG]), "models": models(), "controller": object()}
    return Evidence(**usual | {"loops": loops or [loop()]} | changes)


def on_a_response(poles=(), **margins):
    """Of an axis whose test ends at 0.63 radians per sample."""
    axis = models(response=(0.001, 0.1), is_axis=True, poles=poles)
    return evidence(loop(margins=robustness(**margins)), models=axis)


def of_log(u, y=None, **signals):
    y = LAG.respond(np.reshape(u, (len(u), -1))[:, 0]) if y is None else y
    return Evidence(log=Log([Recording(u, y, **signals)]))


def in_closed_loop(test_signal):
    noise = np.random.default_rng(0).normal(size=(2, 600))
    y = lfilter([1], [1, -0.8], noise[0])
    return {"u": -0.5 * y + 0.5 * test_signal * noise[1], "y": y}


def in_automatic():
    """A slow PI against a slow load. The log has the output only to a coarse resolution."""
    load = lfilter([1], np.poly([0.98, 0.9]), np.random.default_rng(0).normal(size=600))
    closed = np.polyadd(np.poly([1, 0.8]), 0.2 * np.array([0.3, -0.2]))
    y = lfilter([0, 0.2, -0.2], closed, load)
    u = lfilter([-0.3, 0.2], [1, -1], y)
    return {"u": u, "y": np.round(y / y.std()) * y.std()}


def bounded(low, high):
    return SimpleNamespace(u_min=low, u_max=high)


def limited(**options):
    return SimpleNamespace(**options)


def found(it):
    return {each.code: each.severity for each in verdict_on(it, CHECKS).findings}


NOISE = np.random.default_rng(0).normal(size=600)
SWINGING = RISE + 0.3 * np.sin(TIME / 2)
CASES = [
    (evidence(), {}),
    (evidence(loop(margins=robustness(peak=np.inf, held=0))), {"unstable": "fatal"}),
    (evidence(loop(simulated=run(divergence="it ran away"))), {"unstable": "fatal"}),
    (evidence(loop(margins=robustness(held=0.99))), {}),
    (evidence(loop(margins=robustness(held=0.98))), {"maybe_unstable": "doubt"}),
    (evidence(loop(margins=robustness(held=0.85))), {"maybe_unstable": "doubt"}),
    (evidence(loop(margins=robustness(held=0.84))), {"maybe_unstable": "fatal"}),
    (evidence(loop(margins=robustness(peak=2.49, usual=3.49))), {}),
    (evidence(loop(margins=robustness(peak=2.51))), {"low_margin": "doubt"}),
    (evidence(loop(margins=robustness(usual=3.51))), {"low_margin": "doubt"}),
    (evidence(loop(margins=robustness(peak=5.9))), {"low_margin": "doubt"}),
    (evidence(loop(margins=robustness(peak=6.1))), {"low_margin": "fatal"}),
    (of_log(NOISE.clip(-1.3, 1.3), excitation=NOISE), {}),
    (of_log(NOISE.clip(-1.0, 1.0), excitation=NOISE), {"saturated_test": "doubt"}),
    (of_log(np.sign(NOISE), excitation=np.sign(NOISE)), {}),
    (on_a_response(measured_peak=1.7), {}),
    (on_a_response(measured_peak=1.75), {"fails_on_measured_response": "doubt"}),
    (on_a_response(peak=1.1, measured_peak=1.55), {}),
    (on_a_response(measured_peak=np.inf), {"fails_on_measured_response": "fatal"}),
    (on_a_response(exposure_above=0.11), {"unexcited_band": "doubt"}),
    (on_a_response(exposure_above=0.09), {}),
    (on_a_response([0.99 * np.exp(0.5j)], exposure_above=0.11), {}),
    (evidence(loop(margins=robustness(exposure=0.89, noise=0.39))), {}),
    (evidence(loop(margins=robustness(exposure=0.91))), {"unexcited_band": "doubt"}),
    (evidence(loop(margins=robustness(noise=0.41))), {"noisy_input": "doubt"}),
    (evidence(loop(margins=False, spread=[run()] * 20)), {}),
    (
        evidence(loop(margins=False, spread=[run()] * 18 + [run(SWINGING)] * 2)),
        {"maybe_unstable": "doubt"},
    ),
    (evidence(loop(simulated=run(SWINGING))), {"does_not_settle": "doubt"}),
    (evidence(loop(simulated=run(0.4 * RISE))), {"far_from_reference": "doubt"}),
    (evidence(loop(simulated=run(RISE + 0.9 * (TIME == 99)))), {}),
    (evidence(loop(simulated=run(RISE + 1.1 * (TIME == 99)))), {"overshoot": "doubt"}),
    (evidence(loop(simulated=run(u=7.9 * STEP))), {}),
    (evidence(loop(simulated=run(u=8.1 * STEP))), {"input_beyond_log": "doubt"}),
    (evidence(loop(simulated=run(solver_failures=1))), {"failed_solves": "doubt"}),
    (evidence(warnings=["It is unsure."]), {"controller_warning": "doubt"}),
    (evidence(models=models(evidence=16.1, fit=50.1)), {}),
    (evidence(models=models(evidence=15.9)), {"no_response": "doubt"}),
    (evidence(models=models(evidence=7.9)), {"no_response": "fatal"}),
    (evidence(models=models(evidence=79, fit=9)), {"no_response": "fatal"}),
    (evidence(models=models(fit=49)), {"poor_fit": "doubt"}),
    (evidence(models=models(fit=89, chance=1.1e-4)), {}),
    (evidence(models=models(fit=89, chance=0.9e-4)), {"failed_residual_tests": "doubt"}),
    (evidence(models=models(fit=91, chance=0, missed=0.1)), {"failed_residual_tests": "note"}),
    (evidence(models=models(fit=91, chance=0, missed=0.12)), {"failed_residual_tests": "doubt"}),
    (evidence(models=models(-249, fit=81, chance=0)), {"failed_residual_tests": "doubt"}),
    (evidence(models=models(-249, fit=49, chance=0)), {"no_response": "fatal"}),
    (evidence(models=models(fit=89, drift=-0.99)), {}),
    (evidence(models=models(fit=89, drift=-1.01)), {"large_drift": "doubt"}),
    (evidence(models=models(fit=91, drift=5)), {}),
    (
        evidence(models=models(drift=1.01), log=Log([LAG.record(one_step(600, 100))])),
        {"large_drift": "doubt", "single_step": "note"},
    ),
    (evidence(models=models(slow={0: 10})), {"slow_input": "doubt"}),
    (evidence(controller=bounded(LOG.u.min(), LOG.u.max() - 0.01 * np.ptp(U))), {}),
    (
        evidence(controller=bounded(None, LOG.u.max() - 0.03 * np.ptp(U))),
        {"command_beyond_bounds": "note"},
    ),
    (evidence(controller=bounded(50, None)), {"command_beyond_bounds": "note"}),
    (
        evidence(controller=bounded(50, 50)),
        {"command_beyond_bounds": "note", "fixed_input": "fatal"},
    ),
    (evidence(controller=limited(y_valid_max=np.quantile(LOG.y, 0.96))), {}),
    (
        evidence(controller=limited(y_valid_max=np.quantile(LOG.y, 0.94))),
        {"narrow_valid_range": "doubt"},
    ),
    (evidence(controller=limited(y_valid_max="auto")), {}),
    (evidence(controller=limited(y_valid_min=0.5)), {"narrow_valid_range": "doubt"}),
    (evidence(loop(simulated=run(0.91 * RISE)), controller=limited(y_max=0.91)), {}),
    (
        evidence(loop(simulated=run(0.89 * RISE)), controller=limited(y_max=0.89)),
        {"held_by_bound": "note"},
    ),
    (evidence(loop(simulated=run(0.89 * RISE)), controller=limited(y_max=2)), {}),
    (
        evidence(models=models(backlash=SimpleNamespace(input=0, half_width=1))),
        {"backlash": "doubt"},
    ),
    (of_log(U, 1.05**K), {"runaway_log": "fatal"}),
    (of_log(0 * U), {"constant_input": "fatal"}),
    (of_log(np.sin(0.3 * K)), {"sinusoidal_input": "fatal"}),
    (of_log(one_step(600, 100)), {"single_step": "note"}),
    (of_log(U + 300 * (K == 77)), {"input_outlier": "doubt"}),
    (of_log(np.column_stack([U, U + 0.5 * OTHER])), {}),
    (of_log(np.column_stack([U, U + 0.2 * OTHER])), {"correlated_inputs": "doubt"}),
    (of_log(U, d=OTHER), {}),
    (of_log(U, d=one_step(600, 100)), {"quiet_disturbance": "doubt"}),
    (of_log(U, d=np.sin(0.3 * K)), {"sinusoidal_disturbance": "doubt"}),
    (of_log(**in_closed_loop(0.3)), {"unexcited_closed_loop": "fatal"}),
    (of_log(**in_closed_loop(0.8)), {"unexcited_closed_loop": "doubt"}),
    (of_log(**in_closed_loop(2.0)), {}),
    (of_log(**in_closed_loop(0.3), r=U), {}),
    (of_log(**in_automatic(), r=np.zeros(600)), {"unexcited_closed_loop": "fatal"}),
    (of_log(**in_automatic()), {"unexcited_closed_loop": "doubt"}),
    (of_log(in_automatic()["u"], r=np.zeros(600)), {}),
    (of_log(U, lfilter([0, 1, -1], [1, -0.8], U), r=np.zeros(600)), {}),
]


@pytest.mark.parametrize(("given_evidence", "expected"), CASES, ids=[",".join(x[1]) for x in CASES])
def test_a_rule_finds_its_fault_and_no_other(given_evidence, expected):
    assert found(given_evidence) == expected


def test_the_manual_lists_every_code():
    page = (ROOT / "docs/design.md").read_text(encoding="utf-8").partition("## The verdict")[2]
    codes = {code for _, expected in CASES for code in expected} | {"check_failed"}
    codes |= {"gain_changes_sign", "passed_through", "does_not_cross", "leaves_the_range"}
    codes |= {"ill_conditioned", "unexcited_direction", "sensitive_to_input_gains"}
    codes |= {"wrong_pairing", "strong_interaction", "zones"}
    codes |= {"misses_response", "unknown_noise"}
    codes |= {"dead_zone", "unclear_timing", "running_near_instability"}
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", page)) == codes


def test_one_output_that_responds_saves_the_design():
    log = Log([LOG.replace(y=np.hstack([LOG.y, LOG.y]), outputs=None)])
    assert found(Evidence(log=log, models=models([7, 100], [95, 95]))) == {"no_response": "doubt"}


@pytest.mark.parametrize("poor", [[0], [1], [0, 1]])
def test_a_finding_stands_once_and_says_where_unless_it_holds_everywhere(poor):
    loops = (loop(each, robustness(3 + i if i in poor else 1.5)) for i, each in enumerate(POINTS))
    (finding,) = verdict_on(evidence(*loops), CHECKS).findings
    assert f"Ms is {3 + max(poor)}," in finding.text
    assert [each.name in finding.text for each in POINTS] == [poor == [0], poor == [1]]


@pytest.mark.parametrize(
    ("controller", "options"),
    [
        ("arx", {"past", "future", "offset_free"}),
        (("arx", {"offset_free": False}), {"past", "future"}),
        ("pid", set()),
        ("volterra_imc", set()),
    ],
)
def test_a_remedy_names_only_options_that_the_controller_has(controller, options):
    name, given_options = (
        (controller, {"offset_free": True} if controller == "arx" else {})
        if isinstance(controller, str)
        else controller
    )
    poor = loop(margins=robustness(peak=3), simulated=run(u=9 * STEP))
    it = evidence(
        poor,
        controller=framework.create("controller", name, **given_options),
        models=models(dead_time=60),
    )
    settings = [each for finding in verdict_on(it, CHECKS).findings for each in finding.settings]
    assert {each.option for each in settings} == options


@pytest.mark.parametrize(
    ("options", "simulated", "named"),
    [
        ({"u_min": -1, "u_max": 1, "y_max": 2, "du_max": 1}, run(0.4 * RISE), {"u_max"}),
        ({"u_min": -1, "u_max": 1}, run(-RISE, -STEP), {"u_min"}),
        ({"u_max": 2, "du_max": 1}, run(0.4 * RISE), set()),
        ({"u_max": 2, "du_max": 0.001}, run(0.001 * TIME, 0.001 * TIME), {"du_max"}),
        ({"u_max": 2, "y_max": 0.4}, run(0.4 * RISE), {"y_max"}),
        ({"u_min": -1, "y_max": -5}, run(-RISE, -STEP), {"y_max"}),
        ({"u_max": 1, "y_max": 0.9}, run(0.4 * RISE), {"u_max", "y_max"}),
        ({"y_min": 3}, run(3 * RISE), {"y_min"}),
    ],
)
def test_the_bound_that_keeps_a_loop_from_its_set_point_is_named(options, simulated, named):
    it = evidence(loop(simulated=simulated), controller=limited(**options))
    (finding,) = (x for x in verdict_on(it, CHECKS).findings if x.code == "far_from_reference")
    assert {each.option for each in finding.settings if each.group == "controller"} == named
    assert ("'u1'" in finding.text) == any("u" in each for each in named)
    assert ("'y1'" in finding.text) == any("y" in each for each in named)


def test_one_of_two_outputs_that_a_bound_holds_far_away_is_a_doubt():
    outputs = Channel("y1"), Channel("y2")
    y, reference = np.column_stack([RISE, 0.4 * RISE]), np.column_stack([STEP, STEP])
    simulated = dataclasses.replace(run(), y=y, reference=reference, outputs=outputs)
    log = Log([LOG.replace(y=np.hstack([LOG.y, LOG.y]), outputs=outputs)])
    it = evidence(loop(simulated=simulated), log=log, controller=limited(y_max=[2, 0.4]))
    (finding,) = CHECKS["simulation"].findings(it)
    assert (finding.code, finding.severity) == ("held_by_bound", "doubt")
    assert ["'y1'" in finding.text, "'y2'" in finding.text] == [False, True]


@pytest.mark.parametrize(("y_max", "named"), [(1.0, {"y_max", "y_bounds"}), (2.0, set())])
def test_failed_solves_are_put_down_to_a_hard_bound_that_the_loop_meets(y_max, named):
    hard = limited(y_max=y_max, y_bounds="hard")
    it = evidence(loop(simulated=run(solver_failures=9)), controller=hard)
    (finding,) = verdict_on(it, CHECKS).findings
    assert {each.option for each in finding.settings} == named


def test_a_longer_simulation_is_suggested_as_a_number():
    (finding,) = verdict_on(evidence(loop(simulated=run(SWINGING))), CHECKS).findings
    assert finding.settings == [Setting("duration", value=900.0)]


@given(st.floats(1, 8), st.floats(1, 8), st.integers(80, 100), st.floats(0, 1.2))
def test_a_tuner_doubts_exactly_the_loops_that_the_verdict_does(peak, usual, held, exposure):
    margins = robustness(peak, usual, held / 100, exposure)
    assert bool(margins.as_margins().doubt) == bool(found(evidence(loop(margins=margins))))


@pytest.mark.parametrize("fault", [lambda _: 1 / 0, lambda _: ["a text"], lambda _: None])
def test_a_check_that_fails_is_a_doubt_and_the_others_go_on(fault):
    checks = {"broken": SimpleNamespace(findings=fault), **CHECKS}
    verdict = verdict_on(dataclasses.replace(evidence(), warnings=["It is unsure."]), checks)
    assert [each.code for each in verdict.findings] == ["check_failed", "controller_warning"]
    assert "'broken'" in verdict.findings[0].text


def test_a_strangers_check_is_not_shown_a_log_alone():
    assert (
        verdict_on(of_log(U), {"of loops": SimpleNamespace(findings=lambda _: 1 / 0)}).findings
        == []
    )


def test_a_set_point_that_first_moves_late_in_a_long_log_counts_as_excitation():
    error = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=24_000))
    u, check = 0.3 * error + 0.1 * error.cumsum(), framework.create("check", "data")
    for step in (0.0, 5.0):
        r = step * (np.arange(len(u)) > 22_000)
        codes = {each.code for each in check.findings(of_log(u, r - error, r=r))}
        assert ("unexcited_closed_loop" in codes) == (step == 0)

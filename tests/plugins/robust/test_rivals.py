"""The tunings that robust_pid is set beside."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from ddc_plugins.robust import _classical_rules as rules
from ddc_plugins.robust._running_check import RunningController
from ddc_plugins.robust._running_controller import running_controller
from framework.identification import identify
from framework.logs import Log
from framework.verdict import Evidence
from tests.design import codes_of, designed
from tests.processes import U_REST, Y_REST, Process, steps
from tests.support import seeds

LAGS = Process([2], [100, 25, 1], delay=5)


@pytest.mark.parametrize("lag", [0.3, 1.0, 8.0, 40.0])
def test_the_rules_are_the_published_formulas(lag):
    k, t, dead = -2.5, lag, 1.7
    model = k / t, t, dead
    assert_allclose(rules.simc(*model), [t / (k * 2 * dead), min(t, 8 * dead), 0])
    assert_allclose(rules.lambda_tuning(*model), [t / (k * (max(t, 3 * dead) + dead)), t, 0])
    kp = 0.15 / k + (0.35 - dead * t / (dead + t) ** 2) * t / (k * dead)
    ti = 0.35 * dead + 13 * dead * t**2 / (t**2 + 12 * dead * t + 7 * dead**2)
    assert_allclose(rules.amigo_pi(*model), [kp, ti, 0])
    ti, td = dead * (0.4 * dead + 0.8 * t) / (dead + 0.1 * t), 0.5 * dead * t / (0.3 * dead + t)
    assert_allclose(rules.amigo_pid(*model), [(0.2 + 0.45 * t / dead) / k, ti, td])


def test_the_rules_for_an_integrator():
    model = 0.5, math.inf, 2.0
    assert_allclose(rules.simc(*model), [0.5, 16, 0])
    assert_allclose(rules.amigo_pi(*model), [0.35, 26.7, 0])
    assert_allclose(rules.amigo_pid(*model), [0.45, 16, 1])
    # With the closed loop's two poles at -1 / lambda, were there no dead time.
    assert_allclose(rules.lambda_tuning(*model), [14 / (0.5 * 8**2), 14, 0])


@pytest.mark.slow
def test_simc_has_its_known_peak_sensitivity_on_a_lag_with_dead_time():
    log = Process([2], [30, 1], delay=30).record(steps(1500, 90), noise=0.01)
    metrics = framework.create("controller", "robust_pid").fit(log).fit_report().metrics
    assert metrics["compared/SIMC/ms"] == pytest.approx(1.59, abs=0.02)
    assert metrics["compared/AMIGO/ms"] < 1.4


def under(pid, knows_set_point, samples=1200):
    set_point, measured = steps(samples, 150), []

    def law(y, wanted):
        measured.append(y)
        return pid.step(y, wanted)

    pid.start(U_REST, Y_REST)
    u, _ = LAGS.close(law, samples, set_point, noise=0.05)
    r = Y_REST + set_point if knows_set_point else None
    return framework.Recording(U_REST + u, np.round(measured, 2), r=r)


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds)
def test_the_running_controller_is_read_from_a_closed_loop(seed):
    rng = np.random.default_rng(seed)
    kp, ti, td = rng.uniform(0.3, 0.9), rng.uniform(20, 60), rng.choice([0, rng.uniform(2, 6)])
    b, knows = rng.choice([1, 0.6]), rng.random() < 0.6
    options = {"kp": kp, "ti": ti, "td": td, "tf": td / 5, "b": b, "c": 0, "u_max": 58}
    pid = framework.create("controller", "pid", **options, dt=1.0)
    found = running_controller([under(pid, knows)], 0, 0)
    assert (found.kp, found.ti, found.td) == pytest.approx((kp, ti, td), rel=0.1)
    assert found.b == pytest.approx(b if knows else math.nan, abs=0.05, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("knows_set_point", [True, False])
def test_the_report_shows_the_running_controller(knows_set_point):
    pid = framework.create("controller", "pid", kp=0.4, ti=40, dt=1.0)
    report = (
        framework.create("controller", "robust_pid").fit(under(pid, knows_set_point)).fit_report()
    )
    assert report.metrics["compared/running/load_error"] == pytest.approx(40 / 0.4, rel=0.03)
    assert ("compared/running/overshoot" in report.metrics) == knows_set_point


@pytest.mark.parametrize(("moves_from", "b"), [(23_000, 1.0), (None, math.nan)])
def test_a_weight_is_given_only_if_the_set_point_moves_while_the_loop_runs(moves_from, b):
    """The log is longer than what is fitted. Without moves in it, only another file has any."""
    rng, r = np.random.default_rng(0), np.full(25_000, 60.3)
    if moves_from:
        r[moves_from:] += steps(2000, 150)
    y = 60.3 + lfilter([0.1], [1, -0.95], r - 60.3 + rng.normal(size=len(r)))
    u = 50 + 2 * (r - y + np.cumsum(r - y) / 30)
    other = framework.Recording([1.0, 2], [3.0, 4], r=[5.0, 6])
    found = running_controller([framework.Recording(u.round(2), y.round(3), r=r), other], 0, 0)
    assert (found.kp, found.ti, found.b) == pytest.approx((2, 30, b), rel=0.02, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(("kp", "is_near"), [(0.5, False), (2.4, True)])
def test_a_running_controller_near_instability_is_told_of(kp, is_near):
    process = Process([2], [20, 1], delay=5)
    log = process.record_in_closed_loop(kp, 20, set_point := steps(900, 150, size=2))
    report = designed(log.replace(r=Y_REST + set_point))
    assert codes_of(report) == ({"running_near_instability"} if is_near else set())
    for finding in report.findings:
        true = process.peak_sensitivity(framework.create("controller", "pid", kp=kp, ti=20, dt=1.0))
        assert float(re.search(r"Ms is ([\d.]+)", finding.text)[1]) == pytest.approx(true, rel=0.1)
        assert finding.text in " ".join(str(report).split())


@pytest.mark.slow
def test_a_resonance_gets_integral_action_alone_and_no_form_with_a_proportional_gain():
    process = Process([-1], [9, 0.3, 1], delay=1)
    log = process.record(steps(600, 8), noise=0.2)
    pid = framework.create("controller", "robust_pid", compare_with=[]).fit(log)
    text = str(pid.fit_report())
    assert not any(each in text for each in ("Standard", "Series form", "Parallel form"))
    assert all(each in text for each in ("integral only", "Direct acting"))
    assert re.search(r"\n  Kp +0\s", text)
    ki, angles = float(re.search(r"Ki (\S+) 1/s", text)[1]), np.geomspace(1e-4, np.pi, 4000)
    loop = ki / (1 - np.exp(-1j * angles)) * process.at(angles)
    assert np.abs(1 / (1 + loop)).max() == pytest.approx(1.6, abs=0.1)


@pytest.mark.slow
def test_a_controller_that_is_no_pid_is_not_taken_for_one():
    class Relay:
        start = staticmethod(lambda u, y: None)
        step = staticmethod(lambda y, wanted: U_REST + 8 * np.sign(wanted - y))

    report = framework.create("controller", "robust_pid").fit(under(Relay, True)).fit_report()
    assert "cannot be told" in str(report)
    assert "compared/running/ms" not in report.metrics


@pytest.mark.parametrize(
    "u",
    [
        steps(900, 40),
        np.random.default_rng(0).normal(size=900),
        np.sin(np.arange(900.0) ** 2 / 4e3),
    ],
    ids=["steps", "noise", "chirp"],
)
def test_an_open_loop_has_no_running_controller(u):
    log = Process([2], [10, 1]).record(u, noise=0.001)
    report = framework.create("controller", "robust_pid").fit(log).fit_report()
    assert "running" not in str(report)
    evidence = Evidence(log=Log([log]), models=identify(log))
    assert not list(RunningController().findings(evidence))

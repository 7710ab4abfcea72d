"""The self-tuning PID, in closed loop with processes that it has not seen."""

import copy
import functools
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from framework.testing import check_controller
from tests import rig
from tests.plugins.robust.cases import COMMON_LOOPS, LAGS, LOG
from tests.processes import U_REST, Y_REST, Process, steps


def fitted(log=LOG, **options):
    return framework.create("controller", "robust_pid", **options).fit(log)


@functools.cache
def tuned(**options):
    return fitted(**options)


def load_error(controller, process=LAGS, samples=900):
    return np.abs(process.control(controller, samples, load=1.0)[1]).sum()


def said(controller):
    return " ".join(" ".join(controller.fit_report().summary).split())


def most_integral_action(process, peak=1.6):
    """Of a PI on the true process, by trying a grid. After a unit load the error sums to 1 / ki."""
    angles = np.geomspace(1e-4, np.pi, 500)
    g, best = process.at(angles) * np.sign(process.b.sum()), 0.0
    ultimate = 1 / np.abs(g[np.argmax(np.unwrap(np.angle(g)) < -np.pi + 1e-6)])
    for kp in np.linspace(0.02, 0.5, 40) * ultimate:
        ki = kp * np.geomspace(1e-4, 1, 400)
        fine = (
            np.abs(1 + g * (kp + ki[:, None] / (1 - np.exp(-1j * angles)))).min(axis=1) > 1 / peak
        )
        best = max(best, ki[np.argmin(fine) - 1] * fine[0])
    return best


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "u"),
    [
        *COMMON_LOOPS,
        pytest.param(
            Process([-3], [0.4, 1], delay=20, dt=0.01), steps(1200, 100), id="fast and negative"
        ),
    ],
)
def test_the_default_is_near_the_best_pi_and_a_pid_beats_it(process, u):
    log = process.record(u)
    pi, pid = fitted(log), fitted(log, structure="pid")
    for each in (pi, pid):
        assert process.peak_sensitivity(each) == pytest.approx(1.6, rel=0.1)
        overshoot = 100 * (process.control(each, 900, set_point=1.0)[1].max() - 1)
        admitted = re.search(r"overshoot far below (\d+) %", " ".join(each.tuning_notes()))
        assert overshoot < (int(admitted[1]) if admitted else 5) + 2
    assert pi.gains.td == 0 < pid.gains.tf < pid.gains.td
    assert load_error(pi, process) * most_integral_action(process) == pytest.approx(1.1, abs=0.2)
    assert load_error(pid, process) < 0.9 * load_error(pi, process)


@pytest.mark.slow
def test_the_target_sets_the_true_peak_sensitivity_and_the_speed():
    controllers = [tuned(max_sensitivity=each) for each in (1.3, 1.6, 2.0)]
    assert_allclose([LAGS.peak_sensitivity(each) for each in controllers], [1.3, 1.6, 2], rtol=0.05)
    errors = [load_error(each) for each in controllers]
    assert errors[0] > 1.2 * errors[1] > 1.3 * errors[2]


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["pi", "pid"])
def test_the_noise_in_the_input_keeps_to_its_limit(structure):
    free, quiet = tuned(structure=structure), fitted(structure=structure, max_input_noise=0.015)
    noises = [LAGS.control(each, 3000, noise=0.05)[0].std() for each in (free, quiet)]
    assert noises[0] > 1.5 * 0.015
    assert noises[1] == pytest.approx(0.015, rel=0.2)
    assert "max_input_noise" in said(quiet)


@pytest.mark.slow
def test_it_says_when_a_derivative_does_not_pay():
    """With noise that leaves no room for one."""
    process = Process([2], [60, 1], delay=1)
    pid = fitted(process.record(steps(900, 60), noise=0.5), structure="pid")
    assert pid.gains.td == 0
    assert "Derivative action is not worthwhile" in said(pid)
    assert "The derivative cuts the error" in said(tuned(structure="pid"))


def test_a_set_point_step_does_not_kick_the_derivative():
    pid = tuned(structure="pid")
    gains = pid.gains
    pid.start(U_REST, Y_REST)
    jump = pid.step(Y_REST, Y_REST + 1)[0] - U_REST
    assert jump == pytest.approx(gains.kp * gains.b + gains.ki * gains.dt)


@pytest.mark.slow
def test_the_set_point_weight_keeps_the_overshoot_down():
    level = Process([0.05], [6, 1, 0], delay=4)
    log = level.record(steps(800, 30))
    weights = ({}, {"max_overshoot": 15}, {"b": 1})
    peaks = [level.control(fitted(log, **each), 900, set_point=1.0)[1].max() for each in weights]
    assert peaks[0] < 1.06 < peaks[1] < 1.16 < 1.3 < peaks[2]


@pytest.mark.slow
def test_a_pid_for_a_series_block_is_given_where_the_best_has_no_such_form():
    process = Process([1], [125, 75, 15, 1], delay=2)
    log = process.record(steps(900, 40), noise=0.01)
    best, series = fitted(log, structure="pid"), fitted(log, structure="pid", series=True)
    assert best.gains.series is None
    assert f"Kc {series.gains.series[0]:.4g}, Ti {series.gains.series[1]:.4g} s" in said(best)
    assert (
        load_error(best, process) < load_error(series, process) < load_error(fitted(log), process)
    )


def test_the_printed_gains_are_the_controller():
    pid = tuned(structure="pid")
    metrics = pid.fit_report().metrics
    names = "kp", "ti", "td", "tf", "b", "c"
    typed = {name: float("{:.3g}".format(metrics[f"gains/{name}"])) for name in names}
    twin = framework.create("controller", "pid", **typed).fit(LOG)
    runs = [LAGS.control(each, 200, set_point=2.0, load=1.0)[0] for each in (pid, twin)]
    assert_allclose(*runs, atol=1e-9)


@pytest.mark.slow
def test_the_comparison_holds_on_the_true_process():
    metrics = tuned().fit_report().metrics
    assert metrics["compared/robust_pid/load_error"] == pytest.approx(load_error(tuned()), rel=0.03)
    vdft = framework.create("controller", "vdft").fit(LOG)
    assert metrics["compared/vdft/load_error"] == pytest.approx(load_error(vdft), rel=0.03)
    assert metrics["compared/vdft/ms"] == pytest.approx(LAGS.peak_sensitivity(vdft), rel=0.03)
    y = LAGS.control(tuned(), 900, set_point=1.0)[1]
    assert metrics["compared/robust_pid/set_point_error"] == pytest.approx(
        np.abs(1 - y).sum(), 0.03
    )
    assert metrics["compared/robust_pid/overshoot"] == pytest.approx(100 * (y.max() - 1), abs=1)
    for rule in ("SIMC", "lambda", "AMIGO"):
        assert metrics[f"compared/{rule}/load_error"] > metrics["compared/robust_pid/load_error"]
    assert "running" not in said(tuned())


@pytest.mark.slow
def test_an_unstable_process_is_held_and_a_missed_target_is_named():
    process = Process([1], [40, -1], delay=10)
    log = process.record_in_closed_loop(2.2, 150, steps(2500, 250, size=3), noise=0.01)
    with pytest.warns(UserWarning, match="No tuning meets the target"):
        pi = fitted(log)
    assert np.abs(process.control(pi, 2500, load=1.0)[1][-200:]).max() < 0.01


@pytest.mark.slow
def test_a_plant_without_static_gain_is_refused():
    log = Process([5, 0], [25, 3, 1], delay=1).record(steps(900, 20))
    with pytest.raises(framework.Error, match="static gain"):
        fitted(log)


@pytest.mark.slow
def test_one_loop_of_a_larger_plant():
    u = np.column_stack([steps(900, 55, seed=1), np.zeros(900), steps(900, 40)])
    other = Process([1], [10, 1]).respond(u[:, 0])
    y = np.column_stack([other, LAGS.record(u[:, 2]).y[:, 0] + other])
    pi = fitted(framework.Recording(u, y), input="u3", output="y2", u_min=-50, u_max=[1, 2, 50])
    assert (pi.gains.kp, pi.gains.ti) == pytest.approx((tuned().gains.kp, tuned().gains.ti), 0.1)
    assert pi.step([0, 290], [0, 300])[2] > 3


@pytest.mark.slow
def test_it_is_saved_copied_and_exported(tmp_path):
    pid = fitted(rig.record(), structure="pid", u_min=45, u_max=72)
    framework.save(pid, tmp_path / "pid.npz")
    framework.export_c(pid, tmp_path / "pid.c")
    loaded, u = framework.load(tmp_path / "pid.npz"), rig.run(pid)[0]
    assert (loaded.gains, loaded.margins) == (pid.gains, pid.margins)
    assert "Standard (ISA) form" in said(loaded)
    compiled = rig.Compiled(tmp_path / "pid.c", 1, "ddc")
    for other in (loaded, compiled, copy.deepcopy(pid), pickle.loads(pickle.dumps(pid))):
        assert_allclose(rig.run(other)[0], u, atol=1e-9)


@pytest.mark.slow
def test_it_follows_the_rules_of_every_controller():
    check_controller("robust_pid")

"""From the log of an axis to its model and its design, against the true axis."""

import functools
import pickle

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import lfilter

import framework
from ddc_plugins.modal._identifier import ModalIdentifier
from ddc_plugins.process_loops import ProcessLoop
from ddc_plugins.servo import ServoAxis
from framework import Recording, lti, testing
from framework.identification import ScreenedLog, identify
from tests.support import ROOT

SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="The measured logs are not here.")
BOUNDS = {"u_min": -4, "u_max": 4}


@functools.cache
def logged(**options):
    axis = ServoAxis(**options)
    return axis, axis.log()


def true_response(axis, hertz):
    return axis.model().response(np.exp(2j * np.pi * axis.dt * hertz)).values


def true_peak(axis, controller):
    z = lti.nyquist_contour(1e4, 5, axis.model().poles, density=200)
    law = controller.linearise()
    values = law.d + law.c @ np.linalg.solve(z[:, None, None] * np.eye(len(law.a)) - law.a, law.b)
    characteristic = np.prod(1 - np.linalg.eigvals(law.a) / z[:, None], axis=1)
    feedback = lti.FrequencyResponse(values, characteristic)
    return float(lti.FeedbackLoop(axis.model().response(z), feedback, z).max_sensitivity)


def test_it_passes_the_conformance_check():
    testing.check_identifier(ModalIdentifier())


@pytest.mark.parametrize("test", ["chirp", "multisine"])
def test_friction_does_not_hide_how_sharp_the_resonance_is(test):
    axis, log = logged(test=test, damping=0.005)
    found = identify(log)
    assert found.rigid_body.inertia == pytest.approx(axis.inertia, rel=0.02)
    assert found.rigid_body.friction == pytest.approx(axis.mechanics.friction, rel=0.1)
    peak = np.array(axis.resonances)
    at_the_peak = found.model.response(np.exp(2j * np.pi * axis.dt * peak)).values
    assert at_the_peak == pytest.approx(true_response(axis, peak), rel=0.15)
    measured = found.response
    inside = np.abs(measured.values - true_response(axis, measured.hertz)) < measured.radius
    assert inside.mean() > 0.85


def test_a_steady_load_is_not_taken_for_friction():
    found = identify(logged(test="multisine", friction=0.0, load=0.05)[1])
    assert found.rigid_body.friction == 0
    assert found.rigid_body.offset == pytest.approx(-0.05, rel=0.05)
    assert found.has_static_gain()


def test_a_gain_of_the_other_sign_turns_the_parameters_round():
    axis, log = logged(test="chirp", damping=0.005)
    body = identify(log.replace(y=-1e3 * log.y)).rigid_body
    assert body.inertia == pytest.approx(-axis.inertia / 1e3, rel=0.02)
    assert body.friction == pytest.approx(-axis.mechanics.friction, rel=0.1)


@pytest.mark.slow
def test_an_axis_may_measure_its_speed():
    axis, log = logged(test="chirp", measures="speed")
    body = identify(log).rigid_body
    assert body.measures_speed
    assert body.inertia == pytest.approx(axis.inertia, rel=0.02)
    assert body.friction == pytest.approx(axis.mechanics.friction, rel=0.15)


@pytest.mark.slow
def test_no_process_loop_is_taken_for_an_axis():
    logs = (ProcessLoop(draw=each, residence_samples=30).log() for each in range(42))
    assert not any(ModalIdentifier().suits(ScreenedLog.of([each])) for each in logs)


def test_a_dead_zone_before_an_integrator_is_no_friction():
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, 60), 30)
    y = lfilter([0, 0.01], np.poly([1, 0.7]), np.sign(u) * np.maximum(np.abs(u) - 0.3, 0))
    assert not ModalIdentifier().suits(
        ScreenedLog.of([Recording(u, y + 1e-4 * random.normal(size=len(u)))])
    )


@pytest.mark.parametrize("is_named", [True, False])
def test_a_sweep_in_closed_loop_does_not_shift_the_log(is_named):
    log = logged(test="chirp", damping=0.005)[1]
    data = log if is_named else log.replace(excitation=None), {"shift": "auto"}
    report = framework.run(task="identify", data=data)
    assert report.metrics["data/shifted"] == 0
    assert report.metrics["model/inertia"] == pytest.approx(9e-4, rel=0.02)


def test_a_multisine_that_is_not_named_still_counts_as_excitation():
    log = logged(test="multisine", damping=0.005)[1].replace(excitation=None)
    assert framework.run(task="identify", data=log).metrics["findings"] == 0


def test_a_sweep_without_noise_shows_its_whole_band():
    log = logged(test="chirp", friction=0.0, counts=None, torque_noise=0.0)[1]
    assert identify(log).response.band[1] > 1300


@pytest.mark.slow
def test_a_model_of_high_order_has_no_resonance_above_the_excited_band():
    axis, log = logged(test="multisine", rate=8000.0)
    raw = framework.create("identifier", "arx", order=38).identify(ScreenedLog.of([log]))[0].model
    found = identify(log, framework.create("identifier", "arx", order=38))

    def above(model):
        return np.sum(lti.modes(model.poles).light().imag > 2 * np.pi * 2200 * log.dt)

    assert above(raw) > 0
    found = pickle.loads(pickle.dumps(found))
    assert not any(map(above, [found.model, *found.plausible_models(10)]))
    inside, beyond = (
        np.exp(2j * np.pi * log.dt * np.geomspace(*ends, 50)) for ends in ((10, 1000), (2000, 3900))
    )
    np.testing.assert_allclose(
        found.model.response(inside).values, raw.response(inside).values, rtol=0.05
    )
    # Above the band, the raw model is the inverse of the controller that ran the test.
    edge = np.abs(true_response(axis, np.array([1000.0]))).item()
    assert np.abs(raw.response(beyond).values).max() > 10 * edge
    assert np.abs(found.model.response(beyond).values).max() < 3 * edge


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"test": "chirp", "damping": 0.005}, {"test": "multisine", "friction": 0.0}]
)
def test_the_default_design_is_fast_and_as_robust_as_it_claims(options):
    axis, log = logged(**options)
    report = framework.run(task="design", data=log, controller=("robust_mpc", BOUNDS))
    assert report.metrics["findings"] == 0
    assert true_peak(axis, report.controller) == pytest.approx(report.metrics["loop/ms"], rel=0.1)
    assert report.metrics["loop/load_error"] < report.metrics["compared/servo/load_error"]
    assert report.metrics["loop/settling_time"] < 0.05
    assert "bode" in report.figures


@pytest.mark.slow
def test_a_plain_pid_holds_an_axis_and_a_pi_is_refused():
    axis, log = logged(test="multisine", friction=0.0)
    pid = framework.create("controller", "robust_pid", structure="pid").fit(log)
    assert true_peak(axis, pid) < 1.7
    with pytest.raises(framework.Error, match="no PI can damp"):
        framework.create("controller", "robust_pid").fit(log)


@pytest.mark.slow
def test_a_test_that_ends_below_the_resonance_names_a_better_one():
    log = logged(test="chirp", friction=0.0)[1][:4200]
    report = framework.run(task="design", data=log, controller=("robust_mpc", BOUNDS))
    (finding,) = (each for each in report.findings if each.code == "unexcited_band")
    assert "a chirp or a multisine" in finding.remedies[0]


@pytest.mark.slow
def test_a_loop_that_fails_on_the_measured_response_is_rejected():
    """A first-order model lacks the resonance, with which these gains are unstable."""
    random = np.random.default_rng(0)
    u, ringing = random.normal(size=3000), np.poly(0.995 * np.exp([0.6j, -0.6j])).real
    y = lfilter([0, 0.05], [1, -0.95], u) - lfilter([0, 0.004], ringing, u)
    log = Recording(u, y + 0.002 * random.normal(size=len(u)))
    lag = lti.DelayedModel([[0.95]], [[0.05]], [[1.0]], sources=[0], delays=[0])

    class Lag:
        def identify(self, log):
            return [framework.identification.Estimate(label="a lag", model=lag, parameters=2)]

    models, pid = identify(log, Lag()), framework.create("controller", "pid", kp=6, ti=20).fit(log)
    loops = framework.verdict.Judge(models, [log]).judged(pid, simulate=False).loops
    evidence = framework.verdict.Evidence(
        log=framework.logs.Log([log]), models=models, controller=pid, loops=loops
    )
    verdict = framework.verdict.verdict_on(evidence, framework.create_all("check"))
    severities = {each.code: each.severity for each in verdict.findings}
    assert loops[0].robustness.peak < 1.5
    assert severities["fails_on_measured_response"] == "fatal"
    assert severities["misses_response"] == "doubt"
    assert models.misfit.hertz == pytest.approx(0.6 / (2 * np.pi), rel=0.05)


@pytest.mark.slow
@pytest.mark.renders
def test_the_response_is_written_and_drawn_up_to_the_nyquist_frequency():
    axis, log = logged(test="multisine", damping=0.005)
    report = framework.run(task="identify", data=log)
    table = report.tables["frequency_response"]
    truth = true_response(axis, table["frequency_hz"]).ravel()
    assert np.median(np.abs(table["gain_db"] - 20 * np.log10(np.abs(truth)))) < 0.2
    assert {"phase_deg", "radius_95", "coherence", "distortion"} <= table.keys()
    assert report.metrics["response/distortion/position"] > 0
    assert report.figures["bode"]().axes[0].get_xlim()[1] == pytest.approx(2000, rel=0.01)


@needs_shared
@pytest.mark.slow
def test_the_slope_of_the_measured_positioning_system():
    """Janot, Gautier and Brunot give 203.5 N s/m and 20.4 N, at 35.15 N/V."""
    data = loadmat(SHARED / "logs" / "emps.mat")
    found = identify(Recording(data["vir"], data["qm"], 1e-3))
    assert found.first_order().slope == pytest.approx(35.15 / 203.5, rel=0.1)
    assert found.rigid_body.friction == pytest.approx(20.4 / 35.15, rel=0.1)


@needs_shared
def test_the_slope_of_a_slide_that_follows_a_profile():
    log = framework.read_recording(
        SHARED / "faults" / "friction.csv", "u", "y", time="time", reference="r"
    )
    found = identify(log)
    assert found.first_order().slope == pytest.approx(0.2, rel=0.05)
    assert found.rigid_body.friction == pytest.approx(0.625, rel=0.05)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import dlsim

import framework
from ddc_plugins.volterra import VolterraIMC, VolterraPredictor
from tests.support import ROOT, seeds
from tests.volterra import EXAMPLE_1, System, hankels, random_system, sine, system_with

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
with_and_without_preview = pytest.mark.parametrize("preview", [True, False])

UNSTABLE_ZERO = system_with([-2.8, 0.3], np.random.default_rng(0), gain=0.3)


def fitted(system=EXAMPLE_1, **options):
    return VolterraIMC(**{"memory": system.memory} | options).fit(system.record())


@with_and_without_preview
@pytest.mark.parametrize("options", [{}, {"memory": "auto"}, {"memory": 9}, {"filter_pole": 0.8}])
@pytest.mark.parametrize("reference", [sine(1.2), np.repeat([0, 1, -1.1, 6, 0.2], 12)])
def test_example_1_is_tracked_from_the_first_step(reference, options, preview):
    controller = fitted(**options)
    y, _ = EXAMPLE_1.follow(controller, reference, preview)
    assert_allclose(y, reference, rtol=0, atol=1e-9)
    assert (controller.saturated_steps, controller.factorised) == (0, False)


@given(seeds, st.booleans())
def test_any_system_is_led_through_the_inputs_that_made_its_reference(seed, preview):
    rng = np.random.default_rng(seed)
    system, inputs = random_system(rng), rng.uniform(-0.1, 0.1, 80)
    reference = system.respond(inputs)
    y, u = system.follow(fitted(system), reference, preview)
    assert_allclose(y, reference, rtol=0, atol=1e-9)
    assert_allclose(u, inputs[:-1], rtol=0, atol=1e-9)


def test_a_start_from_history_takes_over_a_moving_plant():
    reference, running, started = sine(1.2), fitted(), fitted()
    y, u = EXAMPLE_1.follow(running, reference, disturbance=-0.3)
    started.start(u[:20], y[:20])
    assert_allclose(started.step(y[20], reference[20:22]), u[20], atol=1e-9)


def test_every_step_satisfies_equation_48():
    data = EXAMPLE_1.record()
    m1, m2 = hankels(data.u[:, 0], 5)
    p1 = (data.y[6:, 0] @ np.linalg.pinv(np.vstack([m1, m2])))[:6]
    inverse = m1[0] @ np.linalg.pinv(np.vstack([p1 @ m1, m1[1:]]))
    reference = sine(1.2)
    y, u = EXAMPLE_1.follow(VolterraIMC().fit(data), reference, disturbance=-0.3)
    mu, _ = hankels(np.concatenate([np.zeros(5), u, [0]]), 5)
    law = inverse @ np.vstack([p1 @ mu + reference[1:] - y[1:], mu[1:]])
    assert_allclose(u, law, rtol=0, atol=1e-9)


@pytest.mark.parametrize("pole", [0.0, 0.6])
def test_an_output_disturbance_dies_away_at_the_filters_pole(pole):
    reference, disturbance = sine(0.6, 100), np.repeat([0, 0.4], [30, 70])
    y, _ = EXAMPLE_1.follow(fitted(filter_pole=pole), reference, disturbance=disturbance)
    expected = np.append(np.zeros(30), 0.4 * pole ** np.arange(70))
    assert_allclose(y - reference, expected, rtol=0, atol=1e-9)


def test_a_wrong_model_leaves_no_steady_error_either():
    controller = VolterraIMC(memory=2, filter_pole=0.5).fit(EXAMPLE_1.record(noise=0.2))
    y, _ = EXAMPLE_1.follow(controller, np.full(200, 0.8), disturbance=0.3)
    assert y[-1] == pytest.approx(0.8, abs=1e-9)


@with_and_without_preview
@pytest.mark.parametrize("bounds", [{}, {"u_min": -0.9, "u_max": 0.9}, {"u_min": -0.25}])
def test_a_sine_of_amplitude_2_saturates_and_is_recovered_from(bounds, preview):
    controller, reference = fitted(**bounds), np.append(sine(2.0), sine(1.2, 100))
    y, u = EXAMPLE_1.follow(controller, reference, preview)
    missed = np.abs(y - reference) > 1e-9
    assert controller.saturated_steps == np.count_nonzero(missed) > 0
    assert not missed[reference > -1].any()
    assert not missed[200:].any()
    assert np.abs(y).max() <= 2 + 1e-9
    assert u.min() >= bounds.get("u_min", -1)


@with_and_without_preview
@pytest.mark.parametrize("set_point", [-1.5, -100, -1e300])
def test_a_set_point_out_of_reach_gets_the_nearest_steady_output(set_point, preview):
    gain, curvature = EXAMPLE_1.linear.sum(), EXAMPLE_1.quadratic.sum()
    y, _ = EXAMPLE_1.follow(fitted(), np.repeat([set_point, 0.5], 90), preview)
    assert_allclose(y[30:45], -(gain**2) / (4 * curvature))
    assert_allclose(y[90:], 0.5)


@settings(max_examples=15)
@given(seeds, st.booleans(), st.sampled_from([None, 0.5]))
def test_any_system_recovers_from_wild_references(seed, preview, bound):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    controller = fitted(system, u_min=bound and -bound, u_max=bound)
    wild = 5 * system.linear[0] * np.repeat(rng.normal(size=6), 8)
    y, u = system.follow(controller, np.append(wild, np.zeros(60)), preview)
    assert np.abs(u).max() <= (bound or 100)
    assert_allclose(y[-10:], 0, atol=1e-9)


def test_an_unstable_zero_is_mirrored_and_the_user_is_told():
    with pytest.warns(UserWarning, match="not minimum phase, so the inner-outer factorisation"):
        controller = fitted(UNSTABLE_ZERO)
    assert "using the inner-outer factorisation" in controller.fit_report().summary[1]
    # For small signals what is left is the all-pass (1 + 2.8 q^-1) / (2.8 + q^-1).
    y, _ = UNSTABLE_ZERO.follow(controller, np.full(30, 1e-6))
    all_pass = dlsim(([1, 2.8], [2.8, 1], 1), np.ones(29))[1].ravel()
    assert_allclose(y[1:] / 1e-6, all_pass, atol=1e-5)
    y, _ = UNSTABLE_ZERO.follow(controller, np.full(80, 0.3), disturbance=0.1)
    assert y[-1] == pytest.approx(0.3, abs=1e-9)


@pytest.mark.parametrize("zeros", [[-1], [-1, -1], [1j, -1j], [2, 0.5], [1 + 1j, 1 - 1j, -40]])
def test_zeros_on_or_outside_the_circle_leave_no_ringing(zeros):
    system = system_with(zeros, np.random.default_rng(0), strength=0.02)
    y, u = system.follow(fitted(system, inverse="factorised"), np.full(120, 0.1))
    assert_allclose(y[-10:], 0.1, atol=1e-9)
    assert np.ptp(u[-10:]) < 1e-9


def test_a_delay_is_made_up_for_by_the_preview():
    quadratic = np.zeros(10)
    quadratic[[5, 8, 9]] = 0.3, -0.2, 0.1
    system, reference = System(np.array([0, 0, 1, 0.5]), quadratic), sine(0.5, 100)
    y, _ = system.follow(fitted(system, inverse="factorised"), reference)
    assert_allclose(y[3:], reference[3:], rtol=0, atol=1e-9)
    with pytest.raises(framework.Error, match="2 more sample"):
        fitted(system, inverse="exact")


def test_the_papers_plain_law_can_be_chosen_and_is_unstable_there():
    system = System(UNSTABLE_ZERO.linear, np.zeros(6))
    with pytest.warns(UserWarning, match="exact inverse is unstable"):
        controller = fitted(system, inverse="exact")
    y, u = system.follow(controller, np.full(10, 0.01))
    assert_allclose(y[1:], 0.01, atol=1e-8)
    assert u[-1] / u[-2] == pytest.approx(-2.8, rel=1e-2)


def test_shrinking_removes_a_quadratic_kernel_that_is_only_noise_and_spares_a_real_one():
    linear = System(EXAMPLE_1.linear, np.zeros(21))
    for system, most in ((linear, 0.5), (EXAMPLE_1, 1.1)):
        errors = []
        for seed in range(10):
            data = system.record(seed, noise=1.0)
            plain, shrunk = (VolterraIMC(memory=5, shrink=s).fit(data) for s in (False, True))
            errors.append([each.kernels.quadratic - system.quadratic for each in (plain, shrunk)])
        assert_array_equal(
            plain.kernels.linear, VolterraPredictor(memory=5).fit(data).kernels.linear
        )
        before, after = np.linalg.norm(errors, axis=(0, 2))
        assert after < most * before


def test_a_plant_far_from_zero_is_tracked_within_its_bounds():
    data = EXAMPLE_1.record()
    controller = VolterraIMC(u_op=50, u_max=50.1).fit(framework.Recording(data.u + 50, data.y + 9))
    assert controller.step(9.0).item() == pytest.approx(50, abs=1e-9)
    u = controller.step(9.0, 9.2).item() - 50
    assert 4 * u + 0.8147 * u**2 == pytest.approx(0.2, abs=1e-9)
    assert (controller.step(9.2, 20.0).item(), controller.saturated_steps) == (50.1, 1)


def test_lost_measurements_and_a_changed_input_do_not_disturb_it():
    controller, mu, y = fitted(), np.zeros(6), 0.0
    for k, wanted in enumerate(sine(1.0, 40)):
        u = controller.step({5: np.nan, 6: np.inf}.get(k, y), wanted).item()
        if k == 10:
            controller.applied(u := 0.0)
        mu = np.append(u, mu[:-1])
        y = EXAMPLE_1.output(mu)
        assert (abs(y - wanted) < 1e-9) == (k != 10)
    assert controller.missing_measurements == 2


@given(st.lists(st.floats(), min_size=1, max_size=20), st.sampled_from([0.0, 0.9]))
def test_no_measurement_makes_an_input_that_is_not_finite(measurements, pole):
    controller = fitted(filter_pole=pole)
    assert np.isfinite([controller.step(y, 0.5) for y in measurements]).all()


@pytest.mark.parametrize("system", [EXAMPLE_1, UNSTABLE_ZERO])
def test_its_linearisation_is_the_law_for_small_signals(system):
    controller = fitted(system, filter_pole=0.4, inverse="factorised")
    y, law = np.random.default_rng(0).normal(size=30), controller.linearise()
    expected = dlsim((law.a, law.b, law.c, law.d, 1), y)[1]
    assert_allclose([controller.step(1e-7 * each) / 1e-7 for each in y], expected, atol=1e-4)


@pytest.mark.parametrize("stop", [10, 34])
def test_a_loaded_controller_goes_on_where_it_was_saved(stop, tmp_path):
    controller, reference = fitted(filter_pole=0.3, u_min=-0.8), sine(2.0, 80)
    EXAMPLE_1.follow(controller, reference[:stop], disturbance=0.1)
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    assert loaded.fit_report().summary == controller.fit_report().summary
    for wanted in reference[stop:]:
        assert_array_equal(loaded.step(0.1, wanted), controller.step(0.1, wanted))


def test_format_1_still_loads():
    """The file is never regenerated: it stands for those that users have."""
    loaded = framework.load(ROOT / "tests" / "data" / "volterra_imc_format_1.npz")
    assert (loaded.filter_pole, loaded.u_max) == (0.5, 0.9)
    assert_allclose(EXAMPLE_1.follow(loaded, sine(1.0))[0], sine(1.0), atol=1e-9)


def test_the_report_gives_the_held_out_fit_and_the_reach():
    data = EXAMPLE_1.record(noise=0.5)
    report = VolterraIMC(memory=5, affine=False, shrink=False).fit(data).fit_report()
    terms, y = np.vstack(hankels(data.u[:, 0], 5)).T, data.y[6:, 0]
    errors = []
    for held in np.array_split(np.arange(len(y)), 5):
        weights = np.linalg.lstsq(np.delete(terms, held, axis=0), np.delete(y, held))[0]
        errors += [*(terms[held] @ weights - y[held])]
    fit = 100 * (1 - np.sqrt(np.mean(np.square(errors))) / data.y.std())
    assert report.metrics["model/held_out_fit"] == pytest.approx(fit)
    assert "between -1.17 and 0.931" in fitted(u_max=0.1).fit_report().summary[-1]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: VolterraIMC(filter_pole=1), "less than 1"),
        (lambda: VolterraIMC(u_min=1, u_max=0), "no value between"),
        (lambda: VolterraIMC(u_min=[0, 1]), "2 values for 1 channel"),
        (lambda: VolterraIMC().step(0.0), "fit first"),
        (lambda: fitted().step([0.0, 1.0]), "y must have shape"),
        (lambda: fitted().step(0.0, np.nan), "reference holds"),
        (lambda: fitted(System(np.array([1, -1]), np.zeros(3))), "no static gain"),
        (lambda: fitted(System(np.zeros(2), np.ones(3))), "no static gain"),
    ],
)
def test_mistakes_are_named(action, message):
    with pytest.raises(framework.Error, match=message):
        action()

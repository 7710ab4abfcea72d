"""The self-tuning predictive controller, in closed loop with processes that it has not seen."""

import copy
import functools
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from framework.lti import nyquist_contour
from tests import rig
from tests.plugins.robust.cases import COMMON_LOOPS, LAGS, LOG
from tests.processes import U_REST, Y_REST, Process, one_step, steps


def fitted(log=LOG, **options):
    return framework.create("controller", "robust_mpc", **options).fit(log)


@functools.cache
def default():
    return fitted()


def load_error(controller, process=LAGS, samples=600):
    return np.abs(process.control(controller, samples, load=3.0)[1]).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "u"),
    [
        *COMMON_LOOPS,
        pytest.param(Process([1], [25, 0.5, 1], delay=2), steps(900, 20), id="resonant"),
    ],
)
def test_the_true_loop_meets_the_target_and_leaves_no_offset(process, u):
    controller = fitted(process.record(u))
    assert 1.3 < process.peak_sensitivity(controller) < 1.68
    _, y = process.control(controller, 1500, set_point=5.0, load=one_step(1500, 500, 3.0))
    assert y[:500].max() < 5.75
    assert y[[499, -1]] == pytest.approx(5.0, abs=0.01)
    later = Process(process.num, process.den, round(1.3 * process.delay + 0.5))
    stronger = Process(1.5 * np.array(process.num), process.den, process.delay)
    for changed in later, stronger:
        assert abs(changed.control(controller, 1500, load=3.0)[1][-100:]).max() < 0.01


def test_a_load_is_rejected_better_than_by_the_best_pi():
    angles, best = np.geomspace(1e-3, np.pi, 500), 0.0
    for kp in np.linspace(0.1, 1.5, 30):
        ki = np.geomspace(1e-3, 0.1, 200)[:, None]
        loop = LAGS.at(angles) * (kp + ki / (1 - np.exp(-1j * angles)))
        best = max(best, ki[np.cumprod(np.abs(1 + loop).min(axis=1) > 1 / 1.6) > 0].max(initial=0))
    # No PI's integrated error is less than the load over its integral gain.
    assert load_error(default()) < 0.85 * 3.0 / best


@pytest.mark.slow
def test_max_sensitivity_trades_speed_for_robustness():
    controllers = [fitted(max_sensitivity=each, max_input_noise=10) for each in (1.25, 1.6, 2.0)]
    assert [LAGS.peak_sensitivity(each) for each in controllers] == pytest.approx(
        [1.25, 1.6, 2.0], rel=0.06
    )
    assert np.all(np.diff([load_error(each) for each in controllers]) < 0)


@pytest.mark.slow
def test_the_noise_in_the_input_keeps_its_limit():
    controller = fitted(LAGS.record(steps(900, 40), noise=0.4), max_input_noise=0.3)
    assert 0.2 < LAGS.control(controller, 4000, noise=0.4)[0].std() < 0.32
    assert "sensor noise" in str(controller.fit_report())


@pytest.mark.slow
def test_an_unstable_process_is_held_and_the_remedy_for_its_warning_works():
    process = Process([1], [30, -1], delay=6)
    log = process.record_in_closed_loop(2.5, 120, steps(1500, 150, size=3), noise=0.02)
    with pytest.warns(UserWarning, match="No tuning meets the target") as caught:
        controller = fitted(log)
    assert process.control(controller, 1500, set_point=1.0, load=1.0)[1][-1] == pytest.approx(
        1, abs=1e-3
    )
    target = float(str(caught[0].message).rpartition("=")[2].rstrip("."))
    with warnings.catch_warnings(action="error"):
        assert process.peak_sensitivity(fitted(log, max_sensitivity=target)) < 1.05 * target


def test_without_a_static_gain_it_damps_and_does_not_wind_up():
    process = Process([5, 0], [25, 0.5, 1])
    with pytest.warns(UserWarning, match="no significant static gain"):
        controller = fitted(process.record(steps(900, 12)))
    u, y = process.control(controller, 600, set_point=0.2, load=3.0)
    assert np.abs(y[60:]).max() < 0.1 * np.abs(process.respond(np.full(600, 3.0))[60:]).max()
    assert np.abs(u[300:]).max() < 0.2


@pytest.mark.slow
def test_a_dead_time_of_a_thousand_samples_keeps_the_problem_small():
    process = Process([2], [20, 1], delay=1000, dt=0.01)
    controller = fitted(process.record(steps(30_000, 4000), noise=0.2), u_min=0, u_max=100)
    design, _ = controller.tuned
    assert design.future > 5000
    assert design.prediction.by_plan.shape < (150, 13)
    y = process.control(controller, 9000, set_point=5.0)[1]
    assert (y.max(), y[-1]) == pytest.approx((5, 5), abs=0.1)


def test_the_law_that_is_tuned_is_the_law_that_runs():
    for controller in default(), fitted(latest_output=False, offset_free=False):
        (design, tuning), z, law = (
            controller.tuned,
            nyquist_contour(30)[40::10],
            controller.linearise(),
        )
        running = (
            law.c @ np.linalg.solve(z[:, None, None] * np.eye(len(law.a)) - law.a, law.b[None] + 0j)
            + law.d
        )
        assert_allclose(design.response(tuning, z).values, running, rtol=1e-6)


@pytest.mark.slow
def test_each_weight_that_is_set_is_obeyed():
    def kick(**options):
        controller = fitted(**options)
        return controller, LAGS.control(controller, 100, set_point=1.0)[0]

    (bold, fast), (_, slow) = kick(r=0.01), kick(r=10)
    assert bold.tuned[1].r == (0.01,)
    assert fast.max() > 3 * slow.max()
    assert np.abs(np.diff(kick(r=0.01, r_move=30)[1], prepend=0)).max() < 0.3 * fast[0]
    # Twice the scale of y is a quarter of q.
    scales = {"r": 0.1, "r_move": 0.1, "u_scale": 5}
    assert_allclose(kick(q=4, y_scale=20, **scales)[1], kick(y_scale=10, **scales)[1], atol=1e-6)


def test_offset_samples_is_the_time_constant_of_the_load_estimate():
    controller = fitted(offset_samples=300)
    y = LAGS.control(controller, 1200, load=3.0)[1]
    assert 600 / np.log(y[300] / y[900]) == pytest.approx(300, rel=0.15)


@pytest.mark.slow
def test_the_other_options_of_a_predictive_controller_are_obeyed():
    controller = fitted(past=12, future=40, moves=4, affine=False, latest_output=False)
    design, _ = controller.tuned
    assert (len(design.model.a), controller.preview, len(design.prediction.starts)) == (12, 40, 4)
    assert controller.step(7.0) == 0
    assert controller.step(7.0) != 0
    offset = LAGS.control(fitted(offset_free=False, r=1), 600, load=3.0)[1][-1]
    assert abs(offset) > 1


@pytest.mark.slow
def test_an_order_that_is_set_works_with_a_slow_sensor_and_is_named_if_it_is_too_high():
    held = LOG.replace(y=np.repeat(LOG.y[::3], 3))
    assert LAGS.control(fitted(held, past=15), 900, set_point=2.0)[1][-1] == pytest.approx(
        2, abs=0.01
    )
    with pytest.raises(framework.Error, match="order 400 needs 803 windows"):
        fitted(past=400)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "osqp", "clarabel"])
def test_input_rate_and_output_bounds_are_kept(solver):
    bounds = {"u_min": 45, "u_max": 54, "du_max": 0.5, "y_max": Y_REST + 6}
    controller = fitted(solver=solver, **bounds)
    u, y = LAGS.control(controller, 200, set_point=9.0)
    assert (u.max(), np.abs(np.diff(u)).max()) == pytest.approx((4, 0.5), abs=1e-6)
    assert (y.max(), y[-1]) == pytest.approx((6, 6), abs=0.1)
    # OSQP does not always converge with soft output bounds, also for the other controllers.
    assert controller.solver_failures <= (10 if solver == "osqp" else 0)


def test_a_known_future_reference_is_met_sooner():
    reference, errors = one_step(250, 100, 2.0), []
    for rows in 1, default().preview:
        default().start(U_REST, Y_REST)
        k = iter(range(200))
        y = LAGS.close(lambda y, _: default().step(y, Y_REST + reference[next(k) :][:rows]), 200)[1]  # noqa: B023
        errors.append(np.abs(y - reference[:200]).sum())
    assert errors[1] < 0.7 * errors[0]


def test_it_takes_over_without_a_bump_and_does_not_wind_up_in_manual():
    controller = default()
    controller.start(70.0, 290.0)
    assert controller.step(290.0, 290.0) == pytest.approx(70.0, abs=1e-6)
    for _ in range(300):
        controller.step(290.0, 295.0)
        controller.applied(70.0)
    assert controller.step(290.0, 290.0) == pytest.approx(70.0, abs=1e-6)
    # From rows of a moving plant, it goes on as if it had been running.
    u, y = LAGS.control(controller, 60, set_point=5.0)
    controller.start(U_REST + np.r_[0, u[:20]], Y_REST + np.r_[0, y[:20]])
    assert controller.step(Y_REST + y[20], Y_REST + 5) - U_REST == pytest.approx(u[20], abs=1e-6)


def test_a_saved_or_copied_controller_goes_on_alike(tmp_path):
    controller = default()
    LAGS.control(controller, 15, set_point=5.0)
    framework.save(controller, tmp_path / "c.npz")
    twins = (
        framework.load(tmp_path / "c.npz"),
        copy.deepcopy(controller),
        pickle.loads(pickle.dumps(controller)),
    )
    expected = [controller.step(y, 305.0) for y in (301.0, np.nan, 302.0)]
    for twin in twins:
        assert_allclose([twin.step(y, 305.0) for y in (301.0, np.nan, 302.0)], expected, rtol=1e-9)


class TestFeedforward:
    WEATHER = Process([1.5], [30, 1], delay=14)

    @classmethod
    def log(cls):
        d = steps(900, 30, seed=5)
        return LOG.replace(y=LOG.y[:, 0] + cls.WEATHER.respond(d), d=20 + d)

    def run(self, controller, measured=True, lost=()):
        d = one_step(300, 30, 4.0)
        effect, k = self.WEATHER.respond(d), iter(range(300))

        def law(y, wanted):
            now = next(k)
            more = {"disturbance": np.nan if now in lost else 20 + d[now]} if measured else {}
            return controller.step(np.nan if now - 5 in lost else y + effect[now], wanted, **more)

        controller.start(U_REST, Y_REST)
        u, y = LAGS.close(law, 300)
        return u, y + effect

    @pytest.mark.slow
    def test_it_cancels_most_of_a_measured_disturbance_and_not_before_its_time(self):
        u, y = self.run(fitted(self.log()))
        alone = self.run(fitted(self.log(), feedforward=False), measured=False)[1]
        assert np.abs(y).sum() < 0.1 * np.abs(alone).sum()
        assert np.abs(u[:30]).max() < 1e-6
        gentle = self.run(fitted(self.log(), r_feedforward=30))[1]
        assert np.abs(gentle).sum() > 2 * np.abs(y).sum()

    @pytest.mark.slow
    def test_the_c_file_makes_the_same_moves(self, tmp_path):
        controller = fitted(self.log(), solver="unconstrained", u_min=45, du_max=0.4)
        framework.export_c(controller, tmp_path / "c.c")
        compiled = rig.Compiled(tmp_path / "c.c", disturbances=1)
        assert_allclose(self.run(compiled, lost=(40,)), self.run(controller, lost=(40,)), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("inputs", "outputs"), [(2, 2), (2, 1), (1, 2)])
def test_plants_of_any_shape_reach_a_set_point_that_can_be_reached(inputs, outputs):
    gains = np.array([[12.8, -18.9], [6.6, -19.4]])[:outputs, :inputs]
    lags, delays = [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]
    paths = {
        at: Process([gain], [lags[at[0]][at[1]], 1], delays[at[0]][at[1]])
        for at, gain in np.ndenumerate(gains)
    }

    def respond(u):
        return np.column_stack(
            [sum(paths[i, j].respond(u[:, j]) for j in range(inputs)) for i in range(outputs)]
        )

    u = np.column_stack([steps(700, 25, seed, 1.0) for seed in range(inputs)])
    y = respond(u) + 0.1 * np.random.default_rng(0).normal(size=(700, outputs))
    controller, wanted = fitted(framework.Recording(u, y)), gains @ [0.3, 0.1][:inputs]
    controller.start(np.zeros(inputs), np.zeros(outputs))
    u = np.zeros((250, inputs))
    for k in range(len(u)):
        u[k] = controller.step(respond(u + 0.1)[k], wanted)
    assert_allclose(respond(u + 0.1)[-1], wanted, atol=0.01)

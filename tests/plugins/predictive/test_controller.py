from dataclasses import dataclass

import numpy as np
import osqp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import framework
from ddc_plugins.predictive import TPC
from ddc_plugins.solvers import OSQP
from framework import Recording, Solution
from tests.oracles import model_plan
from tests.support import LAG, random_model, seeds

FUTURE = 8


def fitted(**options):
    return TPC(past=4, future=FUTURE, **options).fit(LAG.record(np.random.default_rng(0)))


def best_plan(model, x, reference, y_weight, u_weight, bound):
    return model_plan(model, x, FUTURE, reference, y_weight, u_weight, bound=bound)


@dataclass
class Faulty:
    """OSQP, except that after its first solve it gives what ``fault`` returns."""

    fault: object

    def setup(self, problem):
        self.real, self.solves = OSQP().setup(problem), 0
        return self

    def solve(self, gradient, lower=None, upper=None):
        self.solves += 1
        return self.real.solve(gradient) if self.solves == 1 else self.fault(gradient)

    def reset(self):
        self.real.reset()


@pytest.mark.slow
@given(seeds, st.sampled_from([0.05, 0.5, 100.0]), st.sampled_from([1e-6, 1.0, 1e4]))
def test_moves_as_a_controller_that_knows_the_model(seed, bound, unit):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data = model.record(rng)
    q, r = 10 ** rng.uniform(-1, 2, len(model.c)), 10 ** rng.uniform(-1, 1, model.b.shape[1])
    limits = {"u_min": -bound * unit, "u_max": bound * unit}
    controller = TPC(past=6, future=FUTURE, q=q, r=r, affine=False, **limits)
    controller.fit(Recording(unit * data.u, unit * data.y))
    x, references = np.zeros(len(model.a)), rng.normal(size=(20, len(model.c)))
    for k in range(10):
        weights = q / data.y.var(axis=0), r / data.u.var(axis=0)
        expected = best_plan(model, x, references[k : k + FUTURE], *weights, bound)[0]
        u = controller.step(unit * model.c @ x, unit * references[k:])
        assert np.all(np.abs(u) <= bound * unit)
        assert_allclose(u / unit, expected, rtol=0, atol=1e-4 * min(bound, 1))
        x = model.a @ x + model.b @ u / unit
    assert controller.solver_failures == 0


def test_given_scales_divide_the_signals_in_the_cost():
    controller = fitted(u_scale=2.0, y_scale=0.1, affine=False)
    expected = best_plan(LAG, np.zeros(1), 1.0, [1 / 0.1**2], [1 / 2.0**2], np.inf)[0]
    assert_allclose(controller.step(0.0, 1.0), expected, rtol=1e-6)


def test_the_operating_point_may_lie_anywhere():
    data = LAG.record(np.random.default_rng(0), noise=0.01)
    near = TPC(u_min=-1, u_max=1).fit(data)
    far = TPC(u_min=499, u_max=501).fit(Recording(data.u + 500, data.y - 7000))
    for y, reference in [(0.0, 2.0), (0.3, 0.1), (0.5, None), (0.1, None)]:
        moved = None if reference is None else reference - 7000
        assert_allclose(far.step(y - 7000, moved) - 500, near.step(y, reference), atol=1e-6)


def test_the_move_does_not_use_the_latest_output():
    one, other = fitted(), fitted()
    assert_array_equal(one.step(0.0), other.step(5.0))
    assert abs(one.step(0.0) - other.step(0.0)) > 0.1


def test_the_last_row_of_a_preview_is_held():
    assert_array_equal(fitted().step(0, [0, 0, 1]), fitted().step(0, [0, 0] + [1] * 20))
    assert_array_equal(fitted().step(0, 1.0), fitted().step(0, np.ones((FUTURE, 1))))


def test_reset_repeats_the_same_moves():
    controller = fitted(u_min=-0.3, u_max=0.3, r=1e-3)
    first = [controller.step(y, 0.2) for y in np.sin(np.arange(30))]
    controller.reset()
    assert_allclose([controller.step(y, 0.2) for y in np.sin(np.arange(30))], first, atol=1e-12)


def test_osqp_is_set_up_once_and_called_at_every_step(monkeypatch):
    calls = []
    for name in ("setup", "solve"):
        real = getattr(osqp.OSQP, name)

        def counted(*arguments, name=name, real=real, **options):
            calls.append(name)
            return real(*arguments, **options)

        monkeypatch.setattr(osqp.OSQP, name, counted)
    controller = fitted(solver="osqp")
    controller.reset()
    for _ in range(5):
        controller.step(0.0)
    assert calls == ["setup"] + ["solve"] * 5


def test_controllers_can_share_a_solver():
    solver = OSQP()
    one = fitted(solver=solver)
    fitted(solver=solver, r=100)
    assert_array_equal(one.step(0, 1), fitted(solver=OSQP()).step(0, 1))


@pytest.mark.parametrize(
    "fault",
    [
        lambda gradient: Solution(None, "gave up"),
        lambda gradient: Solution(np.nan * gradient, "solved"),
        lambda gradient: Solution(np.full_like(gradient, 2e9), "solved"),
        lambda gradient: Solution(gradient[:2], "solved"),
        lambda gradient: 1 / 0,
    ],
    ids=["failure", "NaN", "out of bounds", "wrong length", "exception"],
)
def test_a_failed_solve_continues_the_last_plan_briefly(fault):
    controller = fitted(
        solver=Faulty(fault), u_min=-2, u_max=2, u_scale=1, y_scale=0.3, affine=False
    )
    plan = best_plan(LAG, np.zeros(1), 1.0, [1 / 0.3**2], [1.0], 2.0)
    moves = [controller.step(0.0, 1.0) for _ in range(FUTURE + 2)]
    assert_allclose(moves[:4], plan[:4], atol=1e-6)
    clipped = fitted(
        solver="unconstrained", u_min=-2, u_max=2, u_scale=1, y_scale=0.3, affine=False
    )
    for k, move in enumerate(moves):
        expected = clipped.step(0.0, 1.0)
        clipped.applied(move)
        assert k < 4 or move == pytest.approx(expected)
    assert controller.solver_failures == FUTURE + 1


def test_without_any_plan_the_input_still_keeps_its_bounds():
    controller = fitted(solver=OSQP(max_iterations=1), u_min=3, u_max=4)
    assert 3 <= controller.step(0.0, 1.0) <= 4
    assert controller.solver_failures == 1


def test_a_lost_measurement_is_replaced_by_its_prediction():
    intact, lossy, x = fitted(affine=False), fitted(affine=False), np.zeros(1)
    for k in range(10):
        u = intact.step(x, 1.0)
        assert_allclose(lossy.step(np.nan if k == 3 else x, 1.0), u, atol=1e-6)
        x = LAG.a @ x + LAG.b @ u
    assert (lossy.missing_measurements, lossy.solver_failures) == (1, 0)


def test_the_input_that_was_really_applied_is_remembered():
    controller = fitted(affine=False, u_scale=1, y_scale=1)
    controller.step(0.0, 1.0)
    controller.applied(-3.0)
    x = LAG.b @ [-3.0]
    assert_allclose(controller.step(x, 1.0), best_plan(LAG, x, 1.0, [1], [1], np.inf)[0], atol=1e-6)


def test_equal_bounds_fix_an_input():
    with pytest.warns(UserWarning, match="u_min equals u_max"):
        assert fitted(u_min=0.25, u_max=0.25).step(0.0, 5.0) == 0.25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"u_min": 1, "u_max": -1}, "u_min must be a number no greater than u_max"),
        ({"u_min": [0, 2], "u_max": 1}, "u_min must be a number no greater than u_max"),
        ({"u_max": np.nan}, "u_max=nan"),
        ({"y_min": 1, "y_max": 0}, "y_min must be a number no greater than y_max"),
        ({"du_max": 0}, "du_max=0"),
        ({"du_max": np.nan}, "du_max=nan"),
        ({"y_max": 1, "solver": "unconstrained"}, "cannot handle y_min and y_max"),
        ({"future": 1}, "future=1"),
        ({"r": -1}, "r=-1"),
        ({"y_scale": 0}, "y_scale=0"),
        ({"solver": "oqsp"}, "Did you mean 'osqp'"),
    ],
)
def test_bad_options_are_refused_at_once(options, cause):
    with pytest.raises(framework.Error, match=cause):
        TPC(**options)


def test_misuse_is_named():
    with pytest.raises(framework.Error, match="fit first"):
        TPC().step(0.0)
    with pytest.raises(framework.Error, match="q has 2 values for 1 channel"):
        fitted(q=[1, 2])
    with pytest.raises(framework.Error, match=r"y must have shape \(1,\)"):
        fitted().step([1, 2])
    with pytest.raises(framework.Error, match=r"reference holds .* NaN"):
        fitted().step(0.0, np.nan)
    with pytest.raises(framework.Error, match="'y1' is constant"):
        TPC().fit(Recording(np.random.default_rng(0).normal(size=200), np.ones(200)))

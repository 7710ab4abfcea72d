"""How PIDs run side by side, in cascade, and with feedforward."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from framework.deployment import LeadLag, PidLoop
from tests.pid_structures import DT, D, Given, U, Y, gains, log, random_loops
from tests.support import seeds

INNER, OUTER = PidLoop(gains(2.0, 2.0, b=0.5), 0, 0), PidLoop(gains(1.0, 10.0), 0, 1, inner=0)


@settings(max_examples=10)
@given(seed=seeds)
def test_a_single_loop_moves_as_a_pid_does_through_anything(seed):
    rng = np.random.default_rng(seed)
    own = {"kp": -0.7, "ti": rng.choice([3.0, np.inf]), "td": 0.6, "tf": 0.4, "b": 0.5, "c": 0.0}
    limits = {"u_min": list(U - 1), "u_max": list(U + 1), "du_max": 0.6}
    one = Given(**limits).fit(log(), [PidLoop(gains(**own), 1, 2)])
    pid = framework.create("controller", "pid", input="u2", output="y3", **own, **limits)
    with pytest.warns(UserWarning):  # noqa: PT030
        pid.fit(log())
    for k in range(60):
        y, r, other = np.where(rng.random(3) < 0.1, np.nan, Y + rng.normal(size=3)), Y + 1, U + 0.3
        assert_allclose(one.step(y, r), pid.step(y, r), rtol=0, atol=1e-9)
        low, high = np.sort(U + rng.choice([-2, -0.2, 0.5], (2, 3)), axis=0).tolist()
        for each in (one, pid):
            if k % 7 == 0:
                each.applied(other)
            if k % 5 == 0:
                each.u_min, each.u_max = low, high
            if k == 30:
                each.start(other, Y - 1)


@settings(max_examples=20)
@given(seed=seeds)
def test_the_matrices_and_a_saved_state_give_the_same_moves(seed):
    rng = np.random.default_rng(seed)
    limits = {"u_min": list(U - 2), "u_max": list(U + 2)}
    controller = Given(**limits).fit(log(), random_loops(rng, bounded=False))
    law, (y, u, d) = controller.explicit_law(), rng.normal(size=(3, 3))
    controller.start(U + u, Y + y, D + d[:2])
    x = law.rest @ np.r_[y, u, d[: len(law.d_op)], 1]
    for k in range(30):
        y, r, d = rng.normal(size=(3, 3))
        known = np.r_[x, y, r, 1, d[: len(law.d_op)]]
        u = np.clip(law.output @ known, -2, 2)
        assert_allclose(controller.step(Y + y, Y + r, D + d[:2]), U + u, rtol=0, atol=1e-9)
        x = law.update @ np.r_[known, u]
        if k == 10:
            state, controller = controller.get_state(), Given(**limits)
            controller.set_state(state)


def test_a_cascade_is_the_product_of_its_loops_and_ignores_the_inner_reference():
    controller, z = Given().fit(log(), [INNER, OUTER]), 0.3 + 0.8j
    law, s = controller.linearise(), (1 - 1 / z) / DT
    found = law.c @ np.linalg.solve(z * np.eye(len(law.a)) - law.a, law.b) + law.d
    by_hand = [-2 * (1 + 1 / (2 * s)), -2 * (0.5 + 1 / (2 * s)) * (1 + 1 / (10 * s)), 0]
    assert_allclose(found, [by_hand, [0] * 3, [0] * 3], atol=1e-12)
    assert_allclose(controller.step(Y, Y + [9, 0, 9]), U)  # noqa: RUF005


def test_a_lead_lag_follows_its_continuous_step_response():
    block, dt = LeadLag(0, 2.0, lead=3.0, lag=10.0, dead_time=1.004), 0.01
    t = np.arange(3000) * dt - 1
    exact = (t > -dt / 2) * 2 * (1 - 0.7 * np.exp(-t / 10))
    assert_allclose(block.transfer_function(dt).step_response(3000), exact, atol=2e-3)


def test_feedforward_is_added_and_a_lost_disturbance_keeps_its_last_value():
    block = LeadLag(1, 2.0, 3.0, 1.0, 1.0)
    controller = Given().fit(log(), [INNER._replace(feedforward=[block])])
    d = np.array([1, 2, np.nan, -9999, 1, 0, 0, 0])
    u = [controller.step(Y, Y, [np.nan, D[1] + each * 1 if each > -9 else each])[0] for each in d]
    expected = lfilter(*block.transfer_function(DT), [1, 2, 2, 2, 1, 0, 0, 0])
    assert_allclose(u, U[0] + expected)
    assert controller.status.missing_measurements == 2


@pytest.mark.parametrize("d_past", [None, D + 3])
@settings(max_examples=10)
@given(seed=seeds)
def test_a_start_makes_no_bump(d_past, seed):
    loops = random_loops(np.random.default_rng(seed), bounded=False)
    outer = {each.input for each in loops if each.gains.ki}
    controller = Given().fit(log(), loops)
    controller.start(U + 4, Y - 2, d_past)
    for _ in range(8):
        u = controller.step(Y - 2, Y - 2, D + 3)
        assert_allclose(u[list(outer)], U[list(outer)] + 4)


def test_a_lost_reading_holds_only_the_loops_that_need_it():
    controller = Given().fit(log(), [INNER, OUTER, PidLoop(gains(1.0, 5.0), 1, 2)])
    first = controller.step(Y - 1, Y)
    blind_inside = controller.step([np.nan, *(Y - 1)[1:]], Y)
    assert blind_inside[0] == first[0]
    assert blind_inside[1] == pytest.approx(first[1] + DT / 5)
    # The inner loop goes on with the set point 1.05, which the outer one gave in the first step.
    blind_outside = controller.step([Y[0] - 1, np.nan, Y[2]], Y)
    assert blind_outside[0] == pytest.approx(first[0] + DT * 2.05)


def heated(controller, samples, obstacle):
    """A vessel whose set point is out of reach until the obstacle goes. Returns its temperature."""
    jacket, vessel, seen = 0.0, 0.0, []
    for k in range(samples + 150):
        controller.u_max = U[0] + 1 if obstacle == "bound" and k < samples else None
        u = controller.step(Y + [jacket, vessel, 0], Y + (3 if k < samples else 0.5))  # noqa: RUF005
        if obstacle == "override" and k < samples:
            controller.applied(u := U + [1, 0, 0])  # noqa: RUF005
        jacket, vessel = 0.8 * jacket + 0.2 * (u[0] - U[0]), 0.95 * vessel + 0.05 * jacket
        seen.append(vessel)
    return np.array(seen[samples:])


@pytest.mark.parametrize("obstacle", ["bound", "override", "set point"])
def test_the_outer_loop_does_not_wind_up(obstacle):
    loops = [INNER, OUTER._replace(set_point_max=Y[0] + (1 if obstacle == "set point" else 99))]
    short, long = (heated(Given().fit(log(), loops), each, obstacle) for each in (300, 900))
    assert_allclose(long, short, atol=1e-3)
    # However long it was held at 1, it turns back within half of the time constant of the vessel.
    assert long[10] < 1
    assert long[-1] == pytest.approx(0.5, abs=0.01)


def test_a_cascade_leaves_manual_with_the_inner_set_point_at_its_measurement():
    controller = Given().fit(log(), [INNER, OUTER])
    controller.u_min = controller.u_max = list(U + 1)
    for _ in range(50):
        assert_array_equal(controller.step(Y - 2, Y), U + 1)
    controller.u_min = controller.u_max = None
    # All that acts is one sample of the outer integral, through the inner loop's direct gain.
    assert controller.step(Y - 2, Y)[0] == pytest.approx(U[0] + 1 + (2 * DT / 10) * (1 + DT))


def test_the_report_gives_each_loop_and_lead_lag():
    outer = OUTER._replace(feedforward=[LeadLag(1, 2.0, 3.0, 1.0, 1.1)], set_point_max=40)
    report = Given(u_min=0, u_max=100, y_span=[50, 200, 1]).fit(log(), [INNER, outer]).fit_report()
    assert report.metrics["gains/1/proportional_band"] == 100
    assert report.metrics["gains/2/proportional_band"] == 25
    assert report.metrics["feedforward/2/2/dead_time"] == 1
    assert "Loop 2 controls 'y2' with the set point of loop 1" in report.summary


@pytest.mark.parametrize(
    ("loops", "cause"),
    [
        ([INNER, INNER._replace(output=1)], "that no other does"),
        ([INNER, INNER._replace(input=1)], "an output of its own"),
        ([INNER._replace(inner=1), OUTER], "that no other does"),
        ([INNER._replace(input=3)], "the data lack"),
        ([INNER._replace(gains=gains(np.nan))], "needs a Kp"),
        ([INNER, OUTER._replace(gains=gains(1.0))], "needs integral action"),
        ([INNER, OUTER._replace(set_point_min=2, set_point_max=1)], "none is left"),
        ([INNER._replace(feedforward=[LeadLag(2, 1.0)])], "2 measured disturbances"),
        ([INNER._replace(feedforward=[LeadLag(0, 1.0, lag=-1)])], "no negative lag"),
    ],
)
def test_loops_that_cannot_run_are_refused(loops, cause):
    with pytest.raises(framework.Error, match=cause):
        Given().fit(log(), loops)

"""The families that are tested and judged across their range."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ddc_plugins.process_loops import ProcessLoop, design_trial, judge
from ddc_plugins.process_loops._curved import CURVED_FAMILIES, JUDGED, TESTED
from ddc_plugins.process_loops._yardstick import best_pi
from framework import testing

QUIET = {"residence_samples": 20, "flaw": "none", "noise": 0.0, "load_noise": 0.0}


def step_response(process, size, samples):
    simulation, y = process.simulation(), []
    for _ in range(samples):
        y.append(simulation.y.item() - process.y_rest.item())
        simulation.advance(np.array([process.u_rest + size]), np.zeros(1))
    return np.array(y)


@pytest.mark.parametrize("family", CURVED_FAMILIES)
def test_a_small_step_follows_the_local_model_and_a_large_one_the_curve(family):
    process = ProcessLoop(family=family, **QUIET).process
    for there in map(process.around, JUDGED):
        samples = 6 * there.residence_samples
        local = there.linear_model().transfer_function().step_response(samples)
        assert_allclose(
            step_response(there, 1e-3, samples) / 1e-3, local, atol=0.01 * abs(there.gain.item())
        )
        assert step_response(process, there.u_rest - 50, 1500)[-1] == pytest.approx(
            (there.y_rest - process.y_rest).item()
        )


@pytest.mark.parametrize("test", ["bumps", "many_steps", "closed_loop"])
def test_a_test_covers_the_range(test):
    loop = ProcessLoop(family="pipe", test=test, **QUIET)
    ends = np.sort(loop.process.steady(np.array(TESTED)))
    assert_allclose([loop.log().y.min(), loop.log().y.max()], ends, atol=0.1 * np.ptp(ends))


def test_the_draws_go_through_these_families_only_when_asked():
    assert [ProcessLoop(draw=i, family="nonlinear").drawn_family for i in range(6)] == list(
        CURVED_FAMILIES
    )
    assert not {ProcessLoop(draw=i).drawn_family for i in range(30)} & set(CURVED_FAMILIES)
    testing.check_plant(ProcessLoop(family="drum"))


def test_the_best_pi_of_one_point_is_judged_at_the_others_too():
    loop = ProcessLoop(family="titration", **QUIET)
    tunings = sorted((best_pi(loop.process.around(u)) for u in JUDGED), key=lambda pi: abs(pi.ki))
    careful, bold = judge(loop, tunings[0]), judge(loop, tunings[-1])
    assert careful.load_error > 2
    assert careful.stable
    assert not bold.robust


@pytest.mark.slow
@pytest.mark.parametrize("family", CURVED_FAMILIES)
def test_the_default_design_holds_across_the_range(family):
    trial = design_trial(
        ProcessLoop(family=family, test="bumps", flaw="none", residence_samples=20)
    )
    assert trial.verdict == "no_finding"
    assert trial.score.robust
    # The staircase does not show where between two of its levels the split is, so the design is
    # slow on the weaker side of it.
    assert trial.good or family == "split_range"

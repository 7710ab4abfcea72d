"""Lead-lags for PID loops, judged in closed loop with processes that they have not seen."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.robust._feedforward import Feedforward
from ddc_plugins.robust._feedforward_fit import Case, DisturbanceStep
from framework.deployment import LeadLag, PidLoop
from framework.identification import identify
from framework.lti import Gains
from tests import curved
from tests.processes import Process, steps

PLANT, LATER = Process([2], [20, 1], 4), Process([3], [8, 1], 10)
LEVEL = Process([0.1], [3, 1, 0], 1)
PI = Gains(0.8, 0.05, 0, 0, 1.0)


def log(path, plant=PLANT, jitter=0.0):
    random, u, d = np.random.default_rng(0), steps(600, 40), steps(600, 50, seed=1, size=4)
    y = plant.respond(u) + path.respond(d) + random.normal(0, 0.05, 600)
    return framework.Recording(50 + u, 300 + y, 1.0, d=20 + d + random.normal(0, jitter, 600))


def designed(path, plant=PLANT, gains=PI, jitter=0.0, **options):
    found = identify(log(path, plant, jitter), "process")
    return Feedforward([PidLoop(gains, 0, 0)], found, **options)


@functools.cache
def tuned(**options):
    return framework.create("controller", "robust_pid", compare_with=[], **options).fit(log(LATER))


def error_after_a_step(controller, path, is_told, samples=300):
    effect, errors = iter(path.respond(np.ones(samples))), []

    def law(y, set_point):
        errors.append(y + next(effect) - set_point)
        return controller.step(set_point + errors[-1], set_point, 20 + is_told)

    controller.start(50, 300, 20)
    PLANT.close(law, samples)
    return np.abs(errors).sum()


def said(controller):
    return " ".join(" ".join(controller.fit_report().summary).split())


def test_the_ideal_block_is_found_where_there_is_one_and_gains_what_is_reported():
    controller = tuned(feedforward=True)
    (block,) = controller.pid_loops()[0].feedforward
    # A backward difference adds half a sample to each time.
    assert block[1:] == pytest.approx((-1.5, 19.5, 7.5, 6.0), rel=0.03)
    share = error_after_a_step(controller, LATER, True) / error_after_a_step(
        controller, LATER, False
    )
    told = controller.fit_report().metrics
    assert share < 0.02
    assert told["feedforward/d1/remaining_error"] < 0.02
    assert told["feedforward/1/lead"] == block.lead


def test_it_is_off_unless_asked_for_and_the_report_points_to_it():
    assert not tuned().pid_loops()[0].feedforward
    assert tuned().gains == tuned(feedforward=True).gains
    assert "feedforward=" in said(tuned())
    assert "feedforward=" not in said(tuned(feedforward=True))
    with pytest.raises(framework.Error, match="model_disturbances"):
        tuned(feedforward=True, model_disturbances=False)


def test_a_disturbance_that_acts_like_the_input_gets_a_plain_gain():
    (block,) = designed(Process([-1], [20, 1], 4)).loops[0].feedforward
    assert block[1:] == pytest.approx((0.5, 0, 0, 0), abs=0.005)


@pytest.mark.slow
def test_for_a_disturbance_that_comes_too_soon_it_beats_the_textbook_block():
    path = Process([3], [6, 1], 0)
    found = identify(log(path), "process")
    (block,) = Feedforward([PidLoop(PI, 0, 0)], found).loops[0].feedforward

    def error(block):
        added = iter(block.transfer_function(1.0).step_response(400))
        effect, errors = iter(path.respond(np.ones(400))), []

        def law(y, set_point):
            errors.append(set_point - y - next(effect))
            return 50 + PI.kp * errors[-1] + PI.ki * sum(errors) + next(added)

        PLANT.close(law, 400)
        return np.abs(errors).sum()

    assert error(block) < 0.8 * min(error(LeadLag(0, -1.5, 20, 6)), error(LeadLag(0, 0.0)))


@pytest.mark.slow
def test_the_lead_is_limited_by_the_kick_and_by_the_noise_in_the_disturbance():
    path, limit = Process([3], [1, 1], 6), np.array([0.15])
    quiet, noisy = (
        designed(path, jitter=each, noise_limit=limit).loops[0].feedforward[0] for each in (0, 0.05)
    )
    assert quiet.lead / quiet.lag == pytest.approx(5, rel=0.01)
    assert 0.1 < 0.05 * abs(noisy.gain) * noisy.lead / noisy.lag < 0.15


@pytest.mark.slow
def test_an_outflow_of_a_level_is_balanced():
    fed = designed(Process([-0.2], [3, 1, 0], 5), LEVEL, Gains(1.0, 0.03, 0, 0, 1.0))
    assert fed.loops[0].feedforward[0][1:] == pytest.approx((2, 0, 0, 4), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "plant", "gains", "reason"),
    [
        (Process([1e-9], [8, 1]), PLANT, PI, "no significant effect"),
        (
            Process([1], [1, 1]),
            Process([20], [300, 1], 1),
            Gains(3.0, 0.3, 0, 0, 1.0),
            "no lead-lag",
        ),
        (Process([3], [10, 1], 4), LEVEL, Gains(1.0, 0.03, 0, 0, 1.0), "no lead-lag"),
        (LATER, PLANT, PI.times(20), "not stable"),
    ],
)
def test_a_disturbance_is_left_out_with_the_reason(path, plant, gains, reason):
    fed = designed(path, plant, gains)
    assert not fed.loops[0].feedforward
    assert reason in fed.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["auto", False])
def test_one_block_serves_a_nonlinear_plant_across_its_range(schedule):
    plant = curved.PLANTS["pipe"]
    both = [
        curved.fitted("pipe", "robust_pid", schedule=schedule, feedforward=e) for e in (True, False)
    ]
    assert (both[0].scheduled_law() is not None) == bool(schedule)
    for flow in (95, 65, 45):
        d = np.repeat([flow, flow - 5], [5, 600])
        fed, alone = (np.abs(plant.close(e, 50, d=d, samples=605)[1]).sum() for e in both)
        assert fed < 0.6 * alone


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_of_the_search_is_that_of_its_cost(seed):
    found, random = tuned().identification, np.random.default_rng(seed)
    step = DisturbanceStep([Case([PidLoop(PI, 0, 0)], found.plausible_models(3))], found, 0)
    x = random.uniform([-2, 0, 0, 0], [1, 5, 3, 2])[np.newaxis]
    slopes = [
        (step._smooth_cost([0], x + each)[0] - step._smooth_cost([0], x - each)[0]) / 2e-6
        for each in 1e-6 * np.eye(4)
    ]
    assert_allclose(step._smooth_cost([0], x)[1][0], slopes, rtol=1e-3, atol=1e-6)

"""What is drawn, and each flaw against the same log without it."""

import collections

import control
import numpy as np
import pytest

import framework
from ddc_plugins.process_loops import ProcessLoop
from ddc_plugins.process_loops._families import FAMILIES
from ddc_plugins.process_loops._flaws import FLAWS
from ddc_plugins.process_loops._plant_tests import TESTS

QUIET = {"noise": 0, "load_noise": 0}


def loop_with(flaw, **options):
    usual = {"family": "two_lags", "test": "bumps", "residence_samples": 40}
    return ProcessLoop(draw=3, flaw=flaw, **usual | options)


def clean_and_flawed(flaw, **options):
    return (loop_with(each, **options).log().y[:, 0] for each in ("none", flaw))


def test_the_draws_cover_every_family_test_and_flaw():
    loops = [ProcessLoop(draw=draw) for draw in range(140)]
    assert collections.Counter(each.drawn_family for each in loops) == dict.fromkeys(FAMILIES, 10)
    assert {each.drawn_test for each in loops} == set(TESTS)
    assert {each.drawn_flaw for each in loops} == set(FLAWS)
    assert 55 < sum(each.drawn_flaw == "none" for each in loops) < 85
    for each in loops:
        samples = each.process.residence_samples
        assert samples == 1000 if each.drawn_flaw == "oversampled" else 10 <= samples <= 150


def test_the_draws_can_be_narrowed():
    loops = [ProcessLoop(draw=draw, family="batch", flaw="any") for draw in range(18)]
    assert {each.drawn_family for each in loops} == set(list(FAMILIES)[:9])
    assert "none" not in {each.drawn_flaw for each in loops}
    assert "unstable" not in {ProcessLoop(draw=i, test="bumps").drawn_family for i in range(28)}
    with pytest.raises(framework.Error, match="test=closed_loop"):
        ProcessLoop(family="unstable", test="one_step")


def test_the_draw_alone_fixes_the_log():
    loop = ProcessLoop(draw=4)
    first = loop.log()
    loop.reset(seed=9)
    assert np.array_equal(loop.log().y, first.y)
    assert np.array_equal(ProcessLoop(draw=4).log().y, first.y)


@pytest.mark.parametrize("test", TESTS)
def test_a_quiet_log_is_the_response_of_the_model_to_inputs_that_move_independently(test):
    loop = loop_with("none", family="multivariable", test=test, residence_samples=15, **QUIET)
    log, model = loop.log(), loop.linearise()
    system = control.ss(model.a, model.b, model.c, 0, dt=1)
    response = control.forced_response(system, inputs=(log.u - 50).T).outputs.T
    assert log.y == pytest.approx(loop.process.y_rest + response)
    assert (log.r is not None) == (test == "closed_loop")
    moves = np.diff(log.u if log.r is None else log.r, axis=0)
    assert abs(np.corrcoef(moves.T)[0, 1]) < 0.3


def test_the_noise_has_its_size_and_is_rounded():
    loop = loop_with("none", noise=0.1, load_noise=0)
    noisy, size = loop.log().y, 0.1 * abs(loop.process.gain[0])
    error = noisy - loop_with("none", **QUIET).log().y
    assert error.std() == pytest.approx(size * np.sqrt(1 + 1 / 12), rel=0.1)
    assert noisy / size == pytest.approx(np.round(noisy / size))


@pytest.mark.parametrize("flaw", [each for each in FLAWS if each != "oversampled"])
def test_an_unstable_process_is_held_whatever_the_flaw(flaw):
    loop = ProcessLoop(draw=2, family="unstable", flaw=flaw, residence_samples=20)
    log = loop.log()
    # Backlash leaves a limit cycle, so the error need not vanish. A lost process would run away.
    assert np.median(np.abs(log.y - log.r)[-40:]) < 10 * abs(loop.process.gain[0])


def test_drift_is_a_ramp():
    clean, flawed = clean_and_flawed("drift", **QUIET)
    ramp = (flawed - clean) / loop_with("drift").process.gain
    assert ramp == pytest.approx(np.linspace(0, ramp[-1], len(ramp)))
    assert 2 <= abs(ramp[-1]) <= 5


def test_spikes_are_few_and_large():
    clean, flawed = clean_and_flawed("spikes")
    spikes = (flawed - clean)[flawed != clean]
    assert len(spikes) == 3
    assert np.abs(spikes).min() >= np.ptp(clean) / 2


def test_a_moving_start_dies_away():
    clean, flawed = clean_and_flawed("moving_start", **QUIET)
    gap = np.abs(flawed - clean) / np.ptp(clean)
    assert gap[0] > 0.1
    assert gap[-100:].max() < 1e-4


def test_a_frozen_sensor_holds_one_value_for_one_stretch():
    clean, flawed = clean_and_flawed("frozen_sensor")
    rows = np.flatnonzero(flawed != clean)
    assert np.ptp(flawed[rows[0] : rows[-1]]) == 0
    assert 0.05 < np.ptp(rows) / len(clean) <= 0.15


def test_a_clipped_sensor_cuts_off_one_side():
    clean, flawed = clean_and_flawed("clipped_sensor")
    assert np.array_equal(flawed, np.clip(clean, flawed.min(), flawed.max()))
    assert (flawed.min() == clean.min()) != (flawed.max() == clean.max())


def test_a_slow_sensor_is_right_when_it_is_renewed():
    clean, flawed = clean_and_flawed("slow_sensor")
    renewed = np.flatnonzero(np.diff(flawed)) + 1
    assert np.array_equal(flawed[renewed], clean[renewed])
    assert 4 <= np.gcd.reduce(renewed) <= 10


def test_backlash_takes_half_its_width_from_a_step_and_is_not_logged():
    loop = loop_with("backlash", test="one_step", **QUIET)
    clean, flawed = clean_and_flawed("backlash", test="one_step", **QUIET)
    assert 0.85 <= np.ptp(flawed) / np.ptp(clean) <= 0.95
    assert set(loop.log().u[:, 0]) == {50, 60}


def test_an_idle_tail_follows_the_test():
    clean, log = loop_with("none").log(), loop_with("idle_tail").log()
    assert np.array_equal(log.y[: len(clean)], clean.y)
    assert (len(log), np.ptp(log.u[len(clean) :])) == (3 * len(clean), 0)

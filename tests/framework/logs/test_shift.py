"""Logs whose y already answers the u in its own row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import framework
from framework._data.logs.shift import Link, same_row_link
from tests import logs, rig
from tests.loops import Tf, signals
from tests.support import random_model, seeds

LAG = Tf(np.array([0, 0.3]), np.array([1, -0.8]))
PI = Tf(np.array([1.2, -1.0]), np.array([1, -1.0]))


def read(u, y, shift="auto", **more):
    frame = pd.DataFrame(np.column_stack([u, y, *more.values()])).add_prefix("x")
    count, names = np.size(u[0]), list(frame)
    outputs = names[count : len(names) - len(more)]
    roles = dict(zip(more, names[::-1], strict=False))
    log = logs.read(frame, names[:count], outputs, shift=shift, **roles)
    return log.parts[0], log.notes


@pytest.mark.slow
@given(seeds, st.sampled_from([0.0, 0.01, 0.1]))
def test_either_timing_gives_the_same_recording(seed, noise):
    rng = np.random.default_rng(seed)
    data = random_model(rng).record(rng, 600)
    y = data.y + noise * data.y.std(axis=0) * rng.normal(size=data.y.shape)
    kept, notes = read(data.u, y)
    assert (kept.y.tolist(), notes) == (y.tolist(), "")
    moved, notes = read(data.u[:-1], y[1:])
    assert (moved.u.tolist(), moved.y.tolist()) == (data.u[1:-1].tolist(), y[1:-1].tolist())
    assert "shifted by one sample" in notes


def test_the_user_can_overrule_it():
    u, y, _ = signals(np.random.default_rng(0).normal(size=300), LAG, noise=0.01)
    assert len(read(u[:-1], y[1:], shift=False)[0]) == 299
    assert read(u, y, shift=True)[0].u[0] == u[1]


@pytest.mark.parametrize("test_signal", [0.03, 0.3, 3])
@pytest.mark.parametrize("hold", [1, 30])
def test_feedback_is_not_mistaken_for_it(test_signal, hold):
    drive = test_signal * np.repeat(np.random.default_rng(0).normal(size=2000), hold)[:2000]
    u, y, r = signals(drive, LAG, PI, noise=0.1)
    assert len(read(u, y)[0]) == len(read(u, y, reference=r)[0]) == 2000


def test_a_reference_shows_it_in_a_closed_loop():
    u, y, r = signals(np.random.default_rng(0).normal(size=500), LAG, PI, noise=0.1)
    moved, _ = read(u[:-1], y[1:], reference=r[:-1])
    assert [each[:, 0].tolist() for each in (moved.u, moved.y, moved.r)] == [
        each[1:-1].tolist() for each in (u, y, r)
    ]


def test_the_last_30_percent_play_no_part():
    u, y = rig.signals(samples=1000)
    y[700:] += 100 * u[700:]
    assert len(read(u, y)[0]) == 1000


@given(seeds)
def test_a_loop_that_mostly_chases_noise_is_never_taken_for_a_sure_response(seed):
    drive = 0.03 * np.random.default_rng(seed).normal(size=300)
    u, y, _ = signals(drive, LAG, PI, noise=0.1, seed=seed)
    assert link_of(u, y) in (Link.FEEDBACK, Link.UNCLEAR_FEEDBACK, Link.UNCLEAR)


def square_wave_test(seed, edges=30, hold=40):
    """Return u and y of a lag, timed as a recording is."""
    u = np.repeat(np.resize([-1.0, 1.0], edges + 1), hold)
    noise = 0.005 * np.random.default_rng(seed).normal(size=len(u))
    return u, lfilter(LAG.num, LAG.den, u + 1) + noise


def link_of(u, y, **more):
    return same_row_link([framework.Recording(u, y, **more)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", [[400], [399], [200, 520, 880]])
def test_a_few_inputs_that_were_logged_late_or_early_do_not_change_the_guess(seed, rows):
    u, y = square_wave_test(seed)
    u[rows] *= -1
    assert link_of(u, y) is Link.NONE
    assert link_of(u[:-1], y[1:]) is Link.RESPONSE


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("edges", [1, 4, 30])
def test_spikes_do_not_change_the_guess(seed, edges):
    u, y = square_wave_test(seed, edges, hold := 1200 // (edges + 1))
    y[[105, 333, 790, 1010]] += [20, -8, 15, 30]
    assert link_of(u[:-1], y[1:]) is Link.RESPONSE
    y[hold] += 10
    assert link_of(u, y) is link_of(u, y, excitation=u) is Link.NONE


def test_the_answer_to_a_pulse_is_no_spike():
    u = 1.0 * (np.arange(600) % 150 == 70)
    y = u + 0.01 * np.random.default_rng(0).normal(size=600)
    assert link_of(u, y) is Link.RESPONSE


@pytest.mark.parametrize("every", [5, 10])
def test_a_sensor_that_is_renewed_just_at_a_step_shows_no_response(every):
    u = np.repeat([0.0, 1.0], [100, 400])
    noise = 0.02 * np.random.default_rng(0).normal(size=500)
    noise[100] = 0.05
    y = lfilter([0, 0.01], [1, -0.99], u) + noise
    assert link_of(u, np.repeat(y[::every], every)) is Link.NONE


@pytest.mark.parametrize("seed", range(20))
def test_a_slow_loop_with_few_set_point_steps_is_not_shifted(seed):
    plant = Tf(np.array([0, 0, 0, 0.05]), np.array([1, -0.95]))
    controller = Tf(np.array([0.52, -0.5]), np.array([1, -1.0]))
    set_point = np.repeat([0.0, 1, 0], [20, 170, 170])
    u, y, _ = signals(set_point, plant, controller, noise=0.02, seed=seed)
    assert link_of(u, y) in (Link.NONE, Link.FEEDBACK)


@pytest.mark.parametrize("hold", range(32, 50, 3))
def test_a_square_wave_is_not_taken_for_a_relay(hold):
    u, y = square_wave_test(0, hold=hold)
    assert link_of(u[:-1], y[1:]) is Link.RESPONSE


@pytest.mark.parametrize("hysteresis", [0.05, 0.3])
def test_a_relay_is_not_taken_for_a_square_wave(hysteresis):
    u, y, state = np.ones(1500), 0.02 * np.random.default_rng(0).normal(size=1500), 0.0
    for k in range(1, len(u)):
        state = 0.97 * state + 0.03 * u[k - 1]
        y[k] += state
        u[k] = -np.sign(y[k]) if abs(y[k]) > hysteresis else u[k - 1]
    assert link_of(u, y) in (Link.NONE, Link.FEEDBACK)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_controller_that_rests_at_its_limit_is_not_taken_for_a_test(seed, noise):
    rng = np.random.default_rng(seed)
    load = 1.6 * np.sin(np.arange(900) / 200) + lfilter([0.1], [1, -0.9], rng.normal(size=900))
    u, y, integral = np.zeros(900), np.zeros(900), 0.0
    for k in range(1, 900):
        y[k] = 0.8 * y[k - 1] + 0.2 * (load[k] - u[k - 1])
        integral = min(integral + 0.1 * y[k], 1)
        u[k] = min(integral + y[k], 1)
    logged = y + noise * y[:100].std() * rng.normal(size=900)
    assert np.mean(u == 1) > 0.3
    assert len(read(u, logged, reference=0 * y)[0]) == 900


@pytest.mark.parametrize("seed", range(3))
def test_an_input_that_is_logged_slowly_is_no_reason_to_shift(seed):
    u = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=2000))
    assert link_of(np.repeat(u[::10], 10), lfilter([0, 0.04], [1, -0.96], u)) is Link.NONE

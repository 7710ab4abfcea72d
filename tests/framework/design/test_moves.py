"""The number of moves that a report gives for an input."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from framework import Recording
from framework.identification._excitation import all_moves
from tests.design import designed


def uneven_steps(rng, count=25, hold=20):
    """Most are small beside the few that change sides."""
    sides = np.where(np.arange(count + 1) // 7 % 2, 3, -3)
    return np.repeat(sides + np.arange(count + 1) % 2 * rng.uniform(0.5, 1, count + 1), hold)


@given(st.integers(0, 10_000), st.sampled_from([0, 0.01]), st.sampled_from([1, 5]))
def test_each_step_counts_once_whatever_its_size_its_slope_and_the_noise(seed, noise, ramp):
    rng = np.random.default_rng(seed)
    u = np.convolve(uneven_steps(rng), np.ones(ramp) / ramp, "valid")
    assert all_moves([u + noise * (ramp == 1) * rng.normal(size=len(u))]) == 25


def test_flicker_and_gaps_are_no_moves_and_each_stair_is_one():
    flicker = np.random.default_rng(0).random(400) < 0.1
    assert all_moves([np.repeat([0.0, 50.0], 200) + flicker]) == 1
    assert all_moves([np.zeros(50), np.ones(50), np.ones(1)]) == 0
    assert all_moves([np.repeat(np.arange(11.0), 20)]) == 10
    assert all_moves([-np.cos(np.linspace(0, 6 * np.pi, 601))]) == 6


@pytest.mark.slow
def test_the_report_counts_the_moves_of_the_whole_log():
    rng = np.random.default_rng(0)
    u = uneven_steps(rng)
    y = lfilter([0, 0.2], [1, -0.8], u - u[0]) + 0.02 * rng.normal(size=len(u))
    assert re.search(r"\n  u1 .* 25 +below", str(designed(Recording(u, y))))

"""Logs whose y already answers the u in its own row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
    assert same_row_link([framework.Recording(u, y)]) in (Link.FEEDBACK, Link.UNCLEAR)

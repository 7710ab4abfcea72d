"""solver=auto takes several routes, and each must lead to the same optimum."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from ddc_plugins.solvers import Auto
from tests.support import random_model, seeds

BOX = {"u_min": -0.4, "u_max": [0.3, np.inf]}
KINDS = {
    "none": {},
    "inputs": BOX,
    "pinned input": {"u_min": [0.1, -1], "u_max": [0.1, 1]},
    "rates": {**BOX, "du_max": 0.1},
    "soft outputs": {**BOX, "y_max": 0.5},
    "hard outputs": {"y_max": 0.5, "y_bounds": "hard", "latest_output": True},
    "offset free": {**BOX, "offset_free": True},
}
REFERENCES = [None, 0.02, np.array([2.0, -1.0]), np.linspace([0, 0], [1, -1], 4), [0.0, 0.0]]


def fitted(seed, name="tpc", **options):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3, 2, 2)
    controller = framework.create("controller", name, past=3, future=8, r=0.1, **options)
    return model, controller.fit(model.record(rng, 150, noise=0.05))


@settings(max_examples=4)
@pytest.mark.parametrize("name", ["tpc", "deepc", "cautious_arx"])
@pytest.mark.parametrize("kind", KINDS)
@given(seeds)
def test_auto_gives_the_moves_of_a_library_in_and_out_of_saturation(kind, name, seed):
    model, auto = fitted(seed, name, **KINDS[kind])
    peer, x = fitted(seed, name, solver="daqp", **KINDS[kind])[1], np.zeros(3)
    for k in range(50):
        u = peer.step(model.c @ x, REFERENCES[k // 10])
        assert_allclose(auto.step(model.c @ x, REFERENCES[k // 10]), u, atol=1e-6)
        auto.applied(u)
        x = model.a @ x + model.b @ u
    assert auto.solver_failures == peer.solver_failures


def test_a_subclass_with_a_setup_of_its_own_solves_every_step():
    calls = []

    @dataclass
    class Counting(Auto):
        def setup(self, problem):
            workspace = super().setup(problem)
            solve = workspace.solve
            workspace.solve = lambda *vectors: calls.append(1) or solve(*vectors)
            return workspace

    limits = {"u_min": -1, "u_max": 1, "du_max": 0.9, "y_max": 50}
    own, usual = fitted(0, solver=Counting(), **limits)[1], fitted(0, **limits)[1]
    for reference in (0.01, 40):
        assert_allclose(own.step([0, 0], reference), usual.step([0, 0], reference), atol=1e-6)
    assert len(calls) == 2


def test_a_reference_that_is_changed_in_place_is_noticed():
    one, other, reference = fitted(0)[1], fitted(0)[1], np.zeros(2)
    for value in (0.0, 1.0, 1.0, -1.0):
        reference[:] = value
        assert_allclose(one.step([0, 0], reference), other.step([0, 0], [value, value]), atol=1e-12)

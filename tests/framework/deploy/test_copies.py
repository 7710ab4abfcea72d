"""A fitted controller can be deep-copied and pickled."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework._registry.components import installed
from tests.rooms import Room, lag

CLONES = {"deepcopy": copy.deepcopy, "pickle": lambda it: pickle.loads(pickle.dumps(it))}


@pytest.mark.parametrize("clone", CLONES.values(), ids=CLONES)
@pytest.mark.parametrize("solver", installed()["solver"])
@pytest.mark.parametrize("name", ["tpc", "deepc"])
def test_with_every_solver_a_copy_goes_on_like_the_original(name, solver, clone):
    rng = np.random.default_rng(0)
    limits = {"u_min": 49.5, "u_max": 50.5, "du_max": 0.3}
    original = framework.create("controller", name, solver=solver, offset_free=True, **limits)
    original.fit(Room(lag(2, 5, 0), lag(1, 5, 2)).record(rng, 400))
    original.step(20, 22, 6)
    twin, signals = clone(original), rng.normal([21, 22, 5], 1, (8, 3))
    # One after the other, so that any state which they shared would show.
    moves, expected = ([each.step(*row) for row in signals] for each in (twin, original))
    # The copy has no warm start, so only the solver without one agrees exactly.
    assert_allclose(moves, expected, rtol=0, atol=0 if solver == "unconstrained" else 1e-6)
    assert twin.solver_failures == 0
    assert np.max(moves) == pytest.approx(50.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", installed()["controller"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_so_does_every_controller_with_its_defaults(name):
    report = framework.run(controller=name, duration=20)
    original, twins = report.controller, [clone(report.controller) for clone in CLONES.values()]
    outputs = sum(key.startswith("rms/") for key in report.metrics)
    for y in 0.01 * np.random.default_rng(0).normal(size=(4, outputs)):
        assert_array_equal([twin.step(y) for twin in twins], [original.step(y)] * 2)

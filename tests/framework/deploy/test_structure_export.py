"""The C file of several loops, of cascades and of feedforward."""

import ctypes

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from framework.deployment import LeadLag, PidLoop
from tests import rig
from tests.pid_structures import D, Given, U, Y, follows_in_c, gains, log, random_loops
from tests.support import seeds
from tests.targets import boards

CASCADE = [
    PidLoop(gains(2.0, 2.0, 0.4, 0.2, b=0.5), 0, 0, feedforward=[LeadLag(0, -0.5, 2.0, 1.0, 4.0)]),
    PidLoop(gains(1.0, 10.0), 0, 1, inner=0, set_point_max=Y[0] + 1),
    PidLoop(gains(-0.5, 4.0), 2, 2, feedforward=[LeadLag(1, 0.3)]),
]


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=seeds)
def test_any_structure_follows_python_through_anything(seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    outage = {"max_blind_time": 0.5, "after_blind": "safe"} if seed % 2 else {}
    controller = Given(u_min=list(U - 1), u_max=list(U + 2), **outage).fit(log(), random_loops(rng))
    follows_in_c(controller, tmp_path_factory.mktemp("c"), rng)


def test_gains_that_are_changed_in_c_are_those_of_the_same_structure_in_python(tmp_path):
    other = [CASCADE[0], CASCADE[1]._replace(gains=gains(3.0, 4.0, b=0.2)), CASCADE[2]]
    other[2] = other[2]._replace(feedforward=[LeadLag(1, -2.0, 1.0, 3.0)])
    framework.export_c(Given().fit(log(), CASCADE), tmp_path / "law.c")
    c, controller = rig.Compiled(tmp_path / "law.c", 3, disturbances=2), Given().fit(log(), other)
    (ctypes.c_double * 18).in_dll(c._library, "ddc_gains")[6:12] = [3.0, 4.0, 0, 0, 0.2, 0]
    (ctypes.c_double * 6).in_dll(c._library, "ddc_lead_lags")[3:] = [-2.0, 1.0, 3.0]
    c.reset()
    for y, r, d in np.random.default_rng(0).normal(size=(30, 3, 3)):
        signals = Y + y, Y + r, D + d[:2]
        assert_allclose(c.step(*signals), controller.step(*signals), rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "real"),
    [(boards.on_uno, "float"), (boards.on_cortex_m4, "float"), (boards.on_cortex_m4, "double")],
)
@pytest.mark.parametrize("loops", [CASCADE[:1], CASCADE], ids=["one", "three"])
def test_it_runs_on_a_microcontroller_within_its_stated_memory(loops, board, real, tmp_path):
    controller = Given(u_min=list(U - 3), u_max=list(U + 3), du_max=2).fit(log(), loops)
    framework.export_c(controller, tmp_path / "law.c", real=real)
    rows = []
    for y, r, d in np.random.default_rng(0).normal(size=(40, 3, 3)):
        rows.append([*(Y + y), *(Y + r), *controller.step(Y + y, Y + r, D + d[:2]), *(D + d[:2])])
    found = board(tmp_path / "law.c", np.array(rows), real)
    assert_allclose(found.u, np.array(rows)[:, 6:9], rtol=0, atol=1e-3 if real == "float" else 1e-9)
    ram, flash = boards.stated_memory(tmp_path / "law.c")
    assert ram - 700 < found.ram <= ram
    assert flash - 15_000 < found.flash <= flash

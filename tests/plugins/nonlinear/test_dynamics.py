"""The compiled simulation, its linearisation and its continuous form agree with each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

import framework
from ddc_plugins.nonlinear._data import Scale
from ddc_plugins.nonlinear._description import local_paths
from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._model import NonlinearModel
from ddc_plugins.nonlinear._structure import DEAD_TIME, GAIN, LAG, PAIR, Kind, Profile, Structure
from framework.identification import ScreenedLog
from framework.models import OperatingPoint

LOG = ScreenedLog.of([framework.Recording(u=[0, 1, 2], y=[0, 1, 2], d=[2, 1, 0], dt=0.5)])
PROFILES = [Profile(kind, j) for kind in Kind for j in range(3) if (kind, j) != (Kind.GAIN, 2)]


def model_of(structure, values):
    scales = Scale(np.array([50.0, 5]), np.array([30.0, 2])), Scale(np.ones(1), np.full(1, 7.0))
    return NonlinearModel([Dynamics(structure, values[np.newaxis])], LOG, *scales)


@st.composite
def models(draw):
    profiles = draw(st.lists(st.sampled_from(PROFILES), unique=True, max_size=5))
    structure = Structure(2, tuple(profiles), *(draw(st.booleans()) for _ in range(3)))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = random.normal(0, 0.2, structure.size)
    paths = structure.paths(values)
    paths[:, [GAIN, LAG, DEAD_TIME, PAIR]] = random.uniform([0.3, 1.5, 0, 1], [1, 3, 9, 2], (2, 4))
    paths[:, GAIN] /= 20 if structure.integrates else 1
    u, y, d = random.uniform([25, -5, 3.5], [75, 7, 6.5])
    return model_of(structure, values), OperatingPoint(u, y, [d])


def response(model, point, change, samples=120):
    plant = model.as_plant(point)
    return np.ravel([plant.reset(0), *(plant.step(point.inputs + change) for _ in range(samples))])


@settings(deadline=None)
@given(models())
def test_it_rests_at_any_point_and_answers_a_small_step_like_its_local_model(case):
    model, point = case
    assert_allclose(response(model, point, 0.0, samples=1500), point.y.item(), atol=1e-9)
    for j, step in enumerate(1e-5 * np.eye(2)):
        local = model.local(point).step_response(121)[:, 0, j]
        # The simulation has the slope of one interval of a table, and the local model a smooth one.
        found = (response(model, point, step) - point.y) / 1e-5
        assert_allclose(found, local, atol=0.08 * np.abs(local).max())


@settings(deadline=None)
@given(models())
def test_its_transfer_function_has_the_step_response_of_the_local_model(case):
    model, point = case
    time = LOG.dt * np.arange(120)
    for path in local_paths(model, [model], point):
        fine = np.linspace(0, time[-1], 3000)
        exact = signal.step((path.numerator, path.denominator), T=fine)[1]
        local = model.local(point).step_response(120)[:, 0, path.input]
        expected = np.interp(time - path.dead_time, fine, exact)
        assert_allclose(local, expected, atol=0.03 * np.abs(local).max())


@pytest.mark.parametrize(("is_transport", "arrival"), [(True, 25), (False, 40)])
def test_a_pipe_remembers_the_flow_since_a_step_entered_it(is_transport, arrival):
    """15 of its 20 rows are passed at the nominal flow, and the other 5 at half of it."""
    structure = Structure(2, (Profile(Kind.DEAD_TIME, 1),), is_transport=is_transport)
    values = np.zeros(structure.size)
    values[1], values[structure.basics] = -3, np.log(2)
    structure.paths(values)[0, [GAIN, LAG, DEAD_TIME]] = 1, -3, 20
    rows = np.arange(100)
    x = np.column_stack([1.0 * (rows >= 10), 1.0 * (rows >= 25)])
    z = Dynamics(structure, values[np.newaxis]).response(x, np.zeros(100))[0]
    assert np.argmax(z > 0.5) == 10 + arrival + 1

"""One suite for every installed solver."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import framework
from framework import QuadraticProgram
from framework._registry import installed
from tests.support import seeds

pytestmark = pytest.mark.parametrize("name", installed()["solver"])


def set_up(name, *problem):
    return framework.create("solver", name).setup(QuadraticProgram(*problem))


def triangle(name):
    """The point nearest to -gradient with 0 <= x <= 1 and x1 + x2 <= 1."""
    return set_up(name, np.eye(2), np.array([0, 0, -np.inf]), np.ones(3), np.ones((1, 2)))


@given(seeds)
def test_agrees_with_bounded_least_squares(name, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(30, 10)) / np.sqrt(30)
    lower, upper = rng.choice([-np.inf, -0.5, 0.1], 10), rng.choice([0.5, np.inf], 10)
    workspace = set_up(name, matrix.T @ matrix, lower, upper)
    for target in rng.normal(size=(3, 30)):
        expected = lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14).x
        assert_allclose(workspace.solve(-matrix.T @ target).x, expected, atol=1e-6)


def test_constraints_and_their_bounds_can_be_updated(name):
    workspace, gradient = triangle(name), np.array([-2.0, -2.0])
    assert_allclose(workspace.solve(gradient).x, [0.5, 0.5], atol=1e-6)
    assert_allclose(workspace.solve(gradient, upper=np.array([0.2, 1, 1])).x, [0.2, 0.8], atol=1e-6)
    assert_allclose(workspace.solve(gradient).x, [0.2, 0.8], atol=1e-6)


@pytest.mark.parametrize(
    ("gradient", "lower"),
    [
        ([np.nan, 0], [0, 0, 0]),
        ([0, 0, 0], [0, 0, 0]),
        ([0, 0], [2, 0, 0]),
        ([0, 0], [0.9, 0.9, 0]),
    ],
    ids=["NaN", "too long", "crossed", "infeasible"],
)
def test_a_bad_problem_fails_quietly_and_spoils_no_later_solve(name, gradient, lower, capfd):
    workspace = triangle(name)
    assert workspace.solve(np.array(gradient, float), np.array(lower, float)).x is None
    assert_allclose(workspace.solve(np.array([-2.0, -2.0]), np.zeros(3)).x, 0.5, atol=1e-6)
    assert capfd.readouterr().out == ""


def test_a_solution_outlives_the_next_solve(name):
    workspace = triangle(name)
    first = workspace.solve(np.array([-2.0, 0.0])).x
    workspace.solve(np.array([0.0, -2.0]))
    assert_allclose(first, [1, 0], atol=1e-6)

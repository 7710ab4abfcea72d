"""One suite for every installed solver."""

import pkgutil
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import framework
from framework import QuadraticProgram
from framework._registry.components import installed
from tests.oracles import constrained_least_squares
from tests.support import seeds

SOLVERS = installed()["solver"]
EXACT = [name for name, (cls, _) in SOLVERS.items() if not hasattr(cls, "ignores_inequalities")]
every_solver = pytest.mark.parametrize("name", SOLVERS)
exact_solvers = pytest.mark.parametrize("name", EXACT)


def set_up(name, *problem):
    return framework.create("solver", name).setup(QuadraticProgram(*problem))


def triangle(name):
    """The point nearest to -gradient with 0 <= x <= 1 and x1 + x2 <= 1."""
    return set_up(name, np.eye(2), np.array([0, 0, -np.inf]), np.ones(3), np.ones((1, 2)))


@exact_solvers
@given(seeds)
def test_agrees_with_bounded_least_squares(name, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(30, 10)) / np.sqrt(30)
    lower, upper = rng.choice([-np.inf, -0.5, 0.1], 10), rng.choice([0.5, np.inf], 10)
    workspace = set_up(name, matrix.T @ matrix, lower, upper)
    for target in rng.normal(size=(3, 30)):
        expected = lsq_linear(matrix, target, (lower, upper), method="bvls", tol=1e-14).x
        assert_allclose(workspace.solve(-matrix.T @ target).x, expected, atol=1e-6)


@exact_solvers
def test_constraints_and_their_bounds_can_be_updated(name):
    workspace, gradient = triangle(name), np.array([-2.0, -2.0])
    assert_allclose(workspace.solve(gradient).x, [0.5, 0.5], atol=1e-6)
    assert_allclose(workspace.solve(gradient, upper=np.array([0.2, 1, 1])).x, [0.2, 0.8], atol=1e-6)
    assert_allclose(workspace.solve(gradient).x, [0.2, 0.8], atol=1e-6)


@exact_solvers
@given(seeds)
def test_agrees_with_a_peer_on_rows_whose_bounds_move(name, seed):
    rng = np.random.default_rng(seed)
    matrix, rows = rng.normal(size=(20, 8)) / np.sqrt(20), rng.normal(size=(6, 8))
    every, workspace = np.vstack([np.eye(8), rows]), None
    below, above = rng.choice([0.2, np.inf], (2, 14))
    below[-2:] = above[-2:] = 0  # Two equalities.
    for target in rng.normal(size=(3, 20)):
        inside = every @ rng.normal(size=8)
        lower, upper = inside - below, inside + above
        workspace = workspace or set_up(name, matrix.T @ matrix, lower, upper, rows)
        equal = rows[-2:], inside[-2:]
        expected = constrained_least_squares(
            matrix, target, every[:-2], lower[:-2], upper[:-2], equal
        )
        assert_allclose(workspace.solve(-matrix.T @ target, lower, upper).x, expected, atol=1e-5)


@every_solver
@given(seeds)
def test_equalities_alone_give_the_closed_form(name, seed):
    rng = np.random.default_rng(seed)
    gradient, row, free = rng.normal(size=5), rng.normal(size=5), np.full(5, np.inf)
    assert_allclose(set_up(name, np.eye(5), -free, free).solve(gradient).x, -gradient, atol=1e-6)
    workspace = set_up(name, np.eye(5), np.append(-free, 1), np.append(free, 1), row[np.newaxis])
    nearest = -gradient + row * (1 + row @ gradient) / (row @ row)
    assert_allclose(workspace.solve(gradient).x, nearest, atol=1e-6)


@every_solver
def test_a_bound_may_become_infinite_or_fix_a_variable(name):
    workspace, gradient = set_up(name, np.eye(2), -np.ones(2), np.ones(2)), np.array([-3.0, -3.0])
    assert_allclose(workspace.solve(gradient, upper=np.array([np.inf, 1])).x, [3, 1], atol=1e-6)
    assert_allclose(workspace.solve(gradient, upper=np.array([2, -1.0])).x, [2, -1], atol=1e-6)


def test_unconstrained_clips_where_the_others_optimise():
    problem = np.array([[1, 0.9], [0.9, 1]]), -np.ones(2), np.ones(2)
    gradient = -problem[0] @ [2, 0]
    assert_allclose(set_up("unconstrained", *problem).solve(gradient).x, [1, 0], atol=1e-12)
    assert_allclose(set_up("daqp", *problem).solve(gradient).x, [1, 0.9])


@every_solver
@pytest.mark.parametrize(
    ("gradient", "lower"),
    [
        ([np.nan, 0], [0, 0, 0]),
        ([0, 0, 0], [0, 0, 0]),
        ([0, 0], [2, 0, 0]),
        ([0, 0], [np.nan, 0, 0]),
    ],
    ids=["NaN", "too long", "crossed", "NaN bound"],
)
def test_bad_vectors_fail_quietly_and_spoil_no_later_solve(name, gradient, lower, capfd):
    workspace = triangle(name)
    assert workspace.solve(np.array(gradient, float), np.array(lower, float)).x is None
    assert_allclose(workspace.solve(np.array([-0.3, 2.0]), np.zeros(3)).x, [0.3, 0], atol=1e-6)
    assert capfd.readouterr().out == ""


@exact_solvers
def test_an_infeasible_problem_fails_quietly_and_spoils_no_later_solve(name, capfd):
    workspace = triangle(name)
    assert workspace.solve(np.zeros(2), np.array([0.9, 0.9, 0])).x is None
    assert_allclose(workspace.solve(np.array([-2.0, -2.0]), np.zeros(3)).x, 0.5, atol=1e-6)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("name", [name for name in EXACT if name != "auto"])
def test_running_out_of_iterations_is_a_failure(name):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(30, 10))
    problem = QuadraticProgram(matrix.T @ matrix / 30, -np.ones(10), np.ones(10))
    workspace = framework.create("solver", name, max_iterations=1).setup(problem)
    assert workspace.solve(5 * rng.normal(size=10)).x is None


@every_solver
def test_crossed_bounds_are_refused_at_set_up(name):
    with pytest.raises(framework.Error, match="exceeds its upper bound"):
        set_up(name, np.eye(1), np.ones(1), np.zeros(1))


@every_solver
def test_reset_repeats_the_same_solutions(name):
    workspace, gradients = triangle(name), np.random.default_rng(0).normal(size=(5, 2))
    first = [workspace.solve(each).x for each in gradients]
    workspace.reset()
    assert_allclose([workspace.solve(each).x for each in gradients], first, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "constructor"),
    [
        ("osqp", "osqp.OSQP"),
        ("clarabel", "clarabel.DefaultSolver"),
        ("piqp", "piqp.DenseSolver"),
        ("scs", "scs.SCS"),
        ("daqp", "daqp.Model"),
    ],
)
def test_the_library_is_set_up_once_and_then_updated(name, constructor):
    with mock.patch(constructor, wraps=pkgutil.resolve_name(constructor)) as made:
        workspace = triangle(name)
        for most in (1.0, 0.8, 0.6):
            x = workspace.solve(np.array([-2.0, -2.0]), upper=np.array([1, 1, most])).x
            assert_allclose(x, most / 2, atol=1e-6)
    assert made.call_count == 1


@every_solver
def test_a_solution_outlives_the_next_solve(name):
    workspace = triangle(name)
    first = workspace.solve(np.array([-2.0, 0.0])).x
    workspace.solve(np.array([0.0, -2.0]))
    assert_allclose(first, [1, 0], atol=1e-6)

"""The first move through every solver, under weights that span ten orders of magnitude."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import framework
from framework import Recording
from framework._tasks.assembly import assemble
from tests.oracles import deepc_plan, hankel_blocks, predictive_plan
from tests.support import EXACT_SOLVERS, random_model, seeds

Q, R = np.array([1e8, 1e7, 1e7]), np.array([1e-2, 1, 1e-2])
SOLVERS = {name: name for name in EXACT_SOLVERS}
LAMBDAS = {"lambda_g": 30, "lambda_sigma": 1e5}


def worst_errors(name, data, history, past, future, bound, reference, solvers, **extra):
    """By solver, as a share of the bound, and whether any bound was active."""
    q, r = Q[: data.y.shape[1]], R[: data.u.shape[1]]
    window = {"past": past, "future": future, "affine": False}
    options = {"q": q, "r": r, "u_scale": 1, "y_scale": 1, "u_min": -bound, "u_max": bound}
    if name == "deepc":
        options |= LAMBDAS
        blocks = hankel_blocks(data, past, future)
    else:
        matrices = framework.create("predictor", "transient", **window).fit(data).matrices()
    controllers = {
        label: framework.create("controller", name, solver=solver, **window, **options, **extra)
        for label, solver in solvers.items()
    }
    u, y = (np.pad(each, ((past, 0), (0, 0))) for each in (history.u, history.y))
    errors, active = dict.fromkeys(solvers, 0.0), False
    for controller in controllers.values():
        controller.fit(data)
    for k in range(len(history)):
        u_past, y_past = u[k : k + past], y[k : k + past]
        if name == "deepc":
            plan = deepc_plan(blocks, u_past, y_past, reference, q, r, **LAMBDAS, bound=bound)
        else:
            free = matrices.from_past @ np.hstack([y_past, u_past]).ravel()
            wanted = np.tile(reference, future)
            plan = predictive_plan(
                free, matrices.from_inputs, wanted, q, r, u_past[-1], bound=bound
            )
        active |= np.abs(plan).max() > 0.999 * bound
        for solver, controller in controllers.items():
            move = controller.step(history.y[k], reference[np.newaxis])
            controller.applied(history.u[k])
            errors[solver] = max(errors[solver], np.abs(move - plan[0]).max() / bound)
    assert not any(each.solver_failures for each in controllers.values())
    return errors, active


def random_case(seed, unit, noise, **shape):
    rng = np.random.default_rng(seed)
    model = random_model(rng, **shape)
    data, history = model.record(rng, 150, noise), model.record(rng, 4)
    data, history = (Recording(unit * each.u, unit * each.y) for each in (data, history))
    return data, history, 2 * unit * rng.normal(size=len(model.c))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tpc", "deepc"])
@given(
    seeds,
    st.sampled_from([0.0025, 1]),
    st.sampled_from([0, 1e-3, 0.05]),
    st.sampled_from([0.05, 0.5]),
)
def test_on_random_plants(name, seed, unit, noise, bound):
    data, history, reference = random_case(seed, unit, noise)
    errors, _ = worst_errors(name, data, history, 6, 10, bound * unit, reference, SOLVERS)
    assert max(errors.values()) < 1e-3, errors


@pytest.mark.slow
@settings(max_examples=5)
@given(seeds, st.sampled_from([0.0025, 1]), st.sampled_from([0, 0.05]))
def test_the_full_form_on_random_plants(seed, unit, noise):
    data, history, reference = random_case(seed, unit, noise)
    case = data, history, 6, 10, 0.2 * unit, reference
    errors, _ = worst_errors("deepc", *case, SOLVERS, eliminate=False)
    assert max(errors.values()) < 1e-3, errors


def test_polishing_mends_what_a_solver_wrongly_calls_solved():
    data, history, reference = random_case(0, 1, 0, order=3, inputs=3, outputs=1)
    bare = framework.create("solver", "osqp", assisted=False)
    case = "tpc", data, history, 6, 10, 1.0, reference, {"osqp": bare}
    assert worst_errors(*case, polish=False)[0]["osqp"] > 1e-2
    assert worst_errors(*case)[0]["osqp"] < 1e-3


@pytest.mark.parametrize("eliminate", [True, False])
def test_polishing_finds_the_plan_where_a_solver_gives_up(eliminate, caplog):
    data, history, reference = random_case(0, 1, 0, order=3, inputs=3, outputs=1)
    hasty = {"osqp": framework.create("solver", "osqp", max_iterations=1)}
    case = data, history, 6, 10, 0.2, reference
    assert worst_errors("deepc", *case, hasty, eliminate=eliminate)[0]["osqp"] < 1e-3
    assert caplog.text.count("polishing found the solution") == 1


@functools.cache
def grid_data():
    experiment = assemble({"controller": {"_name_": "tpc"}, "duration": 6}).experiment
    data = experiment.record()
    run = experiment.run(experiment.fit(data)[0])
    return data, Recording(run.u[51:57], run.y[51:57])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "past", "samples"), [("tpc", 30, 2000), ("deepc", 60, 500)])
def test_on_the_grid_at_the_papers_sizes(name, past, samples):
    data, history = grid_data()
    data = Recording(data.u[:samples], data.y[:samples])
    errors, active = worst_errors(name, data, history, past, 60, 0.002, np.zeros(3), SOLVERS)
    assert active
    assert max(errors.values()) < 1e-3, errors


def test_polishing_makes_no_plan_from_a_measurement_that_overflows():
    data, _, _ = random_case(0, 1, 0, order=3, inputs=3, outputs=1)
    controller = framework.create("controller", "tpc", q=1e10, u_min=-1, u_max=1).fit(data)
    with np.errstate(all="ignore"):
        moves = [controller.step(y) for y in (1e150, 1e308, -1e308, 0.0)]
    assert np.all(np.abs(moves) <= 1)

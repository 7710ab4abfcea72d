import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv, pinv
from numpy.testing import assert_allclose

import framework
from ddc_plugins.volterra import VolterraPredictor
from tests.support import read_metrics, seeds
from tests.volterra import EXAMPLE_1, System, hankels, random_system, sinusoids

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_same_kernels(found, system, tolerance=1e-10):
    atol = tolerance * np.abs(system.linear).max()
    assert_allclose(found.linear, system.linear, rtol=0, atol=atol)
    assert_allclose(found.quadratic, system.quadratic, rtol=0, atol=atol)


@pytest.mark.parametrize("affine", [True, False])
def test_four_sinusoids_give_the_kernels_of_example_1(affine):
    u = sinusoids(4)
    predictor = VolterraPredictor(memory=5, affine=affine)
    predictor.fit(framework.Recording(u, EXAMPLE_1.respond(u)))
    assert_same_kernels(predictor.kernels, EXAMPLE_1)


@given(seeds)
def test_memory_and_kernels_of_any_system_are_found(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    predictor = VolterraPredictor().fit(system.record(rng))
    assert predictor.kernels.memory == system.memory
    assert_same_kernels(predictor.kernels, system)


@given(seeds, st.floats(-4, 4), st.floats(-4, 4))
def test_predictions_do_not_depend_on_units_or_operating_point(seed, u_power, y_power):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    training, fresh = system.record(rng), system.record(rng, 40)
    u, u_fresh = (10**u_power * (each.u + 1000) for each in (training, fresh))
    y, y_fresh = (10**y_power * (each.y - 300) for each in (training, fresh))
    predictor = VolterraPredictor(memory=system.memory).fit(framework.Recording(u, y))
    assert predictor.kernels.u_op == pytest.approx(u.mean())
    predicted = predictor.predict(u_fresh[:10], y_fresh[:10], u_fresh[10:])
    assert_allclose(predicted, y_fresh[10:], rtol=0, atol=1e-9 * y.std())


def test_the_kernels_are_taken_at_the_given_or_declared_operating_point():
    data = EXAMPLE_1.record()
    u, y = data.u + 5, data.y + 7
    declared = framework.Recording(u, y, inputs=[framework.Channel("valve", nominal=5)])
    for predictor in (
        VolterraPredictor(u_op=5).fit(framework.Recording(u, y)),
        VolterraPredictor().fit(declared),
    ):
        assert_same_kernels(predictor.kernels, EXAMPLE_1)
        assert predictor.kernels.constant == pytest.approx(7)


@given(seeds)
def test_the_split_is_that_of_equation_44_also_with_noise(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    data = system.record(rng, noise=0.1 * abs(system.linear[0]))
    (m1, m2), y = hankels(data.u[:, 0], system.memory), data.y[system.memory + 1 :, 0]

    def part(own, other):
        outside = np.eye(len(y)) - pinv(other) @ other
        return y @ outside @ pinv(own) @ inv(own @ outside @ pinv(own))

    predictor = VolterraPredictor(memory=system.memory, affine=False).fit(data)
    assert_same_kernels(predictor.kernels, System(part(m1, m2), part(m2, m1)))


@given(seeds)
def test_the_inverse_of_lemma_1_undoes_the_linear_part(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    weights = VolterraPredictor(memory=system.memory).fit(system.record(rng)).linear_inverse()
    u = rng.normal(size=60)
    found, past = [], np.zeros(system.memory)
    for y1 in np.convolve(system.linear, u)[: len(u)]:
        found.append(weights @ np.append(y1, past))
        past = np.append(found[-1], past)[:-1]
    assert_allclose(found, u, atol=1e-8)


@pytest.mark.parametrize("depth", [1, 2, 6])
def test_a_trajectory_is_the_combination_of_theorem_1(depth):
    def stacked(rows):
        return np.vstack([rows[:, i : rows.shape[1] - depth + 1 + i] for i in range(depth)])

    fresh = EXAMPLE_1.record(1, 6 + depth)
    wanted = stacked(np.vstack(hankels(fresh.u[:, 0], 5)))
    for noise in (0.0, 0.1):
        data = EXAMPLE_1.record(noise=noise)
        g = pinv(stacked(np.vstack(hankels(data.u[:, 0], 5))), rcond=1e-10) @ wanted
        predictor = VolterraPredictor(memory=5, affine=False).fit(data)
        found = predictor.trajectory(fresh.u[:6], fresh.u[6:])
        assert_allclose(found, stacked(data.y[6:].T) @ g, atol=1e-10)
        assert np.allclose(found, fresh.y[6:], rtol=0, atol=1e-10) == (noise == 0)


def test_the_rank_needed_is_the_one_that_can_be_attained():
    predictor, data = VolterraPredictor(memory=5), EXAMPLE_1.record()
    checks = [predictor.excitation(data, depth)[:3] for depth in (1, 2, 3)]
    assert checks == [(27, 27, True), (34, 34, True), (41, 41, True)]
    few = predictor.excitation(framework.Recording(sinusoids(3), sinusoids(3)))
    assert few[:3] == (25, 27, False)
    assert "at least 4 sinusoids" in few.advice


@pytest.mark.parametrize("memory", range(1, 8))
@pytest.mark.parametrize("depth", [1, 2])
def test_the_advised_signals_reach_the_rank(memory, depth):
    def check(u):
        return VolterraPredictor(memory=memory).excitation(framework.Recording(u, u), depth)

    advice = check(np.ones(400)).advice.replace("(", "")
    unrelated, spaced = (int(word) for word in advice.split() if word.isdigit())
    assert check(sinusoids(unrelated, 400)).sufficient
    assert not check(sinusoids(unrelated - 1, 400)).sufficient
    multisine = framework.create("excitation", "multisine", sinusoids=spaced)
    assert check(multisine.generate(400, 1)).sufficient
    assert check(np.random.default_rng(0).integers(-1, 2, 400)).sufficient


def test_the_ridge_is_the_closed_form():
    data = EXAMPLE_1.record(noise=0.5)
    scale = np.sqrt(np.mean(data.u**2))
    terms, y = np.vstack(hankels(data.u[:, 0] / scale, 5)), data.y[6:, 0]
    weights = np.linalg.solve(terms @ terms.T / len(y) + 0.3 * np.eye(27), terms @ y / len(y))
    kernels = VolterraPredictor(memory=5, ridge=0.3, affine=False).fit(data).kernels
    assert_same_kernels(kernels, System(weights[:6] / scale, weights[6:] / scale**2))


def test_with_noise_the_chosen_memory_is_nearly_always_the_true_one():
    chosen = [
        VolterraPredictor().fit(EXAMPLE_1.record(seed, noise=0.2)).kernels.memory
        for seed in range(20)
    ]
    assert min(chosen) == 5
    assert chosen.count(5) >= 17


def test_recordings_are_pooled_without_joining_them():
    parts = [EXAMPLE_1.record(seed, samples) for seed, samples in enumerate([20, 3, 20, 20])]
    assert_same_kernels(VolterraPredictor(memory=5).fit(parts).kernels, EXAMPLE_1)


def test_a_long_record_is_read_in_blocks_and_thinned_for_the_choice(monkeypatch):
    monkeypatch.setattr("ddc_plugins.volterra._data._BLOCK_ROWS", 16)
    monkeypatch.setattr("ddc_plugins.volterra._memory._MOST_WINDOWS", 250)
    parts = [EXAMPLE_1.record(seed) for seed in (0, 1)]
    assert_same_kernels(VolterraPredictor().fit(parts).kernels, EXAMPLE_1)


def test_a_memory_at_the_limit_of_the_record_is_doubted():
    with pytest.warns(UserWarning, match="longest that this record supports"):
        VolterraPredictor().fit(EXAMPLE_1.record(samples=40))


def test_an_input_that_has_its_rank_from_rounding_is_doubted():
    u = sinusoids(3).round(4)
    y = EXAMPLE_1.respond(u) + 0.01 * np.random.default_rng(0).normal(size=len(u))
    with pytest.warns(UserWarning, match="kernels uncertain"):
        VolterraPredictor(memory=5).fit(framework.Recording(u, y))


BINARY = np.random.default_rng(0).choice([-1.0, 1.0], 200)
WHITE = np.random.default_rng(0).normal(size=(200, 2))
PULSE = np.pad(WHITE[:12, 0], (20, 168))


@pytest.mark.parametrize("kind", [("predictor", "volterra"), ("controller", "volterra_imc")])
@pytest.mark.parametrize(
    ("u", "options", "message"),
    [
        (BINARY, {"memory": 5}, "binary, so its square is constant.*rank 22.*needs 27.*three"),
        (BINARY, {"memory": 0}, "binary.*one more for the constant"),
        (BINARY, {"affine": False}, "binary"),
        (2 * BINARY + 5, {"ridge": 1}, "binary"),
        (np.ones(200), {}, "it is constant"),
        (sinusoids(3), {"memory": 5}, "too few sinusoids.*rank 25.*needs 27.*4 sinusoids"),
        (sinusoids(3), {}, "too few sinusoids.*memory=auto found none shorter"),
        (sinusoids(1), {}, "too few sinusoids"),
        (PULSE, {}, "no data to validate on"),
        (WHITE[:, 0] + 1e5, {"affine": False}, "far from the operating point 0"),
        (WHITE, {}, "one input and one output, but there are 2 inputs"),
        (WHITE[:, 0], {"memory": 20}, "too short for memory=20.*at least 274 samples"),
        (WHITE[:, 0], {"memory": 10**9}, "too short"),
        (WHITE[:4, 0], {}, "too short"),
        (np.tile(WHITE[:, 0], 20), {"memory": 70}, "2628 terms, and the limit"),
        (WHITE[:, 0], {"memory": -1}, "greater than or equal to 0"),
    ],
)
def test_data_that_cannot_support_the_model_are_refused(kind, u, options, message):
    y = EXAMPLE_1.respond(u if u.ndim == 1 else u[:, 0])
    with pytest.raises(framework.Error, match=message):
        framework.create(*kind, **options).fit(framework.Recording(u, y))


def fitted(system=EXAMPLE_1):
    return VolterraPredictor(memory=system.memory).fit(system.record())


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: VolterraPredictor().kernels, "fit first"),
        (lambda: VolterraPredictor().excitation(EXAMPLE_1.record()), "Set memory"),
        (
            lambda: VolterraPredictor().fit(framework.Recording(WHITE[:, 0], np.ones(200))),
            "'y1' is",
        ),
        (lambda: fitted().excitation(EXAMPLE_1.record(), depth=0), "depth must be"),
        (lambda: fitted().predict(np.ones(5), np.ones(5), [1]), "6 rows or more"),
        (lambda: fitted().predict(np.ones((1, 6)), np.ones(6), [1]), "transposed"),
        (lambda: fitted().predict(np.ones(6), np.ones(6), [np.nan]), "NaN"),
        (lambda: fitted().trajectory(np.ones(6), np.ones(40)), "40 samples at once"),
        (lambda: fitted(System(np.array([0, 1]), np.ones(3))).linear_inverse(), "a delay"),
    ],
)
def test_mistakes_are_named(action, message):
    with pytest.raises(framework.Error, match=message):
        action()


@pytest.mark.slow
def test_it_is_scored_on_its_home_plant_and_refused_on_the_grid(command):
    assert command("predictor=volterra hydra.run.dir=run").error is None
    assert read_metrics("run")["fit/y"] == pytest.approx(100, abs=1e-9)
    assert "3 inputs" in command("predictor=volterra plant=four_area --cfg job").error

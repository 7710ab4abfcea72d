"""The self-tuning MPC on plants with a weak direction, for which it shapes its Kalman filter."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import framework
from ddc_plugins.robust._gradients import SmoothRequirements
from ddc_plugins.robust._load_directions import _laws
from ddc_plugins.robust._range import range_of
from ddc_plugins.robust._requirements import Requirements, Targets
from framework.identification import Estimate
from framework.lti import DelayedModel
from framework.lti._kalman import kalman_gain

MINUTES = 4


@dataclass(frozen=True)
class Lags:
    """A lag and a dead time for each path, in whole minutes, which are also its steps in time."""

    gains: tuple
    lags: tuple
    dead_times: tuple

    @property
    def residence(self):
        """That of the slowest path, in samples."""
        return np.max(np.add(self.lags, self.dead_times)) / MINUTES

    def run(self, law, samples, input_gains=1.0, load=0.0):
        """Return u and y from rest, where ``law`` takes the number of the sample and y."""
        paths, decay = np.zeros(np.shape(self.gains)), np.exp(-1 / np.array(self.lags))
        columns, wait = np.arange(paths.shape[1]), np.max(self.dead_times)
        acting, u, y = np.zeros((wait + samples * MINUTES, len(columns))), [], []
        for k in range(samples):
            y.append(paths.sum(axis=1))
            u.append(law(k, y[-1]))
            for minute in wait + k * MINUTES + np.arange(MINUTES):
                acting[minute] = np.multiply(input_gains, u[-1]) + load
                arrived = acting[minute - np.array(self.dead_times), columns]
                paths = decay * paths + (1 - decay) * self.gains * arrived
        return np.array(u), np.array(y)

    def log(self, seed, samples=1200):
        random, inputs = np.random.default_rng(seed), len(self.gains[0])
        held = random.integers(10, 45, (inputs, samples))
        u = np.transpose([np.repeat(random.uniform(-1, 1, samples), n)[:samples] for n in held])
        y = self.run(lambda k, _: u[k], samples)[1]
        return framework.Recording(u, y + random.normal(0, 0.03, y.shape), dt=60.0 * MINUTES)

    def errors(self, controller, wanted, samples, **faults):
        controller.start(np.zeros(len(self.gains[0])), np.zeros(len(self.gains)))
        return self.run(lambda _, y: controller.step(y, wanted), samples, **faults)[1] - wanted


# Prett and Morari, The Shell Process Control Workshop (1987): from the top draw, the side draw and
# the bottoms reflux duty to the two end points and the bottoms reflux temperature.
COLUMN = Lags(
    gains=((4.05, 1.77, 5.88), (5.39, 5.72, 6.90), (4.38, 4.42, 7.20)),
    lags=((50, 60, 50), (50, 60, 40), (33, 44, 19)),
    dead_times=((27, 28, 27), (18, 14, 15), (20, 22, 0)),
)
PAIR = Lags(
    gains=((4.0, 3.6), (4.2, 4.8)), lags=((50, 60), (40, 20)), dead_times=((24, 24), (16, 0))
)


@dataclass
class Known:
    """An identifier that returns the true model of a plant whose dead times are whole samples."""

    plant: Lags

    def identify(self, log):
        decay, (outputs, inputs) = np.exp(-MINUTES / np.ravel(self.plant.lags)), log.spreads[::-1]
        model = DelayedModel(
            np.diag(decay),
            np.diag((1 - decay) * np.ravel(self.plant.gains)),
            np.kron(np.eye(len(outputs)), np.ones(len(inputs))),
            sources=np.tile(np.arange(len(inputs)), len(outputs)),
            delays=np.ravel(self.plant.dead_times) // MINUTES,
        )
        return [Estimate(label="known", model=model, parameters=0)]


@functools.cache
def tuned_for(plant, **options):
    controller = framework.create("controller", "robust_mpc", identifier=Known(plant), **options)
    return controller.fit(plant.log(0, 300))


def settling(errors, size):
    return np.flatnonzero(np.abs(errors).max(axis=1) > 0.05 * size).max() + 1


def true_peak(plant, controller):
    """Ms at the inputs and at the outputs, from the exact response of the sampled plant."""
    design, tuning = controller.tuned
    z, inputs = np.exp(1j * np.geomspace(1e-3, np.pi, 400)), len(plant.gains[0])
    pulses = [plant.run(lambda k, _, u=u: u * (k == 0), 400)[1] for u in np.eye(inputs)]
    g = np.einsum("zk,jki->zij", z[:, np.newaxis] ** -np.arange(400), pulses)
    u_scale, y_scale = controller.identification.log.spreads
    k = design.response(tuning, z).values * y_scale / u_scale[:, np.newaxis]
    g = g * u_scale / y_scale[:, np.newaxis]
    sides = (np.linalg.inv(np.eye(inputs) - loop) for loop in (k @ g, g @ k))
    return max(np.linalg.norm(each, 2, axis=(1, 2)).max() for each in sides)


@pytest.mark.slow
def test_the_column_settles_in_three_residence_times_with_wrong_input_gains(tmp_path):
    controller = framework.create("controller", "robust_mpc").fit(COLUMN.log(0))
    assert true_peak(COLUMN, controller) < 1.65
    for gains, wanted in itertools.product(itertools.product([0.8, 1.2], repeat=3), np.eye(3)):
        errors = COLUMN.errors(controller, wanted, 150, input_gains=gains)
        assert settling(errors, 1.0) <= 3 * COLUMN.residence, (gains, wanted)
    errors = COLUMN.errors(controller, np.zeros(3), 150, load=0.1)
    assert settling(errors, np.abs(errors).max()) <= 3 * COLUMN.residence
    framework.save(controller, tmp_path / "c.npz")
    loaded = framework.load(tmp_path / "c.npz")
    assert_allclose(COLUMN.errors(loaded, np.zeros(3), 150, load=0.1), errors, atol=1e-9)


def test_it_rejects_loads_better_than_the_plain_filter_at_the_same_peak():
    shaped = tuned_for(PAIR, latest_output=True)
    plain = tuned_for(PAIR, offset_samples=shaped.tuned[1].offset_samples)
    assert plain.tuned[1].load_covariance == ()
    better, worse = (
        sum(np.abs(PAIR.errors(each, np.zeros(2), 200, load=load)).sum() for load in np.eye(2))
        for each in (shaped, plain)
    )
    assert better < 0.7 * worse
    assert true_peak(PAIR, shaped) < 1.61


def test_a_well_conditioned_plant_keeps_the_plain_filter():
    plant = Lags(((4.0, 1.0), (-1.0, 4.0)), PAIR.lags, PAIR.dead_times)
    assert tuned_for(plant).tuned[1].load_covariance == ()


@pytest.mark.parametrize("latest_output", [True, False])
def test_the_optimiser_sees_the_law_that_runs_and_its_true_derivatives(latest_output):
    controller = tuned_for(PAIR, latest_output=latest_output)
    (design, tuning), range_ = controller.tuned, range_of(controller.identification)
    site, points = range_.responses(range_.points[0]), np.flatnonzero(np.angle(range_.z) > 1e-4)
    law = design.response(tuning, range_.z)
    laws = _laws(design, tuning, range_.z[points], latest_output)
    assert_allclose(laws(np.array([tuning.load_covariance]))[0], law.values[points], rtol=1e-6)

    requirements = Requirements([(site, 1.0)], Targets(1.6, np.full(2, 0.05), True))
    smooth = SmoothRequirements(requirements, (1.6, 4.0), points)
    values = law.values[points]
    change = values * np.random.default_rng(0).normal(size=(2, 2, 2)).view(complex)[..., 0]
    here, above, below = (
        np.vstack(smooth.at(values + step * change, change[np.newaxis]))
        for step in (0, 1e-7, -1e-7)
    )
    assert_allclose(here[:, 1], (above - below)[:, 0] / 2e-7, rtol=1e-3, atol=1e-4)
    usage = requirements.assess(law, thorough=True).usage
    of_noise, of_excitation = np.split(np.exp(here[-len(points) - 2 :, 0]), [2])
    assert of_noise.max() == pytest.approx(usage["noise"], rel=0.03)
    assert of_excitation.max() == pytest.approx(usage["excitation"], rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_stack_of_kalman_gains_solves_each_riccati_equation(seed):
    random = np.random.default_rng(seed)
    a, c, roots = (random.normal(0, 0.5, each) for each in [(4, 4), (2, 4), (3, 4, 4)])
    for gain, noise in zip(kalman_gain(a, c, roots @ roots.mT), roots @ roots.mT, strict=True):
        p = solve_discrete_are(a.T, c.T, noise, np.eye(2))
        assert_allclose(gain, p @ c.T @ np.linalg.inv(c @ p @ c.T + np.eye(2)), atol=1e-8)

"""Errors in the gains of the inputs, and the disk margins of both sides."""

import itertools
import math

import numpy as np
import pytest

import framework
from ddc_plugins.checks._input_gains import worst_gains
from framework.lti import FeedbackLoop, FrequencyResponse, nyquist_contour
from framework.verdict import verdict_on
from tests.plugins.checks.test_rules import evidence, loop, robustness

Z = nyquist_contour(20, density=15)
COLUMN = np.array([[87.8, -86.4], [108.2, -109.6]])


def integrating(plant, controller, rate=0.1):
    """The plant is a delayed static gain, and the controller a matrix of integrators."""
    z = Z[:, np.newaxis, np.newaxis]
    return FeedbackLoop(
        FrequencyResponse(plant / z, np.ones(len(Z))),
        FrequencyResponse(-rate * controller / (1 - 1 / z), (1 - 1 / Z) ** len(plant)),
        Z,
    )


def peak_with(plant, controller, gains):
    """From the closed form S = (z - 1) (z - 1 + 0.1 L)^-1, on both sides."""
    z, eye = Z[:, np.newaxis, np.newaxis], np.eye(len(plant))
    sides = plant * gains @ controller, controller @ (plant * gains)
    sensitivities = [(z - 1) * np.linalg.inv((z - 1) * eye + 0.1 * each) for each in sides]
    return np.linalg.norm(sensitivities, 2, axis=(-2, -1)).max()


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (3, 1), (5, 2), (5, 3), (6, 4)])
def test_the_worst_gains_are_those_of_a_full_search(size, seed):
    plant = np.random.default_rng(seed).normal(size=(size, size))
    inverse = np.linalg.inv(plant)
    peak, gains = worst_gains(integrating(plant, inverse), 0.2, lambda x: x.max_sensitivity)
    corners = itertools.product((0.8, 1.2), repeat=size)
    assert peak == pytest.approx(max(peak_with(plant, inverse, x) for x in corners), rel=0.02)
    assert peak == pytest.approx(peak_with(plant, inverse, gains))


def judged(closed, from_set_point=None, metric="ms", **options):
    log = framework.logs.Log([framework.Recording(np.eye(2), np.eye(2))])
    margins = robustness(
        peak=float(closed.max_sensitivity), best=closed, from_set_point=from_set_point
    )
    check = framework.create("check", "input_gains", **options)
    verdict = verdict_on(evidence(loop(margins=margins), log=log), {"input_gains": check})
    return [x.code for x in verdict.findings], verdict.shown()[0].metrics[
        f"loop/{metric}_with_gain_errors"
    ]


def test_the_inverse_of_the_column_collapses_and_separate_loops_do_not():
    inverse = integrating(COLUMN, np.linalg.inv(COLUMN))
    codes, peak = judged(inverse)
    assert (codes, peak > 10) == (["sensitive_to_input_gains"], True)
    assert judged(inverse, error=0.02)[0] == []
    assert judged(integrating(COLUMN, np.diag([0.01, -0.01])))[0] == []


def test_a_controller_that_inverts_the_column_for_its_set_points_alone_is_doubted():
    separate, inverse = np.diag([0.01, -0.01]), np.linalg.inv(COLUMN)
    closed, z = integrating(COLUMN, separate), Z[:, np.newaxis, np.newaxis]
    # The outputs are meant to follow a lag, and the feedback acts on what they lack of that.
    path = (inverse - closed.controller.values / z) * 0.2 / (1 - 0.8 / z)
    codes, peak = judged(closed, path, "step_peak")
    peaks = []
    for gains in itertools.product((0.8, 1.2), repeat=2):
        y = wanted = integral = np.zeros((2, 2))
        for _ in range(100):
            integral = integral + 0.1 * separate @ (wanted - y)
            wanted = 0.8 * wanted + 0.2 * np.eye(2)
            y = COLUMN * gains @ (inverse @ wanted + integral)
            peaks.append(np.abs(y).max())
    assert (codes, peak) == (["sensitive_to_input_gains"], pytest.approx(max(peaks), rel=0.02))
    assert judged(closed, -closed.controller.values)[0] == []


def test_a_loop_that_the_errors_make_unstable_is_told_so():
    # Of these two loops, the first is unstable from a rate of 2 on.
    codes, peak = judged(integrating(np.eye(2), np.diag([17.0, 1.0])))
    assert (codes, peak) == (["sensitive_to_input_gains"], math.inf)


def test_a_loop_without_margins_is_said_to_be_unjudged():
    check = framework.create("check", "input_gains")
    (report,) = check.findings(evidence(loop(margins=False)))
    assert ("not judged" in str(report), report.metrics) == (True, {})


@pytest.mark.parametrize("side", ["input", "output"])
def test_each_side_has_the_disk_margin_of_its_own_structured_singular_value(side):
    plant = np.array([[1.0, 0.0], [20.0, 1.0]])
    mixed = np.array([[1.0, 0.3], [0.3, 1.0]])
    inverse = np.linalg.inv(plant)
    closed = integrating(plant, inverse @ mixed if side == "input" else mixed @ inverse)
    weak, other = (
        closed.disk_margins(each) for each in sorted(["input", "output"], key=side.__ne__)
    )
    assert weak.phase < other.phase / 3
    g, k = closed.plant.values, closed.controller.values
    shifted = np.linalg.inv(np.eye(2) - (k @ g if side == "input" else g @ k)) - np.eye(2) / 2
    # For two channels, mu is the largest spectral radius over their relative phase.
    turns = np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, 60), [0, 1]))[:, None, None]
    mu = np.abs(np.linalg.eigvals(shifted * turns)).max()
    assert weak.phase == pytest.approx(np.degrees(2 * np.arctan(0.5 / mu)), rel=0.01)

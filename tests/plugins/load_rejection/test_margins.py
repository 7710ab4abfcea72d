import warnings

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from ddc_plugins.load_rejection import PID
from tests.loops import IDEAL, PLANT, Tf, modulus_margin, random_loop, record, signals, square, vdft
from tests.support import seeds


def judged(law, data):
    """The margins, after checking that a doubt and a warning go together."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        margins = PID(coefficients=law.option).fit(data).margins
    assert [margins.doubt in str(each.message) for each in caught] == [True] * bool(margins.doubt)
    return margins


@pytest.mark.parametrize("delay", [0, 6])
def test_the_margins_agree_with_python_control(delay):
    plant, pi = Tf(np.pad(PLANT.num, (delay, 0)), PLANT.den), Tf([3, -2.92], [1, -1])
    margins = judged(pi, record(plant=plant))
    angles = np.geomspace(1e-3, np.pi - 1e-6, 4000)
    shift = np.exp(-1j * angles)
    loop = np.prod(
        [np.polyval(e.num[::-1], shift) / np.polyval(e.den[::-1], shift) for e in (plant, pi)], 0
    )
    gain, phase, modulus, *_ = control.stability_margins(control.frd(loop, angles))
    # Without delay the curve meets the real axis only at the end of the range.
    gain = gain if delay else -1 / loop[-1].real
    assert_allclose([margins.gain, margins.phase, margins.modulus], [gain, phase, modulus], 1e-3)
    assert (margins.stable, margins.confidence, margins.doubt) == (True, 1, None)


@pytest.mark.slow
@given(seeds, st.booleans(), st.floats(1, 15))
def test_a_bad_loop_is_never_passed_as_sound(seed, closed, factor):
    rng = np.random.default_rng(seed)
    plant, controller, gain = random_loop(rng)
    drive = np.repeat(rng.choice([-1.0, 1.0], 200), 5) * (gain if closed else 1)
    under = controller.scaled(0.5) if closed else None
    noise = 0.1 * signals(drive, plant, under)[1].std()
    margins = judged(controller.scaled(factor), record(drive, plant, under, noise, seed))
    true = modulus_margin(plant, controller.scaled(factor))
    assert margins.doubt or (true > 0.2 and abs(margins.modulus - true) < 0.15)


def test_an_unstable_plant_is_judged_from_closed_loop_data():
    plant, pi = Tf([0, 0.1], [1, -1.05]), Tf([3, -2.8], [1, -1])
    data = record(square(1000, 100), plant, pi, noise=0.02)
    assert judged(pi, data).modulus == pytest.approx(modulus_margin(plant, pi), abs=0.02)
    assert not judged(pi.scaled(0.1), data).stable
    assert not judged(pi.scaled(10), data).stable


def test_data_that_miss_the_crossover_are_doubted():
    slow = np.sin(np.outer(np.arange(3000), [0.004, 0.007, 0.011])).sum(axis=1)
    thin, rich = judged(IDEAL, record(slow, noise=0.05)), judged(IDEAL, record(noise=0.05))
    assert thin.blur > 10 * rich.blur
    assert thin.doubt
    assert not rich.doubt


def test_data_that_are_all_noise_are_doubted():
    u, y = np.random.default_rng(0).normal(size=(2, 500))
    with pytest.warns(UserWarning, match="doubtful"):
        framework.create("controller", "vdft").fit(framework.Recording(u, y))


def test_too_few_data_for_a_judgement_are_reported():
    with pytest.warns(UserWarning, match="too few to estimate"):
        tuned = vdft(filter="reference", criterion="norm").fit(record(square(25, 6)))
    assert tuned.margins is None

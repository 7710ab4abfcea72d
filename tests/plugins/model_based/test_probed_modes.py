"""task=modes on vibration tests and frequency responses, against structures with known modes."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfilt

import framework
from ddc_plugins.model_based._measured.spectral.estimate import estimated_in_band
from ddc_plugins.model_based._measured.spectral.lines import lines_of
from framework.identification import MeasuredResponse
from tests.oscillations import DT, HZ, mode, modes_in
from tests.structures import (
    HIGH,
    KINDS,
    LOW,
    RATE,
    Structure,
    errors_of,
    force_of,
    matched,
    shaken,
    structure,
)
from tests.support import ROOT, read_metrics, read_rows

SHAKER = ROOT.parent / "shared/faults/shaker.csv"


def modes_of(log, **options):
    return framework.run(task=("modes", options), data=log)


def assert_lists(report, plant, low=LOW, high=HIGH, rel=0.003):
    inside = (plant.hz > low) & (plant.hz < high)
    assert report.tables["modes"]["frequency_hz"] == pytest.approx(plant.hz[inside], rel=rel)
    assert report.tables["modes"]["damping"] == pytest.approx(plant.damping[inside], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "inputs", "derivative"), list(zip(KINDS, (1, 2, 2), (2, 0, 1), strict=True))
)
def test_a_dozen_modes_are_found_in_the_band_and_none_outside(kind, inputs, derivative):
    plant = structure(100, 12, inputs, 3, derivative)
    report = modes_of(shaken(plant, kind, 100))
    band = report.metrics["band/low_hz"], report.metrics["band/high_hz"]
    assert band == pytest.approx((LOW, HIGH), rel=0.5 if kind == "random" else 0.15)
    assert_lists(report, plant, *band)


@pytest.mark.slow
def test_the_intervals_of_a_multisine_hold_the_truth_and_are_no_wider_than_they_must_be():
    errors = []
    for seed in range(100, 110):
        plant = structure(seed, 4, 1, 2)
        tables = modes_of(shaken(plant, "multisine", seed)).tables
        errors += errors_of(plant, tables, matched(plant, tables["modes"]))
    errors = np.concatenate(errors)
    # Of 120 intervals at 95 %, more than 14 miss once in a thousand trials.
    assert len(errors) == 120
    assert np.sum(np.abs(errors) > 1) <= 14
    assert errors.std() > 0.3


def test_the_timing_of_the_rows_does_not_matter():
    plant = structure(101, 3, 1, 1)
    log = shaken(plant, "multisine", 101, samples=17_000)
    assert_lists(modes_of(log), plant)
    assert_lists(modes_of(log[1:].replace(y=log.y[:-1])), plant)


@pytest.mark.slow
def test_a_long_dead_time_is_not_taken_for_modes():
    plant = structure(102, 3, 1, 1)
    log = shaken(plant, "sweep", 102)
    report = modes_of(log[120:].replace(y=log.y[:-120]))
    assert_lists(report, plant)
    named = re.search(r"dead time of about (\S+) s", " ".join(report.summary))
    assert float(named[1]) == pytest.approx(120 / RATE, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["multisine", "sweep"])
def test_a_slipping_joint_splits_no_mode_and_is_pointed_out(kind):
    plant = structure(103, 4, 1, 2)
    report = modes_of(shaken(plant, kind, 103, noise=0.02, distortion=0.05))
    assert report.tables["modes"]["frequency_hz"] == pytest.approx(plant.hz[1:5], rel=0.025)
    assert "unlike noise" in " ".join(report.summary)
    assert "unlike noise" not in " ".join(modes_of(shaken(plant, kind, 103, noise=0.02)).summary)


def test_a_force_and_the_drive_of_its_shaker_count_as_one_input():
    plant = structure(104, 3, 1, 1)
    log = shaken(plant, "multisine", 104, samples=17_000)
    drive = -log.u + 0.05 * log.y / log.y.std()
    report = modes_of(framework.Recording(np.hstack([log.u, drive]), log.y, dt=log.dt))
    assert_lists(report, plant)
    assert "The input u2 follows" in " ".join(report.summary)


def test_what_rings_outside_the_band_is_noted_and_not_listed():
    plant = structure(105, 2, 1, 1)
    log = shaken(plant, "multisine", 105, samples=17_000)
    rattle = plant._replace(
        hz=np.array([120.0]),
        damping=np.array([0.01]),
        shapes=np.ones((1, 1)),
        gains=np.ones((1, 1)),
        derivative=1,
    )
    noise = rattle.driven_by(np.random.default_rng(0).normal(size=log.u.shape))
    report = modes_of(log.replace(y=log.y + log.y.std() * noise / noise.std()))
    assert_lists(report, plant)
    assert "also ring near 120 Hz" in " ".join(report.summary)


@pytest.mark.slow
def test_the_band_and_the_order_can_be_set():
    plant = structure(106, 6, 1, 2)
    log = shaken(plant, "multisine", 106)
    assert_lists(modes_of(log, band=[4, 9]), plant, 4, 9)
    assert modes_of(log, order=7).metrics["model/order"] == 7
    elsewhere = modes_of(log, band=[50, 90])
    assert elsewhere.metrics["modes"] == 0
    assert "leaves nothing of" in " ".join(elsewhere.summary)


@pytest.mark.slow
def test_the_stretches_of_a_log_with_gaps_are_fitted_together():
    plant = structure(107, 5, 1, 2)
    log = shaken(plant, "sweep", 107)
    assert_lists(modes_of([log[:9000], log[9500:20_000], log[20_300:]]), plant)


@pytest.mark.slow
def test_a_rigid_body_that_ramps_away_hides_no_mode():
    plant = structure(108, 2, 1, 1, derivative=0)
    log = shaken(plant, "sweep", 108, noise=0.01)
    rigid = lfilter([0, 0.5, 0.5], [1, -2, 1], log.u, axis=0) / RATE**2
    assert_lists(
        modes_of(log.replace(y=log.y + rigid + np.arange(len(log))[:, None] / RATE)), plant
    )


@pytest.mark.slow
def test_the_test_signal_removes_the_bias_of_feedback():
    random, samples, step = (
        np.random.default_rng(0),
        30_000,
        np.exp(2 * np.pi * HZ * (1j - 0.02) * DT),
    )
    added, load = random.normal(size=(2, samples))
    u, y, swing = np.zeros(samples), np.zeros(samples), 0j
    for k in range(samples):
        y[k] = swing.real + 0.05 * random.normal()
        u[k] = added[k] - 0.1 * y[k]
        swing = step * swing + u[k] + 0.4 * load[k]
    errors = []
    for excitation in (added, None):
        lines = lines_of([framework.Recording(u, y, dt=DT, excitation=excitation)], (0.1, 2.0), 0.0)
        (found,) = estimated_in_band(lines, None, "").modes
        errors.append(abs(found.damping - 0.02) / found.damping_margin)
    assert errors[0] < 1.5 < errors[1]


@pytest.mark.slow
def test_noise_that_drowns_a_narrow_test_still_shows_the_mode():
    u, load, noise = np.random.default_rng(0).normal(size=(3, 6000))
    u = sosfilt(butter(8, 0.15, output="sos"), u)
    report = modes_of(framework.Recording(u, mode(u + 4 * load, 0.3, 0.02).imag + noise, dt=DT))
    assert report.tables["modes"]["frequency_hz"] == pytest.approx([0.3], rel=0.02)


@pytest.mark.slow
def test_a_band_brings_out_the_slow_mode_of_ambient_data():
    random = np.random.default_rng(0)
    hz = np.array([3.0, 95.0, 130.0])
    plant = Structure(hz, np.full(3, 0.02), hz[:, None] ** 0.5, np.eye(3), derivative=1)
    y = plant.driven_by(random.normal(size=(80_000, 3)))
    report = modes_of(
        framework.Recording(0 * y, y + y.std() * random.normal(size=y.shape), dt=1 / RATE),
        band=[1, 10],
    )
    assert report.tables["modes"]["frequency_hz"] == pytest.approx([3.0], rel=0.02)


def as_data(hertz, values):
    """The signals are noise, so only the response can show a mode."""
    u, y = (np.random.default_rng(n).normal(size=(200, values.shape[n])) for n in (2, 1))
    return framework.Recording(
        u, y, dt=1 / RATE, response=MeasuredResponse(hertz=hertz, values=values)
    )


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_the_modes_of_a_frequency_response(noise):
    plant, hertz = structure(109, 4, 2, 2), np.geomspace(LOW, HIGH, 200)
    values = plant.response(hertz) * (
        1 + noise * np.random.default_rng(0).normal(size=(200, 2, 2, 2)) @ [1, 1j]
    )
    report = modes_of(as_data(hertz, values))
    assert_lists(report, plant, rel=0.003 if noise else 1e-5)
    shapes = np.abs(plant.shapes[1:5]) / np.abs(plant.shapes[1:5]).max(axis=1, keepdims=True)
    assert report.tables["mode_shapes"]["magnitude"] == pytest.approx(
        shapes.ravel(), abs=2 * noise + 1e-3
    )


def test_a_response_with_too_few_frequencies_says_so():
    hertz = np.linspace(LOW, HIGH, 8)
    with pytest.raises(framework.Error, match="8 frequencies"):
        modes_of(as_data(hertz, structure(0, 2, 1, 1).response(hertz)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_plant_without_a_resonance_has_no_mode(kind):
    random = np.random.default_rng(0)
    u = force_of(kind, 20_000, 1, random)
    y = lfilter([0, 0.1], [1, -0.9], u, axis=0) + 0.1 * random.normal(size=u.shape)
    assert modes_of(framework.Recording(u, y, dt=1 / RATE)).metrics["modes"] == 0


@pytest.mark.parametrize("is_probed", [True, False])
def test_only_the_modes_are_stable_in_the_diagram(is_probed):
    plant = structure(110, 3, 1, 1)
    report = (
        modes_of(shaken(plant, "multisine", 110, samples=17_000))
        if is_probed
        else modes_in("ambient", 0)
    )
    poles = {name: np.array(values) for name, values in report.tables["stabilisation"].items()}
    orders = np.unique(poles["order"])[-6:]
    is_high = np.isin(poles["order"], orders)
    is_stable = poles["status"] == "stable in frequency and damping"
    is_near = (
        np.abs(poles["frequency_hz"][:, None] / report.tables["modes"]["frequency_hz"] - 1) < 0.01
    )
    assert is_near.shape[1] == (3 if is_probed else 1)
    assert np.all(is_near[is_high & is_stable].sum(axis=0) >= len(orders) / 2)
    at_modes, elsewhere = (is_stable[is_high & (is_near.any(axis=1) == each)] for each in (1, 0))
    assert elsewhere.mean() < at_modes.mean() / 2


@pytest.mark.slow
@pytest.mark.skipif(not SHAKER.exists(), reason="the log of the shaker is not here")
def test_one_short_period_of_a_shaker(command):
    command(
        f"task=modes data.path={SHAKER} data.inputs=u data.outputs=y data.time=time "
        "hydra.run.dir=run"
    )
    found = [(float(r["frequency_hz"]), float(r["damping"])) for r in read_rows("run/modes.csv")]
    assert np.array(found) == pytest.approx(
        np.array([(5, 0.01), (7.5, 0.01), (9.5, 0.01)]), rel=0.02
    )
    assert read_metrics("run")["band/high_hz"] == pytest.approx(15, abs=0.2)
    assert {"stabilisation.png", "stabilisation.csv"} <= {
        each.name for each in Path("run").iterdir()
    }

"""task=modes on a log, against systems whose modes are known."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import framework
from tests.oscillations import DAMPING, DT, HZ, errors_in, mode, modes_in, modes_of_the_grid
from tests.support import ROOT, read_metrics, read_rows

RINGDOWN = ROOT.parent / "shared/cases/ringdown.csv"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["probing", "ringdown", "ambient"])
def test_the_intervals_hold_the_truth_and_are_no_wider_than_they_must_be(kind):
    errors = [errors_in(kind, seed) for seed in range(30)]
    # Of 120 intervals at 95 %, more than 14 miss once in a thousand trials.
    assert np.sum(np.abs(errors) > 1) <= 14
    assert np.all(np.std(errors, axis=0) > 0.3)


@pytest.mark.slow
def test_a_probing_log_of_the_grid_gives_the_mode_of_its_linearisation():
    table = modes_of_the_grid(0.01)
    least = np.argmin(table["damping"])
    assert table["frequency_hz"][least] == pytest.approx(0.440, rel=0.02)
    assert table["damping"][least] == pytest.approx(0.0019, abs=0.01)


@pytest.mark.slow
def test_a_ringdown_is_found_after_a_quiet_start_and_its_files_are_written(command):
    random, kick = np.random.default_rng(0), 20 * np.eye(1, 500, 200)[0]
    swing = mode(kick).real + mode(kick, 1.3, 0.08).real + random.normal(500, 0.2, 500)
    rows = np.column_stack([DT * np.arange(500), swing])
    np.savetxt("event.csv", rows, delimiter=",", header="time,power", comments="")
    line = "task=modes data.path=event.csv data.outputs=[power] data.time=time"
    done = command(f"{line} hydra.run.dir=run")
    assert "from a ringdown" in done.out
    assert "A disturbance sets in" in done.out
    found = [(float(r["frequency_hz"]), float(r["damping"])) for r in read_rows("run/modes.csv")]
    assert np.array(found) == pytest.approx(np.array([(HZ, DAMPING), (1.3, 0.08)]), abs=0.005)
    assert {"modes.png", "report.html"} <= {each.name for each in Path("run").iterdir()}

    command(f"{line} task.band=[1,2] hydra.run.dir=band")
    assert read_metrics("band")["frequency_hz/mode_1"] == pytest.approx(1.3, abs=0.005)


def test_a_growing_mode_is_called_unstable():
    report = modes_in("ringdown", 0, damping=-0.02)
    assert report.metrics["damping/mode_1"] == pytest.approx(-0.02, abs=0.002)
    assert "Mode 1 grows" in "\n".join(report.summary)


@pytest.mark.slow
@pytest.mark.parametrize("pole", [0.0, 0.9, 1.0])
def test_noise_without_a_resonance_has_no_mode(pole):
    for seed in range(5):
        y = lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=1000))
        log = framework.Recording(np.zeros(1000), y, dt=DT)
        assert framework.run(task="modes", data=log).metrics["modes"] == 0


@pytest.mark.parametrize(
    ("y", "task", "message"),
    [
        (np.ones(100), {}, "No output moves"),
        (np.sin(np.arange(10)), {}, "too short"),
        (np.sin(np.arange(100)), {"vary": {"noise": [0]}}, "a log has none"),
    ],
)
def test_a_log_that_cannot_show_a_mode_says_why(y, task, message):
    with pytest.raises(framework.Error, match=message):
        framework.run(task=("modes", task), data=framework.Recording(0 * y, y, dt=DT))


@pytest.mark.slow
@pytest.mark.skipif(not RINGDOWN.exists(), reason="the log of the ringdown is not here")
def test_a_recorded_ringdown(command):
    command(
        f"task=modes data.path={RINGDOWN} data.outputs=[power] data.time=time hydra.run.dir=run"
    )
    found = read_metrics("run")
    assert (found["frequency_hz/mode_1"], found["damping/mode_1"]) == pytest.approx(
        (0.6, 0.05), abs=0.003
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_harmonic", [True, False])
def test_a_second_harmonic_is_told_from_a_mode_at_twice_the_frequency(is_harmonic):
    drive, other, noise = np.random.default_rng(0).normal(size=(3, 2000))
    swing = mode(drive, damping=0.01).real
    swing /= swing.std()
    y = (
        swing
        + 0.03 * noise
        + (0.15 * swing**2 if is_harmonic else 0.03 * mode(other, 2 * HZ, 0.02).real)
    )
    report = framework.run(task="modes", data=framework.Recording(0 * y, y, dt=DT))
    expected = [HZ] if is_harmonic else [HZ, 2 * HZ]
    assert report.tables["modes"]["frequency_hz"] == pytest.approx(expected, rel=0.02)
    assert ("a harmonic" in " ".join(report.summary)) == is_harmonic

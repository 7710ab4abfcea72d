"""The command `inspect`, and the sample time as a design reports it."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tests.design import QUICK, design
from tests.log_forms import saved, stamps, step_test
from tests.support import read_metrics

U, Y = step_test(0, 400)
COUNT = np.arange(400)
WIDE = pd.DataFrame({"t [ms]": 20 * COUNT, "mode": "auto", "Level (cm)": Y, "Valve [%]": U})


def inspect(command, *words):
    # This takes no tracking options, which the fixture would otherwise add.
    done = command(["inspect", *map(str, words)], tracked=True)
    done.said = " ".join(f"{done.out} {done.error or ''}".split())
    return done


@pytest.mark.renders
def test_it_shows_the_columns_the_sample_time_the_gaps_and_a_plot(command):
    done = inspect(command, saved(WIDE.drop(100), Path()))
    assert done.error is None
    for words in (
        "c2 mode such as auto",
        f"c3 Level cm 399 {Y.min():g} to {Y.max():g}",
        "Sample time: 0.02 s (20 ms), from the column 't', in milliseconds",
        "Length: 399 samples, 7.98 s in all",
        "Gaps: 1",
        "before line 102",
        "data.inputs=Valve data.outputs=Level data.time=t",
    ):
        assert words in done.said
    pixels = np.array(Image.open("outputs/inspect/rig.log.png").convert("RGB"))
    assert np.ptp(pixels, axis=2).max() > 100


LONG = WIDE.assign(time=stamps(COUNT)).melt("time", ["Level (cm)", "Valve [%]"], "tag")
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.2, 1.8, 370))
UNEVEN = pd.DataFrame({"time": TIMES, "u": U[TIMES.astype(int)], "y": np.interp(TIMES, COUNT, Y)})
FORMS = {
    "long": (LONG, 1),
    "odd names": (WIDE.set_axis(["%time, s", "null", "y, ${x}", "cmd[0]"], axis=1), 20),
    "no names": (pd.DataFrame({"1": COUNT / 2, "2": U, "3": Y}), 0.5),
    "microseconds": (pd.DataFrame({"timestamp": 10**7 + 4000 * COUNT, "a": Y, "b": U}), 0.004),
    "uneven": (UNEVEN, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize(("frame", "dt"), FORMS.values(), ids=FORMS)
def test_the_command_that_it_prints_runs(frame, dt, command):
    Path("my logs").mkdir()
    words = shlex.split(inspect(command, saved(frame, Path("my logs"))).out.splitlines()[-1])
    assert words[:4] == ["python", "-m", "framework", "task=design"]
    assert (
        command([*words[3:], "controller=vdft", *QUICK.split(), "hydra.run.dir=run"]).error is None
    )
    metrics = read_metrics(Path("run"))
    assert metrics["data/dt"] == dt
    # The slope of the step response, which rounding a step to a new sample does not bias.
    slope = metrics["model/gain"] / metrics["model/time_constant"]
    assert slope * dt == pytest.approx(2 / 8, rel=0.05)


@pytest.mark.slow
def test_a_file_and_a_column_whose_names_hydra_would_change(command):
    pd.DataFrame({"time": COUNT, "???": U, "y": Y}).to_csv("a\\${x}.csv", index=False)
    words = shlex.split(inspect(command, "a\\${x}.csv").out.splitlines()[-1])
    done = command(["task=identify", *words[4:], "identifier=process", "hydra.run.dir=run"])
    assert done.error is None
    assert read_metrics(Path("run"))["model/gain"] == pytest.approx(2, rel=0.02)


def test_time_columns_are_not_taken_for_signals(command):
    columns = [COUNT[::2], U[::2], COUNT, Y]
    frame = pd.concat(map(pd.Series, columns), axis=1).set_axis(["t", "a", "t", "b"], axis=1)
    done = inspect(command, saved(frame, Path()))
    assert "data.inputs=a data.outputs=b data.time=c1" in done.said
    assert "Length: 400 samples" in done.said


def test_options_are_applied_and_kept(command):
    path = saved(WIDE, Path())
    done = inspect(command, path, "data.inputs=c4", "data.start=2", "--plot", "p.png")
    assert "300 samples, 6 s in all" in done.said
    assert "data.inputs=c4 data.start=2 data.outputs=Level" in done.said
    assert Path("p.png").exists()


def test_a_log_with_one_signal_is_shown_without_a_command(command):
    done = inspect(command, saved(WIDE[["Level (cm)"]], Path()))
    assert done.error is None
    assert "Sample time: not in the file" in done.said
    assert "task=design" not in done.said


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gone.csv"], "Cannot read gone.csv. No such file"),
        (["rig.log", "rig.log"], "takes one file"),
        (["rig.log", "controller=tpc"], "only the options of data"),
        (["rig.log", "data.tiem=t"], "Did you mean 'time'"),
        (["rig.log", "data.time=when"], "no column 'when'"),
        (["rig.log", "data.dt=1,2"], "one value"),
    ],
)
def test_what_is_wrong_is_named(words, cause, command):
    saved(WIDE, Path())
    done = inspect(command, *words)
    assert done.error
    assert cause in done.said


@pytest.mark.slow
def test_the_report_and_the_c_file_give_the_sample_time_and_what_was_assumed(command):
    path = saved(pd.DataFrame({"t": 1200 + 250 * COUNT, "u": U, "y": Y}), Path())
    done = design(command, path, "controller=vdft")
    comment = " ".join(Path("run/controller.c").read_text().replace("*", "").split())
    for text in (done.said, comment):
        assert "400 samples, every 250 s (4.17 min), 27.8 h in all" in text
        assert "set data.time_unit=ms" in text
    done = design(command, path, "controller=vdft data.time_unit=ms data.start=10 data.end=90")
    assert "321 samples, every 0.25 s, 80.2 s in all" in done.said

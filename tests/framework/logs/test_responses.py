"""A frequency response as data: from a table, a frame or an object."""

import shlex
import warnings
from dataclasses import dataclass
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework import Error, Recording, tuning, verdict
from framework._cli.inspection import inspect
from framework.identification import MeasuredResponse
from framework.logs import Log
from framework.sweeps import Objective
from tests.support import seeds

DT = 0.01
HERTZ = np.geomspace(0.05, 20, 60)


def plant(hertz):
    z = np.exp(2j * np.pi * hertz * DT)
    return 0.02 / (z * (z - 0.95) * (z - 0.8))


G = plant(HERTZ)
COLUMNS = {
    "hz": HERTZ,
    "khz": HERTZ / 1e3,
    "w": 2 * np.pi * HERTZ,
    "db": 20 * np.log10(np.abs(G)),
    "abs": np.abs(G),
    "deg": np.degrees(np.angle(G)),
    "unwrapped": np.degrees(np.unwrap(np.angle(G))),
    "lag": -np.degrees(np.angle(G)),
    "mega": HERTZ / 1e6,
    "rad": np.angle(G),
    "re": G.real,
    "im": G.imag,
    "coh": np.linspace(1, 0.5, 60),
    "percent": np.linspace(100, 50, 60),
    "other": np.linspace(3, -7, 60),
}
BODE = "Frequency [Hz],Magnitude [dB],Phase [deg]"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(header=BODE, columns="hz db deg", rows=slice(None), separator=",", more=()):
    values = np.column_stack([COLUMNS[each] for each in columns.split()])[rows]
    lines = [separator.join(f"{x:.12g}" for x in row) for row in values]
    lines = [each.replace(".", ",") for each in lines] if separator == ";" else lines
    Path("frf.csv").write_text("\n".join([header, *lines, *more]), encoding="utf-8")
    return "frf.csv"


def read(source, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = framework.read_recording(source, **{"dt": DT} | options)
    return recording, " ".join(str(each.message) for each in caught)


def assert_is_the_plant(recording):
    assert_allclose(recording.response.hertz, HERTZ, rtol=1e-9)
    assert_allclose(recording.response.values[:, 0, 0], G, rtol=1e-8)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (BODE, "hz db deg"),
        ("freq_hz,mag_db,phase_deg", "hz db unwrapped"),
        ("FrequencyHz,GaindB,PhaseDeg", "hz db deg"),
        ("frequency_rad_s,real,imag", "w re im"),
        ("omega_rad_per_s,magnitude_abs,phase_rad", "w abs rad"),
        ("ω (rad/sec),Re(G),Im(G)", "w re im"),
        ("f/kHz,|G(jω)| / dB,∠G(jω) / °", "khz db deg"),
        ("Frequenz in Hz,Betrag in dB,Phase in Grad", "hz db deg"),
        ("Kreisfrequenz [1/s · rad/s],Realteil,Imaginärteil", "w re im"),
        ("f [MHz],Angle/Torque (dB),Angle (deg)", "mega db deg"),
        ("Hz,dB,deg", "hz db deg"),
        ("Phase (°),Freq (Hz),Gain (rad/Nm)", "deg hz abs"),
        ("Frequency (Hz),Amplitude [-],Phase [rad]", "hz abs rad"),
        ("#,Frequency (Hz),Amplitude (Vpp),Gain (dB),Phase (°)", "coh hz percent db deg"),
        ("Freq (Hz),Ch 1 Magnitude (dB),Ch 2 Magnitude (dB),Ch 2 Phase (deg)", "hz other db deg"),
        ("f [Hz],w [rad/s],Mag [abs],Mag [dB],Phase [deg],Re,Im", "hz w abs db deg re im"),
        ("Frequency (Hz),Plant (dB),Plant (deg)", "hz db deg"),
        ("Axis 1,tuned,today\nFrequency,Gain,Phase\nkHz,dB,deg", "khz db deg"),
    ],
)
def test_the_headings_say_what_the_columns_hold(header, columns):
    recording, notes = read(saved(header, columns))
    assert_is_the_plant(recording)
    assert (notes, recording.dt, recording.response.radius) == ("", DT, None)


@pytest.mark.parametrize("column", ["coh", "percent"])
def test_a_german_export_with_a_preamble_and_coherence(column):
    header = "Messung 3\n\nFrequenz;Amplitude;Phase;Kohärenz\n[Hz];[dB];[°];"
    recording = read(saved(header, f"hz db deg {column}", separator=";"))[0]
    assert_is_the_plant(recording)
    assert_allclose(recording.response.coherence[:, 0], COLUMNS["coh"])


@pytest.mark.parametrize(
    ("header", "columns", "units"),
    [
        ("f,magnitude,phase", "hz db deg", ["Hz", "dB", "deg"]),
        ("omega,magnitude,phase", "w db rad", ["rad/s", "dB", "rad"]),
        ("f [Hz],magnitude,phase", "hz abs deg", ["abs", "deg"]),
    ],
)
def test_a_unit_that_the_numbers_show_is_inferred_with_a_note(header, columns, units):
    recording, notes = read(saved(header, columns))
    assert_is_the_plant(recording)
    assert [each for each in units if f"in {each}." not in notes] == []


@pytest.mark.parametrize(
    ("header", "columns", "rows", "units"),
    [
        ("frequency,gain [dB],phase [deg]", "w db deg", slice(None), "rad/s"),
        ("f [Hz],gain,phase [deg]", "hz abs deg", slice(30), "abs"),
        ("f [Hz],gain [dB],phase", "hz db unwrapped", slice(25), "deg"),
        ("", "w re im", slice(None), ["rad/s", "re", "im"]),
    ],
)
def test_a_unit_in_doubt_is_an_error_until_it_is_stated(header, columns, rows, units):
    path = saved(header, columns, rows)
    with pytest.raises(Error, match="response_units" if header else "Choose its inputs"):
        read(path)
    response = read(path, response_units=units)[0].response
    assert_allclose(response.values[:, 0, 0], plant(response.hertz), rtol=1e-8)


@pytest.mark.parametrize("column", ["lag", "deg"])
def test_a_phase_lag_may_have_either_sign(column):
    assert_is_the_plant(read(saved("f [Hz],Gain [dB],Phase lag [deg]", f"hz db {column}"))[0])


def test_a_sweep_up_to_the_nyquist_frequency_shows_its_unit():
    path = saved("frequency,re,im", "w re im")
    assert_is_the_plant(read(path, dt=1 / 40)[0])


@settings(max_examples=15)
@given(seeds)
def test_rows_may_be_in_any_order_repeated_or_incomplete(seed):
    random = np.random.default_rng(seed)
    rows = [np.arange(60)[::-1], random.permutation(60), np.r_[0:60, 59:0:-1]][seed % 3]
    path = saved(rows=rows, more=["0,-inf,0", "3.3,,12", "4.4,-3,NaN", "0,0,0"])
    recording, notes = read(path)
    assert_is_the_plant(recording)
    assert "4 points" in notes
    assert ("averaged" in notes) == (seed % 3 == 2)


def test_two_responses_in_the_same_columns_are_not_averaged():
    closed = [f"{f},{20 * np.log10(abs(t))},0" for f, t in zip(HERTZ, G / (1 + G), strict=True)]
    with pytest.raises(Error, match="several responses"):
        read(saved(more=closed))


def test_one_of_several_responses_is_chosen():
    header = "f [Hz],Open loop gain [dB],Open loop phase [deg],{0} gain [dB],{0} phase [deg]"
    columns = "hz other other db deg"
    recording, notes = read(saved(header.format("Plant"), columns))
    assert_is_the_plant(recording)
    assert "'Plant gain'" in notes
    assert "may be of a loop" in read("frf.csv", response="open_loop")[1]
    with pytest.raises(Error, match=r"response=\['c1','c4','c5'\] for 'Axis gain'"):
        read(saved(header.format("Axis"), columns))
    assert_is_the_plant(read("frf.csv", response="axis")[0])
    assert_is_the_plant(read("frf.csv", response=["c1", "c4", "c5"])[0])
    with pytest.raises(Error, match="several responses"):
        read(saved("f [Hz],Gain [dB],Phase [deg],Gain [dB],Phase [deg]", columns))


def test_a_workbook_and_a_frame():
    frame = pd.read_csv(saved())
    assert_is_the_plant(read(frame)[0])
    assert_is_the_plant(read(frame.set_index("Frequency [Hz]"))[0])
    with pd.ExcelWriter("one.xlsx") as book:
        pd.DataFrame(np.ones((200, 4))).to_excel(book, sheet_name="Settings")
        frame.to_excel(book, sheet_name="Plant", index=False)
    assert_is_the_plant(read("one.xlsx")[0])
    recording = read("one.xlsx", inputs="torque", outputs="angle")[0]
    assert (recording.inputs[0].name, recording.outputs[0].name) == ("torque", "angle")
    with pd.ExcelWriter("two.xlsx") as book:
        frame[:30].to_excel(book, sheet_name="Loop", index=False)
        frame.to_excel(book, sheet_name="Plant", index=False)
    with pytest.raises(Error, match="sheet=NAME"):
        read("two.xlsx")
    assert_is_the_plant(read("two.xlsx", sheet="Plant")[0])


@pytest.mark.parametrize(
    ("clock", "frequency"),
    [
        ({"time": np.arange(200)}, np.linspace(1, 50, 200)),
        ({}, 50 + 0.1 * np.sin(np.arange(200) / 70)),
        ({}, np.repeat([10.0, 20, 30, 40], 50)),
    ],
    ids=["timed sweep", "grid", "set points"],
)
def test_a_log_with_a_frequency_and_a_phase_stays_a_log(clock, frequency):
    magnitude, phase = np.random.default_rng(0).normal(size=(2, 200))
    frame = pd.DataFrame(clock | {"frequency": frequency, "magnitude": magnitude, "phase": phase})
    recording = read(frame, inputs="magnitude", outputs="phase", shift=False)[0]
    assert recording.response is None
    assert_array_equal(recording.y[:, 0], phase)
    with pytest.raises(Error, match="Choose its inputs"):
        read(frame)


def test_a_ramp_of_the_frequency_may_be_the_input():
    assert read(saved(), inputs="frequency", outputs="phase", unwrap=False)[0].response is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": "magnitude", "outputs": "phase", "time": "frequency"}, "frequency response"),
        ({"inputs": "magnitude", "outputs": "phase"}, "no signals"),
        ({"shift": True}, "leave out shift"),
        ({"dt": 100.0}, "above the Nyquist"),
        ({"response_units": "furlong"}, "none of Hz"),
        ({"response_units": "abs"}, "negative"),
        ({"response": "torque"}, "does not single out"),
        ({"response": ["c1", "c2"]}, "three different columns"),
        ({"inputs": ["a", "b"]}, "1 channel"),
    ],
)
def test_an_option_that_does_not_fit_is_an_error(options, cause):
    with pytest.raises(Error, match=cause):
        read(saved(), **options)


def test_data_that_are_no_whole_response_are_an_error():
    with pytest.raises(Error, match="and the phase"):
        read(saved("f [Hz],gain [dB]", "hz db"))
    with pytest.raises(Error, match="This one has 3"):
        read(saved(rows=slice(3)))
    with pytest.raises(Error, match="alone"):
        read([saved(), "frf.csv"])
    with pytest.raises(Error, match="alone"):
        framework.as_recordings([read("frf.csv")[0], read("frf.csv")[0]])
    with pytest.raises(Error, match="shaped"):
        read(MeasuredResponse(hertz=HERTZ, values=G[1:]))


def test_the_sample_time():
    recording, notes = read(saved(), dt=None)
    assert (recording.dt, "dt=SECONDS" in notes) == (1 / 100, True)
    assert read(saved("Sample rate: 200 Hz\n" + BODE), dt=None)[0].dt == 1 / 200
    assert read(saved("Increment: 0.5\n" + BODE), dt=None)[0].dt == 1 / 100
    recording, notes = read(saved(), dt=0.1)
    assert_allclose(recording.response.hertz, HERTZ[HERTZ <= 5])
    assert f"5 Hz: {np.sum(HERTZ > 5)} points" in notes


def test_a_discrete_frd_is_taken_as_it_is():
    frd = control.frd(G, COLUMNS["w"], dt=DT, inputs="torque", outputs="angle")
    (recording,) = framework.as_recordings(frd)
    assert_array_equal(framework.as_recordings([frd])[0].y, recording.y)
    assert_array_equal(recording.response.values[:, 0, 0], G)
    assert (recording.dt, recording.inputs[0].name) == (DT, "torque")
    with pytest.raises(Error, match="against dt"):
        read(frd, dt=2 * DT)


def test_a_continuous_frd_gets_the_hold():
    system, omega = control.tf([50], [1, 6, 25]), np.geomspace(0.3, 30, 40)
    recording, notes = read(control.frd(system, omega))
    sampled = control.c2d(system, DT)(np.exp(1j * omega * DT))
    # They differ by aliasing alone. Without the hold they would by 15 %.
    assert_allclose(recording.response.values[:, 0, 0], sampled, rtol=1e-4)
    assert "hold" in notes


def two_by_three():
    gains = np.array([[1.0, -2, 0], [0.5, 3, 4]])
    return gains, read(control.frd(gains[..., np.newaxis] * G, COLUMNS["w"], dt=DT))[0]


def test_the_signals_obey_the_plant_around_zero():
    gains, recording = two_by_three()
    u, y = recording.u, recording.y
    left = y[3:] - 1.75 * y[2:-1] + 0.76 * y[1:-2]
    assert np.std(left - 0.02 * u[:-3] @ gains.T) < 0.01 * np.std(left)
    assert np.abs(np.mean(left - 0.02 * u[:-3] @ gains.T)) < 0.01 * np.std(left)
    assert_allclose(np.hstack([u, y]).mean(axis=0), 0, atol=1e-12)


def test_the_response_stays_with_its_recording():
    gains, recording = two_by_three()
    for each in (recording[5:900], recording.replace(dt=DT), recording.disturbances_as_inputs()):
        assert each.response is recording.response
    loop = tuning.LoopData([recording], 1, 1, identifier="arx").identification.log.recordings[0]
    assert_allclose(loop.response.values[:, 0], G[:, np.newaxis] * gains[1, [1, 0, 2]])


def test_the_checks_of_signals_are_silent():
    u = np.r_[np.ones(300), 1e6]
    response = MeasuredResponse(hertz=HERTZ, values=G.reshape(-1, 1, 1))
    for given_as, is_silent in ((None, False), (response, True)):
        evidence = verdict.Evidence(log=Log([Recording(u, u, DT, response=given_as)]))
        found = verdict.verdict_on(evidence, framework.create_all("check")).findings
        assert (not found) == is_silent


@dataclass
class Reads:
    def run_on(self, study):
        assert_is_the_plant(study.recordings[0])
        return framework.Report(metrics={}, summary=study.data_lines())


def test_a_task_takes_it_in_every_form():
    measured = MeasuredResponse(hertz=HERTZ, values=G)
    for data in (
        saved(),
        pd.read_csv("frf.csv"),
        measured,
        (measured, {"dt": DT}),
        control.frd(G, COLUMNS["w"], dt=DT),
        (control.frd(G, COLUMNS["w"], dt=True), {"dt": DT}),
        read("frf.csv")[0],
    ):
        first = framework.run(task=Reads(), data=data).summary[0]
        assert "A frequency response at 60 frequencies from 0.05 to 20 Hz" in first


def test_inspect_says_what_it_is_and_gives_the_commands(capsys):
    inspect([saved()])
    *lines, _, design = capsys.readouterr().out.splitlines()
    assert any("A frequency response at 60" in each for each in lines)
    assert shlex.split(design)[-3:] == ["task=design", "data.path=frf.csv", "data.dt=0.01"]


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["robust_mpc", "robust_pid", "arx"])
def test_a_design_holds_on_the_plant_and_shows_no_signals(controller):
    task = "design", {"slider": False, "rivals": False}
    report = framework.run(task=task, controller=controller, data=(saved(), {"dt": DT}))
    assert report.metrics["supported"] == 1
    assert not {"data", "simulation", "fit"} & report.figures.keys()
    assert not {"recording", "fit"} & report.tables.keys()
    assert Objective().chosen(report.metrics, "fit/") == "preview/iae/y1"
    page = report.html()
    assert [it for it in ("validation data", "logged range", "simulation fits") if it in page] == []
    u, y = [0.0] * 3, [0.0] * 3
    report.controller.reset()
    for _ in range(1500):
        y.append(1.75 * y[-1] - 0.76 * y[-2] + 0.02 * u[-3])
        u.append(report.controller.step(y[-1], 1.0)[0])
    assert_allclose(y[-100:], 1, atol=0.01)

"""Logs of systems whose modes are known, and what task=modes finds in them."""

import numpy as np
from scipy.signal import lfilter

import framework

DT, HZ, DAMPING = 0.1, 0.6, 0.05


def mode(drive, hz=HZ, damping=DAMPING):
    """The complex coordinate of one mode."""
    rate = 2 * np.pi * hz * (1j - damping / np.sqrt(1 - damping**2))
    return lfilter([0, 1], [1, -np.exp(rate * DT)], drive)


def log_of(kind, seed, damping=DAMPING):
    """The columns u, a and b, where b has half the swing of a and lags it by 120 degrees."""
    random = np.random.default_rng(seed)
    samples = 200 if kind == "ringdown" else 1500
    u = random.choice([-1.0, 1.0], samples) * (kind == "probing")
    drive = 20 * np.eye(1, samples)[0] if kind == "ringdown" else u + random.normal(0, 1, samples)
    swing = mode(drive, damping=damping)[:, np.newaxis] * [1, 0.5 * np.exp(-2j * np.pi / 3)]
    return u, 50 + swing.real[1:] + random.normal(0, 0.5, (samples - 1, 2))


def modes_in(kind, seed, **options):
    import pandas as pd

    u, y = log_of(kind, seed, **options)
    frame = pd.DataFrame({"u": u[1:], "a": y[:, 0], "b": y[:, 1]})
    columns = {"outputs": ["a", "b"], "dt": DT} | ({"inputs": ["u"]} if u.any() else {})
    return framework.run(task="modes", data=(frame, columns))


def errors_in(kind, seed):
    """Those of frequency, damping, magnitude and phase, each over its interval's half-width."""
    tables = modes_in(kind, seed).tables
    found, shape = (
        {k: v[-1] for k, v in tables[each].items()} for each in ("modes", "mode_shapes")
    )
    assert found["mode"] == 1
    return [
        (found["frequency_hz"] - HZ) / (found["frequency_hz_high"] - found["frequency_hz"]),
        (found["damping"] - DAMPING) / (found["damping_high"] - found["damping"]),
        (shape["magnitude"] - 0.5) / shape["magnitude_margin"],
        (shape["degrees"] + 120) / shape["degrees_margin"],
    ]


def modes_of_the_grid(load_noise, seed=0):
    """The table of the modes in the four-area grid's training data."""
    plant = "four_area", {"load_noise": load_noise}
    log = framework.run(plant=plant, controller="none", duration=6, seed=seed).tables["recording"]
    u, y = ([log[k] for k in names] for names in (("dVref2", "dVref1", "dPref1"), "VPQ"))
    data = framework.Recording(np.transpose(u), np.transpose(y), dt=DT)
    return framework.run(task="modes", data=data).tables["modes"]

"""The bias that resampling leaves in the model of a step test."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import framework

LAG, ROWS_PER_SAMPLE = 8, 20


def identified(seed, dead_time):
    """The gain and the time constant as shares of the true ones. The new sample time is 1 s."""
    rng, dt = np.random.default_rng(seed), 1 / ROWS_PER_SAMPLE
    time = dt * np.arange(100 * ROWS_PER_SAMPLE)
    u, pole = 1.0 * (time >= rng.uniform(20, 21)), np.exp(-dt / LAG)
    delay = [0] * (1 + round(dead_time / dt))
    y = lfilter([*delay, 1 - pole], [1, -pole], u) + rng.normal(0, 0.01, len(u))
    frame = pd.DataFrame({"t": time, "u": u, "y": y})
    columns = {"inputs": "u", "outputs": "y", "time": "t", "resample": 1}
    found = framework.run(task="identify", data=(frame, columns)).metrics
    return found["model/gain"], found["model/time_constant"] / LAG


def main():
    warnings.simplefilter("ignore")
    print("| Dead time, samples | Error of the gain, % | Of the time constant | Of their ratio |")
    print("|---" * 4 + "|")
    for dead_time in (0, 2.5):
        gain, lag = np.transpose([identified(seed, dead_time) for seed in range(2000, 2030)])
        errors = 100 * (np.array([gain, lag, gain / lag]) - 1)
        cells = [f"{min(each):+.1f} to {max(each):+.1f}" for each in errors]
        print(f"| {dead_time} | {' | '.join(cells)} |", flush=True)

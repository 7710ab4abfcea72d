"""The default design on public logs, beside a plain ARX model. The project does not hold them."""

import warnings
from pathlib import Path

import numpy as np

import framework
from framework.identification import identify

# The file, its inputs and its outputs.
LOGS = [
    ("dryer.dat", "c1", "c2"),
    ("CD_player_arm.dat", "c1,c2", "c3,c4"),
    ("glassfurnace.mat", "c2,c3,c4", "c5,c6,c7,c8,c9,c10"),
    ("dataBenchmark.csv", "uEst", "yEst"),
    ("dataBenchmark.csv", "uVal", "yVal"),
    ("tclab_mimo_data.txt", "c2,c3", "c4,c5"),
]


def arx_fit(u, y, order=10, steps=20):
    """The mean fit on the last 30 %, so many steps ahead, of least-squares ARX on the rest."""
    split = int(0.7 * len(y))
    u, y = u - u[:split].mean(axis=0), y - y[:split].mean(axis=0)

    def regressors(u, y):
        return np.hstack([u.reshape(len(u), -1), y.reshape(len(y), -1)])

    past = np.arange(order, split)[:, np.newaxis] + np.arange(-order, 0)
    weights = np.linalg.lstsq(regressors(u[past], y[past]), y[order:split])[0]
    past = np.arange(split, len(y))[:, np.newaxis] - steps + 1 + np.arange(-order, 0)
    known = y[past]
    for step in range(steps):
        predicted = regressors(u[past + step], known) @ weights
        known = np.concatenate([known[:, 1:], predicted[:, np.newaxis]], axis=1)
    errors = np.sqrt(np.mean((y[split:] - predicted) ** 2, axis=0))
    return np.mean(100 * (1 - errors / y[split:].std(axis=0)))


def measured(path, inputs, outputs):
    """The report, and the mean fits of its predictor, the baseline and the controller's model."""
    columns = {"inputs": inputs.split(","), "outputs": outputs.split(",")}
    report = framework.run(task=("design", {"rivals": False}), data=(path, columns))
    with warnings.catch_warnings(action="ignore"):
        log = framework.read_recording(path, **columns, shift=False)
    predictor, own = (
        np.mean([value for key, value in report.metrics.items() if key.startswith(name)] or np.nan)
        for name in ("fit/", "fit_own_model/")
    )
    return report, predictor, max(arx_fit(log.u, log.y), arx_fit(log.u[1:], log.y[:-1])), own


def tanks_error(folder):
    """The RMS error of a simulation of the test record, from its first reading and its input."""
    columns = np.genfromtxt(Path(folder, "dataBenchmark.csv"), delimiter=",", skip_header=1)
    u, u_test, y, y_test = columns.T[:4, :, np.newaxis]
    model = identify(framework.Recording(u, y, dt=4.0)).plant_model
    simulated = model.simulate(u_test, np.tile(y_test[0], (len(u_test), 1)))
    return np.sqrt(np.mean((simulated - y_test) ** 2))


def main(folder):
    print(
        "| File | Outputs | Shifted | fit | Baseline | fit_own_model | Verdict |\n"
        + "|---" * 7
        + "|"
    )
    for name, inputs, outputs in LOGS:
        report, *fits = measured(Path(folder, name), inputs, outputs)
        cells = [name, outputs, report.metrics["data/shifted"], *(f"{each:.1f}" for each in fits)]
        print(f"| {' | '.join(map(str, cells))} | {report.verdict} |", flush=True)
    print(f"\nThe cascaded tanks' test record is simulated to {tanks_error(folder):.3f} V RMS.")

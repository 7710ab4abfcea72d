"""The constrained C file against Python, in closed loop on random plants and controllers."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import framework
from tests.support import random_model
from tests.targets.host import Sanitised

SEEDS = range(7000, 7200)
METHODS = ["tpc", "arx", "cautious_arx", "deepc", "spc", "gamma_ddpc"]


def drawn(seed):
    """A plant, its outputs' spread, and a controller with input, rate and output constraints."""
    rng = np.random.default_rng(seed)
    model = random_model(rng, rng.integers(2, 6))
    data = model.record(rng, 300, noise=rng.choice([0.001, 0.05]))
    spread, name = data.y.std(axis=0), str(rng.choice(METHODS))
    options = {
        "past": int(rng.integers(2, 7)),
        "future": int(rng.choice([2, 5, 10, 20, 30] if name in METHODS[:3] else [2, 5, 10])),
        "r": 10 ** rng.uniform(-3, 0.5),
        "r_move": 10 ** rng.uniform(-2, 1) * (rng.random() < 0.3),
        "latest_output": bool(rng.integers(2)),
        "offset_free": bool(rng.integers(2)),
        "u_min": -rng.uniform(0.1, 1),
        "u_max": rng.uniform(0.1, 1),
        "du_max": float(rng.choice([0.02, 0.1, 0.3])),
        "y_max": (spread * rng.uniform(0.1, 0.6, len(spread))).tolist(),
    }
    return model, spread, framework.create("controller", name, **options).fit(data)


def inputs_of(controller, model, spread, seed):
    rng, x, rows = np.random.default_rng([seed, 1]), np.zeros(len(model.a)), []
    for reference in np.repeat(1.2 * spread * rng.normal(size=(4, len(spread))), 15, axis=0):
        y = model.c @ x + 0.02 * spread * rng.normal(size=len(spread))
        rows.append(controller.step(y, reference))
        x = model.a @ x + model.b @ (rows[-1] + 0.1 * rng.normal(size=len(rows[-1])))
    return np.array(rows)


def main():
    results = {"double": [], "float": []}
    for seed in SEEDS:
        with warnings.catch_warnings(action="ignore"):
            model, spread, controller = drawn(seed)
            expected = inputs_of(controller, model, spread, seed)
        for real, rows in results.items():
            with (
                tempfile.TemporaryDirectory() as folder,
                warnings.catch_warnings(record=True, action="always") as warned,
                Sanitised(controller, Path(folder), constrained=True, real=real) as c,
            ):
                error = np.abs(inputs_of(c, model, spread, seed) - expected).max()
                span = np.max(controller.u_max) - np.min(controller.u_min)
                rows.append([error / span, c.solver_failures > 0, len(warned) > 0])
    print("| Type | Median | Worst | Loops with a failed solve | Warnings at export |")
    print("|---" * 5 + "|")
    for real, rows in results.items():
        errors, failed, warned = np.transpose(rows)
        cells = f"{np.median(errors):.0e} | {errors.max():.0e} | {failed.sum():.0f}"
        print(f"| `{real}` | {cells} | {warned.sum():.0f} |")

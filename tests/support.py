"""Plants, plugins and readers that several test files use."""

import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

import framework

ROOT = Path(__file__).resolve().parents[1]
RELEASES = [ROOT / "tests/data/releases" / commit for commit in ("ac4a64f", "99f3e3a")]

PROPORTIONAL = """
    @dataclass
    class Proportional:
        gain: float = 1.0

        def fit(self, recording):
            return self

        def reset(self):
            pass

        def step(self, y, reference=None):
            return self.gain * ((0.0 if reference is None else reference) - y)

    @framework.hookimpl
    def ddc_controllers():
        return {"proportional": Proportional}
"""

EXACT_SOLVERS = ["osqp", "clarabel", "piqp", "scs", "daqp", "auto"]

seeds = st.integers(0, 2**32 - 1)


class Model(NamedTuple):
    """A discrete linear plant, simulated without any of the product's code."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray

    def respond(self, u, x=None):
        x = np.zeros(len(self.a)) if x is None else x
        y = []
        for row in u:
            y.append(self.c @ x)
            x = self.a @ x + self.b @ row
        return np.array(y)

    def record(self, rng, samples=400, noise=0.0):
        u = rng.normal(size=(samples, self.b.shape[1]))
        y = self.respond(u)
        return framework.Recording(u, y + noise * rng.normal(size=y.shape))


LAG = Model(np.array([[0.8]]), np.array([[0.2]]), np.array([[1.0]]))


def random_model(rng, order=None, inputs=None, outputs=None):
    order = order or rng.integers(1, 6)
    a = rng.normal(size=(order, order))
    a *= rng.uniform(0.3, 0.98) / np.abs(np.linalg.eigvals(a)).max()
    b = rng.normal(size=(order, inputs or rng.integers(1, 4)))
    return Model(a, b, rng.normal(size=(outputs or rng.integers(1, 4), order)))


def read_metrics(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((Path(folder) / "metrics.json").read_text(), parse_constant=refuse)


def read_rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def python(*arguments, cwd=None, **options):
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, **options
    )


MOODY = """
    import os, pathlib, sys, time
    import threadpoolctl

    @dataclass
    class Moody:
        mood: str = "works"

        def fit(self, recording):
            assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
            if self.mood == "raises":
                raise RuntimeError("out of sorts")
            if self.mood == "exits":
                sys.exit(0)
            if self.mood == "dies":
                os._exit(9)
            if self.mood == "hangs":
                pathlib.Path("hanging").touch()
                time.sleep(600)
            return self

        def reset(self):
            pass

        def step(self, y, reference=None):
            return np.nan if self.mood == "diverges" else reference - y

    ddc_controllers = framework.hookimpl(lambda: {"moody": Moody})
"""

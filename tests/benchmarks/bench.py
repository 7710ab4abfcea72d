"""What the benchmarks share: a plant, a closed loop that is timed, and the rows of the result."""

import time
from typing import NamedTuple

import numpy as np

import framework
from tests.support import Model

STEPS = 600


class Row(NamedTuple):
    work: str
    against: str
    ours: np.ndarray
    theirs: np.ndarray
    """Seconds, like ``ours``."""
    target: str
    note: str = ""

    def __str__(self):
        ours, theirs = (np.percentile(each, [50, 99]) for each in (self.ours, self.theirs))
        times = (" / ".join(map(_duration, each)) for each in (ours, theirs))
        ratio = " / ".join(f"{float(f'{each:.3g}'):g}" for each in theirs / ours)
        cells = self.work, next(times), self.against, next(times), ratio, self.target, self.note
        return f"| {' | '.join(cells)} |"


HEADING = "| Work | Time | Against | Its time | Times faster | Target | Note |\n" + "|---" * 7 + "|"


def _duration(seconds):
    size, unit = (1e-6, "µs") if seconds < 1e-3 else (1e-3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds / size:.3g} {unit}"


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def plant(channels=3):
    """As many inputs as outputs, and four lightly damped modes."""
    rng = np.random.default_rng(0)
    a = np.zeros((8, 8))
    for i, angle in enumerate(rng.uniform(0.1, 0.8, 4)):
        turn = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        a[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = rng.uniform(0.9, 0.98) * np.array(turn)
    return Model(a, 0.3 * rng.normal(size=(8, channels)), 0.3 * rng.normal(size=(channels, 8)))


def record(samples, channels=3):
    return plant(channels).record(np.random.default_rng(1), samples, noise=0.01)


def fitted(name, data, past, bound, **options):
    usual = {"future": 60, "r": 0.1, "u_scale": 1, "y_scale": 1, "affine": False}
    limits = {"u_min": -bound, "u_max": bound}
    return framework.create("controller", name, past=past, **usual | limits | options).fit(data)


def closed_loop(controller, steps=STEPS, channels=3):
    """The inputs and measurements under a random load, which the others then replay."""
    model, rng = plant(channels), np.random.default_rng(2)
    x, rows = np.zeros(8), []
    for _ in range(steps):
        y = model.c @ x + 0.01 * rng.normal(size=channels)
        u = controller.step(y)
        x = model.a @ x + model.b @ (u + 0.3 * rng.normal(size=channels))
        rows.append((u, y))
    controller.reset()
    return np.array(rows).transpose(1, 0, 2).copy()


def replay(controllers, u, y, block=50):
    """Each one's seconds and moves on the same history. They take turns, to meet the same load."""
    seconds, moves = np.zeros((len(controllers), len(y))), np.zeros((len(controllers), *u.shape))
    for start in range(0, len(y), block):
        for i, controller in enumerate(controllers):
            for k in range(start, min(start + block, len(y))):
                seconds[i, k], moves[i, k] = timed(controller.step, y[k])
                controller.applied(u[k])
    return seconds, moves

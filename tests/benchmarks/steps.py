"""One control step, against OSQP called directly."""

import numpy as np

from tests.benchmarks.bench import Row, closed_loop, fitted, record, replay
from tests.benchmarks.direct import DirectDeePC, DirectTPC

LOOSE, TIGHT = 1000.0, 0.03
DEEPC = {"lambda_g": 0.01, "lambda_sigma": 1e3}
# The first steps start cold and from rest.
WARM = slice(30, None)


def accuracy(moves, exact, bound):
    ours, theirs = (np.abs(each - exact).max() / np.abs(exact).max() for each in moves)
    saturated = np.mean(np.abs(exact).max(axis=1) > bound * (1 - 1e-6))
    return f"errors {ours:.0e} and {theirs:.0e}; saturated {saturated:.0%}"


def tpc():
    data = record(2000)
    cases = {"no bound active": (LOOSE, "20", "2"), "saturated": (TIGHT, "3", "0.91")}
    for case, (bound, *targets) in cases.items():
        u, y = closed_loop(fitted("tpc", data, 30, bound, solver="daqp"))
        ours = [fitted("tpc", data, 30, bound, solver=name) for name in ("auto", "osqp")]
        seconds, moves = replay([*ours, DirectTPC(data, 30, bound)], u, y)
        for i, name in enumerate(("auto", "osqp")):
            note = accuracy(moves[[i, 2]], u, bound)
            work = f"TPC, `{name}`, {case}"
            yield Row(work, "OSQP directly", *seconds[[i, 2], WARM], targets[i], note)


def deepc():
    data = record(500)
    u, y = closed_loop(fitted("deepc", data, 60, TIGHT, solver="daqp", **DEEPC), 200)
    ours = fitted("deepc", data, 60, TIGHT, **DEEPC)
    seconds, moves = replay([ours, DirectDeePC(data, 60, TIGHT, **DEEPC)], u, y)
    note = accuracy(moves, u, TIGHT)
    yield Row("DeePC, saturated", "The full QP in OSQP", *seconds[:, WARM], "25", note)

    for case, bound in {"no bound active": LOOSE, "saturated": TIGHT}.items():
        pair = [fitted("deepc", record(samples), 60, bound, **DEEPC) for samples in (5000, 500)]
        seconds = replay(pair, *closed_loop(pair[0]))[0]
        yield Row(f"DeePC, 5000 samples, {case}", "500 samples", *seconds[:, WARM], "1")

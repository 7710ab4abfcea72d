"""One control step, against other packages in an environment of their own."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.bench import Row, closed_loop, fitted, record, replay
from tests.benchmarks.steps import DEEPC, LOOSE, TIGHT

CASES = [
    ("tpc", "do_dpc", LOOSE, 200),
    ("tpc", "do_dpc", TIGHT, 200),
    ("deepc", "direct_data_driven_mpc", TIGHT, 15),
    ("deepc", "deepctools", TIGHT, 15),
]


def peers(python):
    for method, peer, bound, steps in CASES:
        samples, past, options = (2000, 30, {}) if method == "tpc" else (500, 60, DEEPC)
        data = record(samples)
        ours = fitted(method, data, past, bound, **options)
        u, y = closed_loop(ours, 60 + steps)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(f"{folder}/in.npz", u_data=data.u, y_data=data.y, u=u, y=y, bound=bound)
            worker = Path(__file__).with_name("peer_worker.py")
            line = [python, "-P", worker, peer, "in.npz", "out.npz"]
            subprocess.run(line, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            theirs = dict(np.load(f"{folder}/out.npz"))
        seconds = replay([ours], u, y)[0][0]
        gap = np.abs(theirs["moves"] - u[60:]).max() / np.abs(u).max()
        case = "no bound active" if bound == LOOSE else "saturated"
        work, target = ("TPC", "50") if method == "tpc" else ("DeePC", "500")
        # Their first step compiles the problem.
        times = seconds[61:], theirs["seconds"][1:]
        yield Row(
            f"{work}, {case}", peer.replace("_", "-"), *times, target, f"moves differ by {gap:.0e}"
        )

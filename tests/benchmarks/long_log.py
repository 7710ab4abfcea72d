"""Time and peak memory of task=design on long CSV logs of three inputs and three outputs."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

COLUMNS = "data.inputs=[a,b,c] data.outputs=[x,y,z] data.time=t"


def write_log(path, rows):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(rows // 5, 3)), 5, axis=0)
    y = lfilter([0, 0.1, 0.05], [1, -1.4, 0.5], u @ (np.eye(3) + 0.3), axis=0)
    table = np.column_stack([0.01 * np.arange(rows), u, y + 0.05 * rng.normal(size=y.shape)])
    np.savetxt(path, table, "%.9g", ",", header="t,a,b,c,x,y,z", comments="")


def design(folder):
    """Seconds, and megabytes at the peak."""
    line = f"-m framework task=design data.path=log.csv {COLUMNS}"
    started = time.perf_counter()
    job = subprocess.Popen([sys.executable, *line.split()], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def main():
    print("| Rows | Seconds | Peak memory, MB |\n|---|---|---|")
    for rows in (250_000, 500_000, 1_000_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_log(Path(folder, "log.csv"), rows)
            print("| {:,} | {:.0f} | {:.0f} |".format(rows, *design(folder)), flush=True)

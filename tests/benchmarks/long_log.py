"""Time and peak memory of task=design on long CSV logs of three inputs and three outputs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

COLUMNS = "data.inputs=[a,b,c] data.outputs=[x,y,z] data.time=t"
DESIGN = f"-m framework task=design data.path=log.csv {COLUMNS}"
READ = "import framework; framework.read_recording('log.csv', ['a', 'b'], 'x', time='time')"
# A child's peak includes the size of its parent, so a small process starts the measured one.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
ROW = "| {:,} | {:.0f} | {:.0f} |"


def write_log(path, rows):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(rows // 5, 3)), 5, axis=0)
    y = lfilter([0, 0.1, 0.05], [1, -1.4, 0.5], u @ (np.eye(3) + 0.3), axis=0)
    table = np.column_stack([0.01 * np.arange(rows), u, y + 0.05 * rng.normal(size=y.shape)])
    np.savetxt(path, table, "%.9g", ",", header="t,a,b,c,x,y,z", comments="")


def write_long_format(path, rows):
    """Three tags, each read once a second, with one reading in each line."""
    stamps = np.datetime_as_string(np.datetime64("2026-01-01T00:00:00") + np.arange(rows))
    values = np.random.default_rng(0).normal(size=(rows, 3)).round(3)
    with path.open("w", encoding="utf-8") as file:
        file.write("tag,time,value\n")
        for stamp, row in zip(stamps, values, strict=True):
            file.writelines(f"{tag},{stamp},{x}\n" for tag, x in zip("abx", row, strict=True))


def measured(folder, *arguments):
    """Seconds, and megabytes at the peak."""
    started = time.perf_counter()
    words = [sys.executable, "-c", PEAK, sys.executable, *arguments]
    done = subprocess.run(words, cwd=folder, stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - started, int(done.stdout) / 1000


def main():
    print("| Rows | Seconds | Peak memory, MB |\n|---|---|---|")
    for rows in (250_000, 500_000, 1_000_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_log(Path(folder, "log.csv"), rows)
            print(ROW.format(rows, *measured(folder, *DESIGN.split())), flush=True)
    print("\n| Lines in long format, only read | Seconds | Peak memory, MB |\n|---|---|---|")
    for rows in (250_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_long_format(Path(folder, "log.csv"), rows)
            print(ROW.format(3 * rows, *measured(folder, "-c", READ)), flush=True)

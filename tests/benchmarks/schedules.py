"""What a schedule costs in each step, in Python and in C."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import framework
from tests.benchmarks.bench import timed
from tests.curved import PLANTS, fitted

STEPS, REPEATS = 2000, 9
REPLAY = """
#include "law.c"
void replay(const double *rows, int count, int repeats)
{
    static ddc_controller c;
    static double u;
    int k;
    for (ddc_reset(&c); repeats--;)
        for (k = 0; k < 3 * count; k += 3)
#ifdef DDC_DISTURBANCES
            ddc_step(&c, rows + k, rows + k + 1, rows + k + 2, &u);
#else
            ddc_step(&c, rows + k, rows + k + 1, &u);
#endif
}
"""


def closed_loop(name, controller):
    """Rows [y, r, d] across the range and back, in steps that seldom meet a bound."""
    plant, share = PLANTS[name], np.interp(np.arange(STEPS), [0, STEPS / 2, STEPS], [0, 1, 0])
    d = 95 - 55 * share if plant.flows else None
    wanted = np.array([45.0 if plant.flows else plant.rest(25 + 2 * round(25 * x)) for x in share])
    y = plant.close(controller, 59 if plant.flows else 25, wanted, d, samples=STEPS)[1] + wanted
    return np.column_stack([y, wanted, 0 * y if d is None else d])


def in_python(name, controller, rows):
    takes = PLANTS[name].flows and controller.takes_disturbances
    calls = [(y, r, d if takes else None) for y, r, d in rows.tolist()]

    def replay():
        controller.reset()
        for each in calls:
            controller.step(*each)

    return min(timed(replay)[0] for _ in range(REPEATS)) / STEPS


def in_c(controller, rows):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        framework.export_c(controller, folder / "law.c", constrained=True)
        (folder / "replay.c").write_text(REPLAY)
        line = [
            "cc",
            "-O2",
            "-shared",
            "-fPIC",
            "-fno-semantic-interposition",
            "replay.c",
            "-o",
            "replay.so",
        ]
        subprocess.run(line, cwd=folder, check=True)
        replay = ctypes.CDLL(str(folder / "replay.so")).replay
    data = rows.ctypes.data_as(ctypes.c_void_p)
    return min(timed(replay, data, STEPS, 10)[0] for _ in range(REPEATS)) / (10 * STEPS)


def main():
    print(
        "| Controller | Plant | Python, µs | Unscheduled | C, µs | Unscheduled |\n"
        + "|---" * 6
        + "|"
    )
    for kind in ("robust_mpc", "robust_pid"):
        for name in PLANTS:
            both = [fitted(name, kind), fitted(name, kind, schedule=False)]
            runs = [(each, closed_loop(name, each)) for each in both]
            times = [*(in_python(name, *each) for each in runs), *(in_c(*each) for each in runs)]
            print(
                f"| {kind} | {name} | {' | '.join(f'{1e6 * each:.2g}' for each in times)} |",
                flush=True,
            )

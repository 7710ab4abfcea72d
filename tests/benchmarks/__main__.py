"""The measurements of docs/speed.md. Run them on a machine that is otherwise idle."""

import argparse

from framework._cli.process import one_thread
from tests.benchmarks import (
    against_daqp,
    boards,
    feedforward,
    generated_osqp,
    long_log,
    peers,
    steps,
    whole,
)
from tests.benchmarks.bench import HEADING

PARTS = {
    "daqp": against_daqp.steps,
    "c": generated_osqp.steps,
    "tpc": steps.tpc,
    "deepc": steps.deepc,
    "fitting": whole.fitting,
    "grid": whole.grid,
    "commands": whole.commands,
}
# These print a table of their own.
OTHERS = {"long_log": long_log.main, "feedforward": feedforward.main, "boards": boards.main}

parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS | OTHERS)}; default: all")
parser.add_argument("--peers", metavar="PYTHON", help="an interpreter that has the other packages")
arguments = parser.parse_args()
chosen = arguments.parts or [*PARTS, *OTHERS]
if unknown := set(chosen) - {*PARTS, *OTHERS}:
    parser.error(f"there is no part {', '.join(unknown)}")

with one_thread():
    print(f"Times and ratios are the median / the 99th percentile.\n\n{HEADING}")
    rows = [PARTS[name]() for name in chosen if name in PARTS]
    for part in rows + ([peers.peers(arguments.peers)] if arguments.peers else []):
        for row in part:
            print(row, flush=True)
    for name in filter(OTHERS.__contains__, chosen):
        print()
        OTHERS[name]()

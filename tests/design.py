"""Running task=design on arrays."""

from pathlib import Path

import numpy as np

from tests.support import read_metrics

UNSUPPORTED = "The data cannot support this design."
# The slider takes seconds, and has tests of its own.
QUICK = "task.slider=false"


def save(name, u, y, time=None):
    time = np.arange(len(u)) if time is None else time
    np.savetxt(name, np.column_stack([time, u, y]), delimiter=",", header="t,u,y", comments="")
    return name


def design(command, path, more="", columns="data.inputs=[u] data.outputs=[y] data.time=t"):
    """The command's result, with its metrics, and all that it said on one line."""
    done = command(f"task=design data.path={path} {columns} {QUICK} hydra.run.dir=run {more}")
    done.metrics = None if done.error else read_metrics(Path("run"))
    done.said = " ".join(f"{done.out} {done.error or ''}".split())
    return done

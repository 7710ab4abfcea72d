"""Writing small logs, and reading them back."""

import warnings
from types import SimpleNamespace

import numpy as np

import framework
from tests import rig

U, Y = np.add(rig.signals(samples=40), [[0], [1000]]).round(2)
TIME = np.arange(40) * 0.5
HEADER = "time,heater,temperature"


def lines(separator=",", decimal=".", columns=(TIME, U, Y)):
    rows = zip(*columns, strict=True)
    return [separator.join(str(cell).replace(".", decimal) for cell in row) for row in rows]


def write(folder, *parts, name="rig.csv", encoding="utf-8", end="\n"):
    """Each part is a line, or a list of lines."""
    flat = [line for part in parts for line in ([part] if isinstance(part, str) else part)]
    (folder / name).write_bytes("".join(line + end for line in flat).encode(encoding))
    return folder / name


def read(source, inputs="heater", outputs="temperature", **options):
    """The recordings as a list, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        log = framework.read_recording(source, inputs, outputs, **{"shift": False, **options})
    notes = " ".join(str(each.message) for each in caught)
    return SimpleNamespace(parts=log if isinstance(log, list) else [log], notes=notes)


def assert_is_the_log(log, dt=0.5, notes=""):
    (recording,) = log.parts
    assert (recording.u[:, 0].tolist(), recording.y[:, 0].tolist()) == (U.tolist(), Y.tolist())
    assert recording.dt == dt
    assert notes in log.notes if notes else not log.notes

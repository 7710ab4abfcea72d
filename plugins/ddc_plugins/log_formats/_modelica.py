"""The result files of Dymola, OpenModelica and other Modelica tools.

They are MATLAB files. ``name`` lists the variables, and ``dataInfo`` says for each which column of
``data_2`` holds it. Aliases share a column, and a negative number stands for its negative.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.log_formats._variables import Column, Contents
from framework import Error
from framework.arrays import Array
from framework.logs import Heading, LogFile
from framework.logs.parsing import MOST_COLUMNS, is_named
from framework.reporting import counted

# The first variable in MATLAB's format 4, with the letters of its four rows interleaved.
_CLASS = re.compile(rb"(?s).{20}Aclass\0A...t...r...a...j")
# A description ends with the unit, and perhaps with another for display: "Level [m|cm]".
_UNIT = re.compile(r"\[([^\[\]|:]*)[^\[\]]*\]$")
# A time is on a tick of the output interval if it is within this share of it.
_ON_TICK = 1e-3


def is_modelica_result(file: LogFile) -> bool:
    return _CLASS.match(file.head) is not None


def is_saved_again(contents: Contents) -> bool:
    """Whether a MATLAB file of another form holds the matrices of a result."""
    return {"dataInfo", "data_2"} <= {each.heading.variable for each in contents.columns}


def read_modelica_result(path: Path, wanted: Sequence[str]) -> Contents:
    """Parameters, which are in ``data_1``, are no signals and are left out."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        loaded = loadmat(file, chars_as_strings=False)  # type: ignore[arg-type]
    headings, data, columns = _variables(loaded)
    notes: list[str] = []
    rows, seconds = _output_points(data[:, 0], notes)
    moves = np.ptp(data, axis=0) > 0
    kept = list(range(len(headings)))
    if len(kept) >= MOST_COLUMNS:
        # The order must not depend on the names that are wanted, or a position would change.
        kept = [i for i in kept if moves[abs(columns[i]) - 1]]
        late = [i for i in range(len(headings)) if any(is_named(k, [headings[i]]) for k in wanted)]
        if len(kept) + len(late) >= MOST_COLUMNS:
            notes.append(f"Only some of its {len(kept)} signals are listed. Choose any by name.")
        kept = list(dict.fromkeys([*kept[: MOST_COLUMNS - 1 - len(late)], *late]))
    clock = Column(Heading.of("time", "s")._replace(aliases=("data_2_1",)), seconds)
    signals = [
        Column(headings[i], np.sign(columns[i]) * data[rows, abs(columns[i]) - 1], clock)
        for i in kept
    ]
    return Contents([clock, *signals], notes)


def _variables(loaded: Mapping[str, Any]) -> tuple[list[Heading], NDArray[Any], list[int]]:
    """Return the signals' headings, the matrix with a row for each time, and their columns."""
    if {"names", "data"} <= loaded.keys():
        titles = _texts(loaded["names"])[1:]
        return list(map(_heading, titles)), loaded["data"], list(range(2, len(titles) + 2))
    if not loaded.keys() >= {"name", "dataInfo", "data_2"} or not loaded["data_2"].size:
        raise Error("It is a Modelica result file without signals. Did the simulation fail?")
    info = loaded["dataInfo"]
    kinds = _texts(loaded["Aclass"]) if "Aclass" in loaded else []
    is_transposed = "binTrans" in kinds if kinds else len(info) == 4 != info.shape[1]
    names, info, data, about = (
        each.T if is_transposed else each
        for each in (
            loaded["name"],
            info,
            loaded["data_2"],
            loaded.get("description", np.empty((0, 0))),
        )
    )
    units = dict(enumerate(_UNIT.search(each) for each in _texts(about)))
    headings, columns, seen = [], [], set()
    for i, (name, (matrix, column, *_)) in enumerate(
        zip(_texts(names), info.tolist(), strict=True)
    ):
        if matrix == 2 and abs(column) > 1:
            unit = found[1] if (found := units.get(i)) else None
            aliases = (f"data_2_{column:g}",) * (column > 0 and column not in seen)
            seen.add(column)
            headings.append(_heading(name, unit)._replace(aliases=aliases))
            columns.append(int(column))
    return headings, data, columns


def _texts(letters: NDArray[Any]) -> list[str]:
    rows = ("".join(each).strip("\0 ") for each in letters.tolist())
    # Each byte of UTF-8 was taken for a letter.
    return [
        each.encode("latin-1").decode(errors="replace") if max(each, default="") <= "\xff" else each
        for each in rows
    ]


def _heading(name: str, unit: str | None = None) -> Heading:
    """A bracket at the end of der(x) or a[1,2] would be taken for a unit."""
    name = re.sub(r"der\((.*)\)$", r"der_\1", name)
    return Heading.of(re.sub(r"(?<=\d), ?(?=\d)", "][", name), unit or None)


def _output_points(times: NDArray[Any], notes: list[str]) -> tuple[NDArray[np.intp], Array]:
    """Return the rows at the output interval, and their times.

    An event adds a row before it and one after it. The later one holds from then on.
    """
    seconds = times.astype(np.float64)
    rows = np.flatnonzero(np.diff(seconds, append=np.inf) > 0)
    if len(rows) < 3:
        return rows, seconds[rows]
    elapsed, steps = seconds[rows] - seconds[0], np.diff(seconds[rows])
    rounding = 2 * float(np.spacing(np.abs(times).max()))
    # Events only ever shorten a step.
    usual = steps[steps > steps.max() * (1 - _ON_TICK) - 2 * rounding].mean()
    for dt in (float(f"{usual:.3g}"), elapsed[-1] / round(elapsed[-1] / usual), usual):
        ticks = np.round(elapsed / dt)
        on_tick = np.flatnonzero(np.abs(elapsed - ticks * dt) <= _ON_TICK * dt + rounding)
        last = on_tick[np.diff(ticks[on_tick], append=np.inf) > 0]
        if len(last) >= elapsed[-1] / dt - _ON_TICK:
            if between := len(rows) - len(on_tick):
                notes.append(
                    f"It is read without {counted(between, 'event')} between its output points."
                )
            return rows[last], seconds[0] + dt * ticks[last]
    return rows, seconds[rows]

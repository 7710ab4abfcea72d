"""Writing a report to the run folder."""

import csv
import json
import math
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from framework._errors import Error
from framework._report import Report
from framework._storage import can_save, save


def write_run_folder(folder: Path, report: Report, configuration: str) -> list[Path]:
    """Write the numbers first and the figures last. Returns the files written."""
    written: list[Path] = []

    def file(name: str) -> Path:
        written.append(folder / name)
        return written[-1]

    metrics = {name: storable(value) for name, value in report.metrics.items()}
    try:
        file("metrics.json").write_text(json.dumps(metrics, indent=2) + "\n", encoding="utf-8")
        file("config.yaml").write_text(configuration, encoding="utf-8")
        for name, columns in report.tables.items():
            _write_table(file(f"{name}.csv"), columns)
        for name, text in report.texts.items():
            file(name).write_text(text, encoding="utf-8")
        if report.controller is not None and can_save(report.controller):
            try:
                save(report.controller, file("controller.npz"))
            except Error as error:
                warnings.warn(f"{written.pop().name} was not written. {error}", stacklevel=1)
        with warnings.catch_warnings():
            # A name in a script that the font lacks would give a warning for every letter.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            for name, draw in report.figures.items():
                draw().savefig(file(f"{name}.png"), dpi=110)
    except OSError as error:
        raise Error(f"Cannot write the results to {folder}: {error}") from error
    return written


def storable(value: float) -> float:
    """JSON has neither infinity nor NaN. The largest float stands in, and still ranks last."""
    if not math.isfinite(value):
        return -sys.float_info.max if value < 0 else sys.float_info.max
    return int(value) if float(value).is_integer() and abs(value) < 1e15 else float(value)


def _write_table(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_plain_text, columns))
        writer.writerows(
            zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
        )


def _plain_text(heading: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe makes it text."""
    return "'" * heading.lstrip().startswith(("=", "+", "-", "@")) + heading

"""Building blocks for a log format: cells, names of columns, units of time, and limits on size."""

from framework._data.logs.cells import Kind, is_no_reading, kind_of
from framework._data.logs.frames import cells_of, is_frame
from framework._data.logs.opening import damaged
from framework._data.logs.options import (
    MOST_COLUMNS,
    require_few_bytes,
    require_few_columns,
    require_few_values,
)
from framework._data.logs.signals.collector import numbers_of
from framework._data.logs.survey import layout_of
from framework._data.logs.table import TOP_ROWS, find, folded, is_among, is_named, printable
from framework._data.logs.units import Unsettled, seconds_in_name, seconds_per

__all__ = [
    "MOST_COLUMNS",
    "TOP_ROWS",
    "Kind",
    "Unsettled",
    "cells_of",
    "damaged",
    "find",
    "folded",
    "is_among",
    "is_frame",
    "is_named",
    "is_no_reading",
    "kind_of",
    "layout_of",
    "numbers_of",
    "printable",
    "require_few_bytes",
    "require_few_columns",
    "require_few_values",
    "seconds_in_name",
    "seconds_per",
]

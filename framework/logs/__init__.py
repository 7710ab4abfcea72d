"""Logs: the table that a file is read into, and the formats that do the reading.

A format, which a plugin offers with the hook ``ddc_log_formats``, only turns a file into a table.
Choosing the columns, the clock, gaps, resampling and the timing of a row are the same for all.
The module ``framework.logs.parsing`` has building blocks for formats that need more.
"""

from framework._data.logs.log import Log, ResponseFormat
from framework._data.logs.opening import LogFile, LogFormat
from framework._data.logs.options import Reading
from framework._data.logs.table import Block, Cell, Cells, Duration, Heading, Stated, Table
from framework._data.reference_file import read_timetable

__all__ = [
    "Block",
    "Cell",
    "Cells",
    "Duration",
    "Heading",
    "Log",
    "LogFile",
    "LogFormat",
    "Reading",
    "ResponseFormat",
    "Stated",
    "Table",
    "read_timetable",
]

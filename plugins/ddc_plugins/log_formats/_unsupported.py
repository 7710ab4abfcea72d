"""Formats that loggers write and that are not read, each with a way to convert it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from framework import Error
from framework.contracts import Traits
from framework.logs import LogFile, Table

_UNPACK = "Unpack it first"
_FROM_THE_SCOPE = "Save the waveform as CSV on the oscilloscope"
# By a pattern for the first bytes: what it is, and what to do.
_FORMATS = {
    rb"MDF     |UnFinMF ": ("an ASAM MDF file", "Export it as CSV or Parquet with asammdf"),
    rb"ULog\x01": ("a PX4 ULog file", "Convert it with ulog2csv, of the package pyulog"),
    rb"\xa3\x95\x80": ("an ArduPilot log", "Convert it with mavlogdump.py --format csv"),
    rb"H Product:Blackbox": ("a Blackbox flight log", "Convert it with blackbox_decode"),
    rb"#ROSBAG": ("a ROS bag", "Write a topic as CSV with rostopic echo -b FILE -p TOPIC"),
    rb"\x89MCAP": ("an MCAP file, as ROS 2 records", "Export it as CSV with PlotJuggler"),
    rb"SQLite format 3": (
        "an SQLite database, or a ROS 2 bag",
        "Export a table with sqlite3 -header -csv, or a bag with PlotJuggler",
    ),
    rb"LOGG": ("a Vector BLF log of a CAN bus", "Decode it to CSV with cantools or CANalyzer"),
    rb"TDSh": ("the index of a TDMS file", "Give the .tdms file beside it"),
    rb"CDF[\x01\x02\x05]": ("a netCDF 3 file", "Convert it with nccopy -k nc4"),
    rb"ARROW1|FEA1": ("a Feather file", "Convert it with pandas' read_feather and to_parquet"),
    rb"\x80[\x02-\x05]": ("a pickle, which is not safe to load", "Save the data as Parquet or CSV"),
    rb"RIFF....WAVE": ("a WAV file", "Read it with scipy.io.wavfile, and save it as npz"),
    rb"..:WFM#|:WFMP(RE)?:": ("a Tektronix waveform", _FROM_THE_SCOPE),
    rb"(#\d+)?WAVEDESC": ("a LeCroy waveform", _FROM_THE_SCOPE),
    rb"(AG|RG)[01]\d.{0,4}\0": ("a Keysight or Rigol waveform", _FROM_THE_SCOPE),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|(?i:!doctype|html))": (
        "XML or HTML",
        "Export it as CSV, or open it in a spreadsheet and save it as xlsx",
    ),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a document or a picture", "Export the numbers as CSV"),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
    rb".{257}ustar[\0 ]": ("a tar archive", _UNPACK),
}


@dataclass
class Unsupported:
    """Known formats that are not read. The error says how to convert each."""

    traits: ClassVar = Traits(precedence=-1)

    def recognises(self, file: LogFile) -> bool:
        return _refusal(file.head, file.path) is not None

    def read(self, file: LogFile) -> Table:
        raise Error(_refusal(file.head, file.path))


def _refusal(head: bytes, path: Path) -> str | None:
    for start, (what, remedy) in _FORMATS.items():
        if re.match(start, head, re.DOTALL):
            return f"It is {what}. That format is not read. {remedy}."
    # Its second line counts the channels, as in "8,6A,2D".
    if re.match(rb"[^\n]*\n\s*\d+,\s*\d+A,\s*\d+D", head) or (
        path.suffix.lower() == ".dat" and b"\0\0" in head[:8] and path.with_suffix(".cfg").exists()
    ):
        return (
            "It is part of a COMTRADE record. That format is not read. Load it with the package "
            "comtrade, and save its to_dataframe() as CSV."
        )
    return None

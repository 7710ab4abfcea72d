"""LabVIEW's TDMS files. A channel is named as group/channel, or by its own name."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from ddc_plugins.log_formats._isolation import isolated, require_extra
from ddc_plugins.log_formats._stated import stated, stated_in_fields
from ddc_plugins.log_formats._variables import Column, Contents, Variables, table_of_contents
from framework.contracts import Traits
from framework.logs import Heading, LogFile, Table
from framework.logs.parsing import require_few_bytes, seconds_per

_SHORTEST_VALUE = 8


@dataclass
class TDMS:
    """A TDMS file from LabVIEW. It needs the extra `logs`."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        return file.head.startswith(b"TDSm")

    def read(self, file: LogFile) -> Table:
        require_extra("nptdms", "a TDMS file")
        return table_of_contents(isolated(read_tdms, file.path), file.reading, "a TDMS file")


def read_tdms(path: Path) -> Contents:
    from nptdms import TdmsFile

    variables = Variables()
    # Given a path, the library would trust an index file that may lie beside it.
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        channels = [(group, each) for group in file.groups() for each in group.channels()]
        require_few_bytes(sum(len(each) * _SHORTEST_VALUE for _, each in channels), " unpacked")
        if file.file_status.incomplete_final_segment:
            variables.notes.append(
                "It was cut off while it was written. Its last part may be lost."
            )
        for group, channel in channels:
            own = dict(channel.properties)
            increment, unit = own.pop("wf_increment", 0), str(own.get("wf_xunit_string", ""))
            # A spectrum's increment is in hertz, and no sample time.
            is_time = not unit or seconds_per(unit)
            waveform = stated("wf_increment", float(increment), unit) if is_time else None
            settings = (waveform,) if waveform else stated_in_fields(own)
            heading = Heading.of(f"{group.name}/{channel.name}", own.get("unit_string") or None)
            heading = heading._replace(
                aliases=(Heading.of(channel.name).name, f"{group.name}.{channel.name}"),
                stated=settings
                or stated_in_fields(group.properties)
                or stated_in_fields(file.properties),
            )
            if len(channel) > 1:
                values = channel[:]
                variables.nested.append(
                    Column(heading, values.tolist() if values.dtype == "O" else values)
                )
    return variables.contents()

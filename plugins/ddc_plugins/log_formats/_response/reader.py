"""From a table or an object that holds a frequency response to the log that stands for it."""

import re
import sys
from dataclasses import dataclass
from typing import Any

from ddc_plugins.log_formats._response.multisine import multisine_test
from ddc_plugins.log_formats._response.sampling import sampled_response
from ddc_plugins.log_formats._response.table import is_a_response, listed, response_in
from framework import Error, Message, Recording, Setting
from framework.identification import MeasuredResponse
from framework.logs import Log, Reading, Table

_OF_SIGNALS = ("time", "resample", "start", "end", "disturbances", "reference", "excitation")
# Other settings that give a log its sample time, such as "Increment", here mean the frequencies.
_SAMPLING = re.compile(r"(?i)sampl|abtast|cycle|takt|^(ts|dt|fs)$")


@dataclass
class FrequencyResponse:
    """A frequency response: a table in any other format, a `MeasuredResponse` or an frd."""

    def holds_response(self, source: object, reading: Reading | None) -> bool:
        if isinstance(source, Table):
            return is_a_response(source, reading or Reading())
        # Whoever has an frd has imported python-control, and nobody else should have to.
        frd = getattr(sys.modules.get("control"), "FrequencyResponseData", MeasuredResponse)
        return isinstance(source, MeasuredResponse | frd)

    def read_response(self, source: Any, reading: Reading | None) -> Log:
        reading = reading or Reading()
        for name in (*_OF_SIGNALS, *["shift"] * (reading.shift is True)):
            if getattr(reading, name) is not None:
                option = Setting("data", name)
                raise Error(Message("It is a frequency response, so leave out ", option, "."))
        given, dt, clock, notes = source, reading.dt, "", []
        if isinstance(source, Table):
            for each in source.headings[0].stated:
                if dt is None and each.sure and _SAMPLING.search(each.name):
                    dt, clock = each.seconds, f"the file's {each.name}"
            given, notes = response_in(source, reading, dt), source.notes
        response, dt, doubts = sampled_response(given, dt)
        recording = Recording(
            *multisine_test(response, dt),
            dt,
            inputs=listed(reading.inputs) or _own_names(source, "input"),
            outputs=listed(reading.outputs) or _own_names(source, "output"),
            response=response,
        )
        return Log([recording], notes=[*notes, *doubts], clock=clock, doubts=doubts)


def _own_names(source: object, side: str) -> list[str] | None:
    """Unless they were named, python-control calls its signals u[0], y[0] and so on."""
    names = list(getattr(source, f"{side}_labels", ()))
    return None if names[:1] in ([], ["u[0]"], ["y[0]"]) else names

"""The ``data`` options of a job, whose log may be files, DataFrames or recordings."""

import os
from collections.abc import Mapping
from typing import Any

from framework._data.logs.frames import is_frame, read_frame
from framework._data.logs.options import Data
from framework._data.logs.table import listing
from framework._data.recording import Recording
from framework._data.response import response_format
from framework._errors import Error
from framework._messages import RECORDING_ARGUMENTS
from framework._registry.option_checks import construct, option_fields


def data_and_memory(options: Mapping[str, Any], needs_inputs: bool) -> tuple[Data, list[Any]]:
    """Return the checked options, and the sources of a log that is not in files alone.

    ``Data.path`` holds only names of files, so that a configuration can be stored.
    """
    path = options.get("path")
    sources = list(path) if isinstance(path, list | tuple) else [path]
    others = {name: value for name, value in options.items() if name != "path"}
    if any(isinstance(each, Recording) for each in sources):
        return _for_recordings(sources, others), sources
    if any(response_format(each, None) for each in sources):
        return construct(Data, others, "data"), sources
    if frames := list(filter(is_frame, sources)):
        data: Data = construct(Data, others, "data")
        is_chosen = data.outputs and (data.inputs or not needs_inputs)
        if not (is_chosen or response_format(read_frame(frames[0]), data)):
            raise Error(
                "Choose the inputs and the outputs of the DataFrame, as in "
                'data=(frame, {"inputs": ["u"], "outputs": ["y"], "time": "t"}). '
                + listing(read_frame(frames[0]).headings)
            )
        return data, sources
    if any(isinstance(each, os.PathLike) for each in sources):
        names = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in sources]
        options = {**others, "path": names if isinstance(path, list | tuple) else names[0]}
    return construct(Data, options, "data"), []


def _for_recordings(sources: list[Any], options: Mapping[str, Any]) -> Data:
    """A recording follows the timing convention already, so no shift is guessed by default."""
    if not all(isinstance(each, Recording) for each in sources):
        raise Error(
            "Recordings cannot be pooled with files or DataFrames. Read those with "
            "framework.read_recording first."
        )
    data: Data = construct(Data, {"shift": False, **options}, "data")
    for name, option in option_fields(Data).items():
        if name != "shift" and getattr(data, name) != option.default:
            argument = RECORDING_ARGUMENTS.get(name)
            remedy = f", and build the data as Recording({argument}=...)" if argument else ""
            raise Error(
                f"The option '{name}' of data says how a table is read, and has no meaning for a "
                f"Recording. Leave it out{remedy}."
            )
    return Data(shift=data.shift, dt=sources[0].dt)

"""The arguments of ``framework.run``, as the nested options that a job is assembled from."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from framework._components.description import NAME
from framework._data.logs.frames import is_frame
from framework._data.recording import Recording
from framework._data.reference import Reference
from framework._data.response import response_format
from framework._errors import Error, unknown
from framework._experiment.experiment import Settings
from framework._registry.option_checks import option_fields
from framework._tasks.assembly import GROUPS
from framework._tasks.conf_folder import CONF


def as_given(choices: Mapping[str, Any]) -> dict[str, Any]:
    import yaml

    given = {"fallback": yaml.safe_load((CONF / "config.yaml").read_bytes())["fallback"]}
    valid = [*GROUPS, "reference", "data", *option_fields(Settings)]
    for name, value in choices.items():
        if name not in valid:
            raise unknown("argument", name, [*valid, "experiment"])
        if isinstance(value, Reference):
            given[name] = vars(value)
        elif name == "reference" and isinstance(value, str | os.PathLike):
            given[name] = {"path": os.fspath(value)}
        elif name == "reference" and np.ndim(value):
            given[name] = {"values": np.asarray(value)}
        elif name == "data" and value is not None:
            given[name] = _data_section(value)
        elif value is not None:
            given[name] = as_section(name, value) if name in GROUPS else value
    return given


def _data_section(value: object) -> dict[str, Any]:
    match value:
        case Mapping():
            return dict(value)
        case (source, {**options}) if "path" not in options:
            return {"path": source, **options}  # type: ignore[dict-item]
    sources = value if isinstance(value, list | tuple) else [value]
    others = (each for each in sources if not isinstance(each, Recording | str | os.PathLike))
    if all(is_frame(each) or response_format(each, None) for each in others):
        return {"path": value}
    raise Error(
        "data must be a Recording, a DataFrame, a control.frd, a path, a list of these, a pair "
        "(source, options) or a mapping of options. For arrays, use framework.Recording(u, y, dt)."
    )


def as_section(group: str, value: object) -> dict[str, Any]:
    match value:
        case (str(name), {**options}):
            return {**options, NAME: name}  # type: ignore[dict-item]
        case Mapping():
            return dict(value)
        case tuple() | list() | type():
            raise Error(f"{group} must be a name, a pair (name, options), or a built component.")
    return {NAME: value}

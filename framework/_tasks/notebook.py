"""A whole job from Python, with the command line's defaults and without Hydra, MLflow or files."""

import os
from collections.abc import Mapping
from typing import Any

from framework._components.description import NAME
from framework._data.logs.frames import is_frame
from framework._data.recording import Recording
from framework._data.reference import Reference
from framework._errors import Error, unknown
from framework._experiment.experiment import Settings
from framework._experiment.report import Report
from framework._registry.option_checks import option_fields
from framework._tasks.assembly import GROUPS, assemble
from framework._tasks.conf_folder import CONF


def run(**choices: Any) -> Report:
    """Do what the command line does with the same words, and return the results.

    A component (``plant``, ``controller``, ``solver``, ``task``, ...) is a name, a pair of a name
    and options, or an object. The first two get the plant's defaults; an object is used as it was
    built. ``reference`` and ``data`` are mappings of options, and ``seed``, ``samples``,
    ``duration``, ``repeats`` and ``excite`` are values::

        framework.run(plant="transfer_function", controller=("tpc", {"r": 0.1}), seed=3)

    For a task that reads a log, ``data`` may also be a ``Recording``, a DataFrame, a path or a list
    of these, alone or in a pair with options. A recording is taken as it is::

        framework.run(task="design", data=recording)
        framework.run(task="design", data=(frame, {"inputs": "u", "outputs": "y", "time": "t"}))
    """
    return assemble(as_given(choices), from_python=True).run()


def as_given(choices: Mapping[str, Any]) -> dict[str, Any]:
    import yaml

    given = {"fallback": yaml.safe_load((CONF / "config.yaml").read_bytes())["fallback"]}
    valid = [*GROUPS, "reference", "data", *option_fields(Settings)]
    for name, value in choices.items():
        if name not in valid:
            raise unknown("argument", name, valid)
        if isinstance(value, Reference):
            given[name] = vars(value)
        elif name == "data" and value is not None:
            given[name] = _data_section(value)
        elif value is not None:
            given[name] = _section(name, value) if name in GROUPS else value
    return given


def _data_section(value: object) -> dict[str, Any]:
    match value:
        case Mapping():
            return dict(value)
        case (source, {**options}) if "path" not in options:
            return {"path": source, **options}  # type: ignore[dict-item]
    sources = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(each, Recording | str | os.PathLike) or is_frame(each) for each in sources):
        return {"path": value}
    raise Error(
        "data must be a Recording, a DataFrame, a path, a list of these, a pair (source, options) "
        "or a mapping of options. For arrays, use framework.Recording(u, y, dt)."
    )


def _section(group: str, value: object) -> dict[str, Any]:
    match value:
        case (str(name), {**options}):
            return {**options, NAME: name}  # type: ignore[dict-item]
        case Mapping():
            return dict(value)
        case tuple() | list() | type():
            raise Error(f"{group} must be a name, a pair (name, options), or a built component.")
    return {NAME: value}

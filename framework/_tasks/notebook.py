"""A whole job from Python, with the command line's defaults and without Hydra, MLflow or files."""

from collections.abc import Mapping
from typing import Any

from framework._components.description import NAME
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
    """
    return assemble(as_given(choices)).run()


def as_given(choices: Mapping[str, Any]) -> dict[str, Any]:
    import yaml

    given = {"fallback": yaml.safe_load((CONF / "config.yaml").read_bytes())["fallback"]}
    valid = [*GROUPS, "reference", "data", *option_fields(Settings)]
    for name, value in choices.items():
        if name not in valid:
            raise unknown("argument", name, valid)
        if isinstance(value, Reference):
            given[name] = vars(value)
        elif value is not None:
            given[name] = _section(name, value) if name in GROUPS else value
    return given


def _section(group: str, value: object) -> dict[str, Any]:
    match value:
        case (str(name), {**options}):
            return {**options, NAME: name}  # type: ignore[dict-item]
        case Mapping():
            return dict(value)
        case tuple() | list() | type():
            raise Error(f"{group} must be a name, a pair (name, options), or a built component.")
    return {NAME: value}

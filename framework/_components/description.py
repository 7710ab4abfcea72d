"""Components as plain data, for configurations and saved controllers."""

import copy
import dataclasses
import enum
import json
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import NamesPredictor
from framework._components.protocols import Identifier, Predictor, Solver
from framework._registry.components import create, label_of, lookup, name_of
from framework._registry.hooks import KINDS
from framework._registry.option_checks import accepts, default_of, option_fields, values_if_missing

T = TypeVar("T")

# The key that says which component a section describes. No option can be called this by accident.
NAME = "_name_"

_PARTS: dict[str, type] = {"solver": Solver, "predictor": Predictor, "identifier": Identifier}


def parts_of(cls: type) -> list[str]:
    """The options that hold another component: those named and annotated as that kind."""
    return [kind for kind, contract in _PARTS.items() if accepts(cls, kind, contract)]


def describe(kind: str, component: object) -> dict[str, Any]:
    """The component's name and every option, as data that JSON and YAML can hold."""
    description = {NAME: label_of(kind, component), **options_of(component)}
    for part in parts_of(type(component)):
        value = getattr(component, part)
        if value is not None and not isinstance(value, str):
            description[part] = describe(part, value)
    return description


def described(**components: object) -> dict[str, Any]:
    """A section for each component, and for each that the controller holds."""
    sections = {kind: describe(kind, each) for kind, each in components.items() if each is not None}
    for kind in parts_of(type(components["controller"])):
        if (part := sections["controller"].pop(kind)) is not None:
            sections[kind] = part
    return sections


def label_with_parts(controller: object) -> str:
    """Return a name such as "tpc with osqp". A part that is left on ``auto`` is not named."""
    label = label_of("controller", controller)
    for kind in parts_of(type(controller)):
        if kind != "identifier" and (part := getattr(controller, kind)) is not None:
            name = part if isinstance(part, str) else label_of(kind, part)
            label += "" if name == "auto" else f" with {name}"
    return label


def fresh_copy(component: T) -> T:
    """A component with the same options, whose fitting leaves the original as it is."""
    if dataclasses.is_dataclass(component) and not isinstance(component, type):
        return dataclasses.replace(component)
    return copy.deepcopy(component)


def rebuild(kind: str, description: Mapping[str, Any]) -> Any:
    """Build the component that ``describe`` described, in this release or an earlier one."""
    options = {
        name: rebuild(name, value) if isinstance(value, Mapping) and NAME in value else value
        for name, value in description.items()
        if name != NAME
    }
    name = description[NAME]
    return create(kind, name, **values_if_missing(lookup(kind, name)) | options)


def options_of(instance: object) -> dict[str, Any]:
    if not dataclasses.is_dataclass(instance):
        return {}
    return {name: plain(getattr(instance, name)) for name in option_fields(type(instance))}


def options_set(controller: object) -> dict[str, Any]:
    """Those that are not at their defaults, without the components that it holds."""
    cls, options = type(controller), options_of(controller)
    own = (name for name in options if name not in parts_of(cls))
    return {k: options[k] for k in own if options[k] != plain(default_of(option_fields(cls)[k]))}


def plain(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return options_of(value) if dataclasses.is_dataclass(value) else str(value)


def flat_options(configuration: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Options under the names that they have on the command line."""
    flat: dict[str, str] = {}
    for name, value in configuration.items():
        if isinstance(value, Mapping):
            flat |= flat_options(value, f"{prefix}{name}.")
        else:
            key = prefix.rstrip(".") if name == NAME else f"{prefix}{name}"
            flat[key] = value if isinstance(value, str) else json.dumps(value)
    return flat


def is_plain(value: Any) -> bool:
    """Return whether ``plain`` loses nothing of it, and its classes are those of plugins."""
    if isinstance(value, Mapping | list | tuple):
        return all(map(is_plain, value.values() if isinstance(value, Mapping) else value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        is_known = type(value).__module__.startswith("framework.") or any(
            name_of(kind, value) for kind in KINDS
        )
        return is_known and is_plain([getattr(value, x) for x in option_fields(type(value))])
    return value is None or isinstance(
        value, int | float | str | enum.Enum | np.ndarray | np.generic
    )


def uses_predictor(controller: object, predictor: object) -> bool:
    """Return whether the predictor's fit says anything of this controller."""
    parts = parts_of(type(controller))
    if "predictor" in parts or "identifier" in parts:
        return "predictor" in parts
    named = controller.predicts_with if supports(controller, NamesPredictor) else None
    return named == label_of("predictor", predictor)

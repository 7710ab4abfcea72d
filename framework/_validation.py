"""Reading a dataclass's options, and checking values against their annotations."""

import dataclasses
import functools
import reprlib
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic

from framework._errors import Error, unknown


def option_fields(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def default_of(field: dataclasses.Field[Any]) -> Any:
    """The field's default, or ``dataclasses.MISSING`` when the user has to give a value."""
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return field.default


@functools.cache
def annotations(cls: type) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls, include_extras=True)
    except NameError:
        # A type imported only for the type checker leaves the class unchecked but usable.
        return {}


def construct(cls: type, options: Mapping[str, Any], label: str) -> Any:
    """Build any dataclass from checked options. ``label`` names it in errors."""
    fields = option_fields(cls)
    for name in options:
        if name not in fields:
            raise unknown("option", name, fields, where=f" of {label}")
    for name, field in fields.items():
        if name not in options and default_of(field) is dataclasses.MISSING:
            raise Error(f"{label} needs a value for its option '{name}'.")
    checked = {name: validate_option(cls, name, value, label) for name, value in options.items()}
    try:
        return cls(**checked)
    except (Error, ValueError) as error:
        raise Error(f"{label}: {error}") from error


def validate_option(cls: type, name: str, value: Any, label: str | None = None) -> Any:
    """The value as the annotated type, or an error that says what the option accepts."""
    annotation = annotations(cls).get(name, Any)
    if annotation is Any or (value is None and option_fields(cls)[name].default is None):
        return value
    if _mentions(annotation, np.ndarray):
        return np.array(value, dtype=float) if isinstance(value, list) else value
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    try:
        checked = _adapter(cls, name).validate_python(plain)
        if not isinstance(plain, bool) or isinstance(checked, bool):
            return checked
        problem = "it should be a number, not true or false"
    except pydantic.ValidationError as error:
        problem = _explain(error)
    raise Error(f"{label or cls.__name__} cannot take {name}={reprlib.repr(plain)}: {problem}.")


def accepts(cls: type, name: str, kind: type) -> bool:
    """Whether the option ``name`` is annotated as taking a ``kind``."""
    return name in option_fields(cls) and _mentions(annotations(cls).get(name), kind)


def _mentions(annotation: Any, kind: type) -> bool:
    if kind in (annotation, typing.get_origin(annotation)):
        return True
    return any(_mentions(argument, kind) for argument in typing.get_args(annotation))


@functools.cache
def _adapter(cls: type, name: str) -> pydantic.TypeAdapter[Any]:
    annotation = annotations(cls)[name]
    try:
        config = pydantic.ConfigDict(arbitrary_types_allowed=True)
        return pydantic.TypeAdapter(annotation, config=config)
    except pydantic.PydanticUserError:
        # Dataclasses and models bring their own configuration and refuse another.
        return pydantic.TypeAdapter(annotation)


def _explain(error: pydantic.ValidationError) -> str:
    # A union fails once per member. The member whose type matched has the telling complaint.
    found = error.errors()
    telling = [each for each in found if not each["type"].endswith("_type")] or found
    complaints = dict.fromkeys(each["msg"].removeprefix("Input should be ") for each in telling)
    text = " or ".join(complaints)
    if telling[0]["msg"].startswith("Input should be "):
        return f"it should be {text}"
    return text[0].lower() + text[1:]

"""Reading a dataclass's options, and checking values against their annotations."""

import dataclasses
import enum
import functools
import reprlib
import types
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic

from framework._errors import Error, unknown
from framework._messages import Message


def option_fields(cls: type) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(cls) if field.init}


def default_of(field: dataclasses.Field[Any]) -> Any:
    """The field's default, or ``dataclasses.MISSING`` when the user has to give a value."""
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return field.default


def values_if_missing(cls: type, config_format: int = 1) -> dict[str, Any]:
    """Return what each option means in a stored file that was written before the option existed.

    A field states this in ``metadata["if_missing"]``. It is the value that gives the behaviour of
    that time, whatever the default and the plant's suggestion are today. Options that existed in
    this ``config_format`` are left out: ``metadata["since"]`` is the first that had it, or else 2.
    """
    return {
        name: field.metadata["if_missing"]
        for name, field in option_fields(cls).items()
        if "if_missing" in field.metadata and field.metadata.get("since", 2) > config_format
    }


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
        raise Error(Message(f"{label}: ", error)) from error


def validate_option(cls: type, name: str, value: Any, label: str | None = None) -> Any:
    """The value as the annotated type, or an error that says what the option accepts."""
    annotation = annotations(cls).get(name, Any)
    if annotation is Any or (value is None and option_fields(cls)[name].default is None):
        return value
    for kind in _types_in(annotation):
        if kind is np.ndarray:
            return np.array(value, dtype=float) if isinstance(value, list) else value
        # Hydra's users give an enumeration's member by name; pydantic knows it by value.
        if isinstance(kind, enum.EnumType) and isinstance(value, str) and value in kind.__members__:
            return kind.__members__[value]
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    try:
        (checked,) = _adapter(cls, name).validate_python((plain,))
        if not isinstance(plain, bool) or isinstance(checked, bool):
            return checked
        problem = "it should be a number, not true or false"
    except pydantic.ValidationError as error:
        problem = _explain(error)
    raise Error(f"{label or cls.__name__} cannot take {name}={reprlib.repr(plain)}: {problem}.")


def accepts(cls: type, name: str, kind: type) -> bool:
    """Whether ``cls`` is a dataclass whose option ``name`` is annotated as taking a ``kind``."""
    is_option = dataclasses.is_dataclass(cls) and name in option_fields(cls)
    return is_option and kind in _types_in(annotations(cls).get(name))


def _types_in(annotation: Any) -> list[Any]:
    nested = [each for argument in typing.get_args(annotation) for each in _types_in(argument)]
    return [typing.get_origin(annotation) or annotation, *nested]


@functools.cache
def _adapter(cls: type, name: str) -> pydantic.TypeAdapter[Any]:
    config = pydantic.ConfigDict(
        arbitrary_types_allowed=True, coerce_numbers_to_str=True, extra="forbid"
    )
    # In a tuple, because pydantic takes no configuration for a dataclass that stands alone.
    wrapped: Any = types.GenericAlias(tuple, annotations(cls)[name])
    try:
        return pydantic.TypeAdapter(wrapped, config=config)
    except Exception:  # A type that cannot be checked at run time, such as a plain protocol.
        return pydantic.TypeAdapter(tuple[Any])


def _explain(error: pydantic.ValidationError) -> str:
    # A union fails once per member. The member whose type matched has the telling complaint.
    found = error.errors()
    telling = [each for each in found if not each["type"].endswith("_type")] or found
    complaints = dict.fromkeys(each["msg"].removeprefix("Input should be ") for each in telling)
    text = " or ".join(complaints)
    if telling[0]["msg"].startswith("Input should be "):
        return f"it should be {text}"
    return text[0].lower() + text[1:]

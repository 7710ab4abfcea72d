"""What a component's class says of itself. The listing and the options reference both show this."""

import ast
import dataclasses
import functools
import inspect
import itertools
import json
import textwrap
import typing
from typing import Any, NamedTuple

from framework._components.description import parts_of, plain
from framework._registry.option_checks import annotations, default_of, option_fields


class Option(NamedTuple):
    name: str
    default: str
    meaning: str
    per_channel: bool


def summary_of(cls: type) -> str:
    """The first line of the class's docstring."""
    first = inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]
    # A dataclass without a docstring is given its signature as one.
    return "" if first.startswith(f"{cls.__name__}(") else first


def options_in(cls: type) -> list[Option]:
    meanings = {
        name: text for base in cls.__mro__[::-1] for name, text in _docstrings(base).items()
    }
    options = []
    for name, field in option_fields(cls).items():
        annotation, meaning = annotations(cls).get(name), meanings.get(name, "")
        if name in parts_of(cls):
            meaning += f" On the command line, choose it with `{name}=`."
        if typing.get_origin(annotation) is typing.Literal:
            meaning += f" One of {', '.join(f'`{each}`' for each in typing.get_args(annotation))}."
        value = default_of(field)
        default = json.dumps(plain(value), separators=(",", ":")).strip('"')
        default = "required" if value is dataclasses.MISSING else default
        options.append(Option(name, default, meaning.strip(), _is_per_channel(annotation)))
    return options


def _is_per_channel(annotation: Any) -> bool:
    members = [each for each in typing.get_args(annotation) if each is not type(None)]
    either = typing.get_origin(annotation) is not dict and len(members) == 2
    return either and typing.get_origin(members[1]) is list


@functools.cache
def _docstrings(cls: type) -> dict[str, str]:
    """The string below each field. Python keeps these only in the source."""
    try:
        body = ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]
    except (OSError, TypeError, SyntaxError):
        return {}
    found = {}
    for pair in itertools.pairwise(getattr(body, "body", [])):
        match pair:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = " ".join(text.split())
    return found

"""Building a component by name, with the type that its kind has."""

from typing import Any, Literal, overload

from framework._components.protocols import (
    Controller,
    Excitation,
    Identifier,
    Plant,
    Predictor,
    Solver,
)
from framework._experiment.experiment import Task
from framework._experiment.run import Metric
from framework._registry import components


@overload
def create(kind: Literal["plant"], name: str, /, **options: Any) -> Plant: ...
@overload
def create(kind: Literal["excitation"], name: str, /, **options: Any) -> Excitation: ...
@overload
def create(kind: Literal["predictor"], name: str, /, **options: Any) -> Predictor: ...
@overload
def create(kind: Literal["identifier"], name: str, /, **options: Any) -> Identifier: ...
@overload
def create(kind: Literal["controller"], name: str, /, **options: Any) -> Controller: ...
@overload
def create(kind: Literal["solver"], name: str, /, **options: Any) -> Solver: ...
@overload
def create(kind: Literal["metric"], name: str, /, **options: Any) -> Metric: ...
@overload
def create(kind: Literal["task"], name: str, /, **options: Any) -> Task: ...
@overload
def create(kind: str, name: str, /, **options: Any) -> Any: ...
def create(kind: str, name: str, /, **options: Any) -> Any:
    """Build the installed component ``name`` of a ``kind``, such as "plant" or "controller".

    An unknown kind, name or option, or a value out of range, raises ``Error`` with the choices.
    """
    return components.create(kind, name, **options)

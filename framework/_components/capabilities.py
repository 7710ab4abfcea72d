"""Asking whether a component has an optional capability."""

import functools
import inspect
import numbers
import typing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from typing_extensions import TypeIs, get_protocol_members

from framework._registry.components import create, installed

T = TypeVar("T")

_ABSENT = object()


def supports(component: object, capability: Callable[..., T]) -> TypeIs[T]:
    """Return whether a component has everything that a protocol of ``framework.contracts`` lists.

    A method must be callable and an attribute must have the protocol's type, so an option that
    merely shares a name, such as ``start: float``, does not count. A type checker learns the
    answer too.

    Args:
        component: A built component, or its class.
        capability: The protocol.

    Example:
        >>> import framework
        >>> from framework.contracts import Bumpless, supports
        >>> supports(framework.create("controller", "arx"), Bumpless)
        True
    """
    return all(has_member(component, capability, name) for name in members_of(capability))


def installed_with(kind: str, capability: Callable[..., T]) -> Iterator[T]:
    """Build each installed component of this kind that has the capability, with its defaults."""
    return (create(kind, k) for k, v in installed()[kind].items() if supports(v.cls, capability))


@functools.cache
def members_of(capability: Any) -> frozenset[str]:
    return get_protocol_members(capability)


def is_method(capability: Any, name: str) -> bool:
    return inspect.isfunction(getattr(capability, name))


def has_member(component: object, capability: Any, name: str) -> bool:
    value = getattr(component, name, _ABSENT)
    if value is _ABSENT:
        return False
    if is_method(capability, name):
        return callable(value) and _takes_keywords(value, getattr(capability, name))
    # On a class, a property has no value yet.
    return isinstance(value, property) or _has_type(value, _type_of(capability, name))


def _takes_keywords(method: Callable[..., Any], declared: Callable[..., Any]) -> bool:
    wanted = _keywords_of(declared)
    try:
        return not wanted or wanted <= inspect.signature(method).parameters.keys()
    except ValueError:  # A compiled method may not tell its parameters.
        return False


@functools.cache
def _keywords_of(declared: Callable[..., Any]) -> frozenset[str]:
    """A keyword-only parameter is how a protocol asks more of a method that all components have."""
    parameters = inspect.signature(declared).parameters.values()
    return frozenset(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)


@functools.cache
def _type_of(capability: Any, name: str) -> Any:
    annotation = typing.get_type_hints(getattr(capability, name).fget)["return"]
    return typing.get_origin(annotation) or annotation


def _has_type(value: object, wanted: Any) -> bool:
    if wanted is bool:
        return isinstance(value, numbers.Integral | np.bool_)
    if wanted is int:
        return isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return not callable(value) if wanted is Any else isinstance(value, wanted)

"""Finding the installed components, and building them by name."""

import dataclasses
import functools
import re
import warnings
from importlib import metadata
from typing import Any, Literal, NamedTuple, overload

import pluggy

from framework import _hooks
from framework._contracts import Controller, Excitation, Metric, Plant, Predictor, Solver, Task
from framework._errors import Error, unknown
from framework._hooks import KINDS
from framework._validation import construct


class Entry(NamedTuple):
    cls: type
    owner: str


@functools.cache
def installed() -> dict[str, dict[str, Entry]]:
    """Every component by kind and name. Built on first use, so also in a sweep's workers."""
    registry: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
    for point in sorted(metadata.entry_points(group=_hooks.PROJECT), key=_owner):
        owner = _owner(point)
        try:
            offers = _offers(point.load(), owner)
        except (Exception, SystemExit) as error:
            message = f"Skipped the plugin {owner}: {type(error).__name__}: {error}"
            warnings.warn(message, stacklevel=2)
            continue
        for kind, name, cls in offers:
            holder = registry[kind].setdefault(name, Entry(cls, owner))
            if holder.cls is not cls:
                raise Error(
                    f"Two plugins offer the {kind} '{name}': {holder.owner} and {owner}. "
                    "Rename one of the components, or uninstall one of the plugins."
                )
    return {kind: dict(sorted(entries.items())) for kind, entries in registry.items()}


def lookup(kind: str, name: str) -> type:
    if kind not in KINDS:
        raise unknown("kind of component", kind, KINDS)
    entries = installed()[kind]
    if not isinstance(name, str) or name not in entries:
        raise unknown(kind, name, entries)
    return entries[name].cls


def name_of(kind: str, component: object) -> str | None:
    """The name under which the component's class is installed, if it is."""
    names = (name for name, entry in installed()[kind].items() if entry.cls is type(component))
    return next(names, None)


def label_of(kind: str, component: object) -> str:
    """The name under which the component is installed, or else the name of its class."""
    return name_of(kind, component) or type(component).__name__


@overload
def create(kind: Literal["plant"], name: str, /, **options: Any) -> Plant: ...
@overload
def create(kind: Literal["excitation"], name: str, /, **options: Any) -> Excitation: ...
@overload
def create(kind: Literal["predictor"], name: str, /, **options: Any) -> Predictor: ...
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
    return construct(lookup(kind, name), options, f"{kind} '{name}'")


def _owner(point: metadata.EntryPoint) -> str:
    package = f"{point.module}, from {point.dist.name}" if point.dist else point.module
    return f"'{point.name}' ({package})"


def _offers(plugin: object, owner: str) -> list[tuple[str, str, type]]:
    # A manager for each plugin, so that every answer and every failure has one owner.
    manager = pluggy.PluginManager(_hooks.PROJECT)
    manager.add_hookspecs(_hooks)
    manager.register(plugin, owner)
    manager.check_pending()
    offers = [
        (kind, name, cls)
        for kind in KINDS
        for answer in getattr(manager.hook, f"ddc_{kind}s")()
        for name, cls in answer.items()
    ]
    for kind, name, cls in offers:
        if not re.fullmatch(r"\w[\w-]*", name):
            raise Error(f"the {kind} name '{name}' may hold only letters, digits, _ and -")
        if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
            raise Error(f"the {kind} '{name}' must be a dataclass, but is {cls!r}")
        if lacking := [method for method in KINDS[kind] if not hasattr(cls, method)]:
            raise Error(f"the {kind} '{name}' has no method {', '.join(lacking)}")
    return offers

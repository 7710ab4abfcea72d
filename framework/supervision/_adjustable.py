"""Noticing the options that are assigned to a controller after its fit."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from framework._registry.option_checks import option_fields, validate_option
from framework.options import Component

# Assigning one of these to a controller that lacks it must not pass in silence either.
_LIMITS = frozenset(("u_min", "u_max", "du_max", "y_min", "y_max", "u_target"))


@dataclass(kw_only=True)
class Adjustable(Component):
    """A ``step`` starts with ``adopt_assignments``, which costs next to nothing without any."""

    adjustable: ClassVar[tuple[str, ...]] = ()
    """The options that ``adjust`` puts into effect without a new fit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._in_effect: dict[str, Any] = {}
        self._as_fitted: dict[str, Any] = {}
        self._is_assigned, self._lists, self._lists_before = False, list[Any](), list[Any]()

    def __setattr__(self, name: str, value: Any) -> None:
        own = self.__dict__
        if name in own.get("_in_effect", ()):
            # A value that is refused here leaves the controller running on the old one.
            value = validate_option(type(self), name, value) if name in self.adjustable else value
            own["_is_assigned"] = True
        object.__setattr__(self, name, value)

    def adjust(self) -> None:
        """Put the ``adjustable`` options into effect, or raise an error and change nothing."""

    def adopt_assignments(self, warn: bool = True) -> None:
        """Call ``adjust`` if an option has changed, and ``warn`` of any that needs a new fit."""
        if not self._is_assigned and self._lists == self._lists_before:
            return
        before = self._in_effect
        changed = [name for name, old in before.items() if _differ(getattr(self, name, None), old)]
        for name in (adjusted := [each for each in changed if each in self.adjustable]):
            setattr(self, name, getattr(self, name))
        if adjusted:
            self.adjust()
        self._note_options()
        for name in (each for each in changed if each not in adjusted):
            if not warn:
                self._in_effect[name], self._is_assigned = before[name], True
            elif name in option_fields(type(self)):
                warnings.warn(f"The new {name} needs a new fit to take effect.", stacklevel=3)
            else:
                warnings.warn(f"This controller has no {name}, so it is ignored.", stacklevel=3)

    @contextlib.contextmanager
    def as_fitted(self) -> Iterator[None]:
        """Meanwhile, every option that needs a new fit has the value of the last one."""
        # A warning that is still due must outlast this.
        watch = "_in_effect", "_is_assigned", "_lists", "_lists_before"
        present = {name: getattr(self, name) for name in (*self._as_fitted, *watch)}
        vars(self).update(self._as_fitted)
        try:
            yield
        finally:
            vars(self).update(present)

    def _watch_options(self) -> None:
        """Take the options to be in effect as they are."""
        self._note_options()
        fixed = option_fields(type(self)).keys() - self.adjustable
        self._as_fitted = {name: self._in_effect[name] for name in fixed}

    def _note_options(self) -> None:
        """A list may later be changed in place, so it is copied."""
        values = {
            name: getattr(self, name, None) for name in (*option_fields(type(self)), *_LIMITS)
        }
        self._in_effect = {
            k: each.copy() if type(each) is list else each for k, each in values.items()
        }
        self._lists = [each for each in values.values() if type(each) is list]
        self._is_assigned, self._lists_before = False, [each.copy() for each in self._lists]


def _differ(one: object, other: object) -> bool:
    """By their text, since NaN is not equal to itself, and arrays have no single answer."""
    return one is not other and repr(one) != repr(other)

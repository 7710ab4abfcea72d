"""What a page is made of."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone: TypeAlias = Literal["plain", "good", "doubtful", "bad"]


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[str] = ()
    """As in a report's summary."""
    figures: Sequence[str] = ()
    """The names of the report's figures that follow the lines."""
    charts: Mapping[str, Figure] = field(default_factory=dict)
    """Figures that only the page has, by what they show. They stand side by side if they fit."""
    tone: Tone = "plain"
    is_folded: bool = False


@dataclass(frozen=True)
class Stop:
    """One position of a slider."""

    options: Mapping[str, str]
    """By controller, the words of the command that give it."""
    sections: Sequence[Section]


@dataclass(frozen=True)
class Slider:
    """From the most robust design to the fastest."""

    stops: Sequence[Stop]
    chosen: int
    """The position of the design that was made."""


@dataclass(frozen=True)
class Layout:
    title: str
    parts: Sequence[Section | Slider]


@dataclass(frozen=True)
class Origin:
    """How a run was made."""

    commands: Sequence[str] = ()
    options: str = ""
    files: Sequence[str] = ()

"""What a page is made of."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from framework._messages import Setting


@dataclass(frozen=True)
class Section:
    """A heading of a page, and what stands under it."""

    title: str
    lines: Sequence[str] = ()
    """As in a report's summary."""
    figures: Sequence[str] = ()
    """The names of the report's figures that follow the lines."""
    charts: Mapping[str, Figure] = field(default_factory=dict)
    """Figures that only the page has, by what they show. They stand side by side if they fit."""
    tone: Literal["plain", "good", "doubtful", "bad"] = "plain"
    is_folded: bool = False
    hidden: Sequence[Section] = ()
    """What its lines warn against. The reader must unfold these sections."""


@dataclass(frozen=True)
class Stop:
    """One position of a slider."""

    options: Mapping[str, str]
    """By controller, a message with all the settings that give it."""
    sections: Sequence[Section]


@dataclass(frozen=True)
class Slider:
    """From the most robust design to the fastest."""

    stops: Sequence[Stop]
    chosen: int
    """The position of the design that was made."""


@dataclass(frozen=True)
class Layout:
    """The order of report.html, for ``Report.arranged``."""

    title: str
    parts: Sequence[Section | Slider]

    def with_lines(self, change: Callable[[Sequence[str]], Iterable[str]]) -> Layout:
        """Return the same page with other lines in each section."""

        def section(each: Section) -> Section:
            hidden = list(map(section, each.hidden))
            return replace(each, lines=list(change(each.lines)), hidden=hidden)

        def stop(each: Stop) -> Stop:
            options = zip(each.options, change(list(each.options.values())), strict=True)
            return Stop(dict(options), list(map(section, each.sections)))

        parts = [
            section(it) if isinstance(it, Section) else Slider(list(map(stop, it.stops)), it.chosen)
            for it in self.parts
        ]
        return Layout(self.title, parts)


@dataclass(frozen=True)
class Origin:
    """How a run was made."""

    commands: Sequence[str] = ()
    options: str = ""
    files: Sequence[str] = ()
    varied: Callable[[Sequence[Setting]], Sequence[str]] | None = None
    """What gives its command with these settings of the controller."""

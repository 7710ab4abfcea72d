"""What a task hands back. The command line turns it into files and an MLflow run."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import ArrayLike

from framework._components.capabilities import supports
from framework._components.protocols import Controller

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(kw_only=True)
class Report:
    """The results of a task."""

    metrics: Mapping[str, float]
    """Written to metrics.json."""
    summary: Sequence[str] = ()
    """Lines for the terminal."""
    tables: Mapping[str, Mapping[str, ArrayLike]] = field(default_factory=dict)
    """Columns by heading, for each <name>.csv."""
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    """What draws each <name>.png. Drawing comes last, so a failure there loses no numbers."""
    texts: Mapping[str, str] = field(default_factory=dict)
    """Further files, by their whole names."""
    signals: Mapping[str, ArrayLike] = field(default_factory=dict)
    """One value per sample, for MLflow's charts."""
    controller: Controller | None = None
    """Written to controller.npz, if it can be saved."""
    identification: Any = None
    """The ``framework.identification.Identification`` of a log, for use from Python."""

    def __str__(self) -> str:
        return "\n".join(self.summary)

    def _repr_html_(self) -> str:
        """In a notebook: the summary, and the figures."""
        parts = [f"<pre>{html.escape(str(self))}</pre>"]
        for name, draw in self.figures.items():
            draw().savefig(picture := io.BytesIO(), format="png", dpi=90)
            data = base64.b64encode(picture.getvalue()).decode()
            parts.append(f'<img alt="{html.escape(name)}" src="data:image/png;base64,{data}">')
        return "".join(parts)


class ReportsFit(Protocol):
    """A controller that describes what it learned."""

    def fit_report(self) -> Report:
        """Return lines, metrics, tables, figures and files, which the task adds to its own."""


def fit_report_of(controller: Controller) -> Report:
    return controller.fit_report() if supports(controller, ReportsFit) else Report(metrics={})

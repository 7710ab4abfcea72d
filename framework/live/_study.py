"""What a task gets in place of an experiment when it works on a plant through a link."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from framework._components.extras import HasHomePlant
from framework._components.protocols import Plant
from framework._experiment.report import Report
from framework.live._link import Link


def _new_folder() -> Path:
    return Path("outputs", datetime.datetime.now().strftime("%Y-%m-%d/%H-%M-%S-%f"))


@dataclass(kw_only=True)
class LiveStudy:
    """The link that the command chose. It is not connected yet."""

    link: Link
    duration: float | None = None
    """The length of the run in seconds, if the user set it."""
    folder: Path = field(default_factory=_new_folder)
    """Where the task writes its log as it goes. From Python, it may not exist yet."""


class LiveTask(Protocol):
    """What the command does on a plant. A sweep and `repeat` give it only a simulated link."""

    def run_live(self, study: LiveStudy) -> Report:
        """Return the results, which the command prints, writes and logs."""


class SimulatesPlant(HasHomePlant, Protocol):
    """A link to one of the workbench's plants, which the command's `plant` chooses."""

    def simulate(self, plant: Plant, seed: int, /) -> None:
        """Take this plant. The seed is for its noise."""

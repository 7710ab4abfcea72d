"""What a task gets in place of an experiment when the data come from a log."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from framework._components.protocols import Controller, Predictor
from framework._data.logs.log import Log, log_from, read_log
from framework._data.logs.options import Data
from framework._data.recording import Recording
from framework._experiment.report import Report


@dataclass(frozen=True, kw_only=True)
class LogStudy:
    """A user's log, and the components that the command chose. None of them is fitted yet.

    The log is read when ``recordings``, ``notes`` or ``source`` is first asked for.
    """

    data: Data
    """The ``data`` options, such as ``data.path``."""
    controller: Controller
    predictor: Predictor
    """The controller's own predictor, or the one that the user chose, or else the baseline."""
    baseline_predictor: Predictor
    """The default predictor, for comparison."""
    reference: Mapping[str, Any]
    """The ``reference`` options that the user set."""
    duration: float | None
    """The length of a simulation in seconds, if the user set it."""
    _in_memory: Sequence[Any] = field(default=(), repr=False, compare=False)
    """The DataFrames or recordings that were given in place of ``data.path``."""

    @property
    def source(self) -> str:
        """Where the data came from, for a heading: the files, "a DataFrame" or "a Recording"."""
        return self._log.source

    @property
    def recordings(self) -> list[Recording]:
        """The log's unbroken segments, in order."""
        return list(self._log.recordings)

    @property
    def notes(self) -> list[str]:
        """Sentences that say what the reader left out, shifted or assumed. Show them."""
        return list(self._log.notes)

    @functools.cached_property
    def _log(self) -> Log:
        if self._has_recordings:
            return log_from(self._in_memory, self.data.shift)
        return read_log(self._in_memory or self.data.path, self.data)

    @property
    def _has_recordings(self) -> bool:
        return any(isinstance(each, Recording) for each in self._in_memory)


def log_of(study: LogStudy) -> Log:
    """Return all that the reader found out, which is more than a plugin is promised."""
    return study._log


class LogTask(Protocol):
    """What the command does with a log. A task with ``run`` too also works on an experiment."""

    def run_on(self, study: LogStudy) -> Report:
        """Return the results, which the command prints, writes and logs."""

"""What a task gets in place of an experiment when the data come from a log."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from framework import reporting
from framework._components.protocols import Controller, Identifier, Predictor
from framework._data.logs.description import about_the_sample_time, size_of
from framework._data.logs.log import Log, log_from, read_log
from framework._data.logs.options import Data
from framework._data.recording import Recording
from framework._experiment.report import Report
from framework._interface import Interface


@dataclass(frozen=True)
class Rivals:
    """Controllers to set beside a design."""

    controllers: Mapping[str, tuple[str, Mapping[str, Any]]] = field(default_factory=dict)
    """By what a report calls it, the name and the options of each."""
    shared: Sequence[str] = ()
    """The options that a rival takes from the design, where both have them."""
    of_an_axis: Mapping[str, tuple[str, Mapping[str, Any]]] | None = None
    """Those that take their place where the plant is an axis that moves freely."""
    of_several_loops: Mapping[str, tuple[str, Mapping[str, Any]]] = field(default_factory=dict)
    """Those for a plant with several outputs and as many inputs."""


@dataclass(frozen=True, kw_only=True)
class LogStudy:
    """A user's log, and the components that the command chose. None of them is fitted yet.

    The log is read when something of it is first asked for.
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
    identifier: Identifier | None = None
    """The identifier that the user chose, or else the default one."""
    _in_memory: Sequence[Any] = field(default=(), repr=False, compare=False)
    """The DataFrames or recordings that were given in place of ``data.path``."""
    _interface: Interface = field(default_factory=Interface, repr=False, compare=False)
    """How the task was called, which decides the words of a remedy."""
    _needs_inputs: bool = field(default=True, repr=False)
    _rivals: Rivals = field(default_factory=Rivals, repr=False)

    @property
    def rivals(self) -> Rivals:
        """The controllers that the configuration sets beside a design."""
        return self._rivals

    @property
    def has_log(self) -> bool:
        """Whether a log was given. Only a task whose traits say so is run without one."""
        return bool(self.data.path or self._in_memory)

    @functools.cached_property
    def log(self) -> Log:
        """The recordings, with all that the reader found out."""
        if self._interface.has_recordings:
            log = log_from(self._in_memory, self.data.shift)
        else:
            log = read_log(self._in_memory or self.data.path, self.data, self._needs_inputs)
        return replace(log, notes=[self.worded(note) for note in log.notes])

    @property
    def source(self) -> str:
        """Where the data came from, for a heading: the files, "a DataFrame" or "a Recording"."""
        return self.log.source

    @property
    def recordings(self) -> list[Recording]:
        """The log's unbroken segments, in order."""
        return list(self.log.recordings)

    @property
    def notes(self) -> list[str]:
        """Sentences that say what the reader left out, shifted or assumed. Show them."""
        return list(self.log.notes)

    def data_lines(self) -> list[str]:
        """Return lines for a summary: the log's size, where its sample time is from, the notes."""
        clock = map(self.worded, about_the_sample_time(self.log, self.data))
        return [size_of(self.log), *reporting.listed([*clock, *self.log.notes])]

    @property
    def from_python(self) -> bool:
        """Whether the task was called by ``framework.run``, so that there is no run folder."""
        return self._interface.from_python

    def text_of(self, summary: Sequence[str]) -> str:
        """Return a summary as the terminal shows it."""
        return "\n".join([*self._interface.lines(summary), ""])

    def worded(self, text: str) -> str:
        """Return a message with its settings as this user would type them.

        That is done for a report's summary and findings, and for errors and warnings. The text of a
        file needs this.
        """
        return self._interface.worded(text)


class MayReadOutputsAlone(Protocol):
    """A task that can use a log without inputs, such as that of a ringdown."""

    @property
    def reads_outputs_alone(self) -> bool:
        """True if it can. Without ``data.inputs``, u is then one channel that is always zero."""


class LogTask(Protocol):
    """What the command does with a log. A task with ``run`` too also works on an experiment."""

    def run_on(self, study: LogStudy) -> Report:
        """Return the results, which the command prints, writes and logs."""

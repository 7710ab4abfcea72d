"""A workbench for data-driven control.

The public interface is ``__all__`` here and in ``framework.arrays``, ``framework.hankel`` and
``framework.options``. Modules whose names start with an underscore may change in any release.
"""

from framework._channels import Channel
from framework._contracts import (
    Controller,
    Excitation,
    Metric,
    Plant,
    Predictor,
    Solver,
    Task,
    Workspace,
)
from framework._errors import Diverged, Error
from framework._experiment import Defaults, Experiment
from framework._hooks import hookimpl
from framework._qp import QuadraticProgram, Solution
from framework._recording import Recording, as_recordings
from framework._reference import Reference
from framework._registry import create
from framework._report import Report
from framework._run import Run
from framework._storage import load, save

__all__ = [
    "Channel",
    "Controller",
    "Defaults",
    "Diverged",
    "Error",
    "Excitation",
    "Experiment",
    "Metric",
    "Plant",
    "Predictor",
    "QuadraticProgram",
    "Recording",
    "Reference",
    "Report",
    "Run",
    "Solution",
    "Solver",
    "Task",
    "Workspace",
    "as_recordings",
    "create",
    "hookimpl",
    "load",
    "save",
]

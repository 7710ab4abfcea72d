"""A workbench for data-driven control.

The public interface is ``__all__`` here and in the modules ``arrays``, ``channels``,
``deployment``, ``feedback``, ``hankel``, ``options``, ``reporting`` and ``testing``. Modules whose
names start with an underscore may change in any release.
"""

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
from framework._defaults import Defaults
from framework._errors import Diverged, Error
from framework._experiment import Experiment
from framework._export import export_c
from framework._hooks import hookimpl
from framework._linear_model import LinearModel
from framework._logs.log import read_recording
from framework._notebook import run
from framework._prediction import LinearPrediction
from framework._qp import QuadraticProgram, Solution
from framework._recording import Recording, as_recordings
from framework._reference import Reference
from framework._registry import create
from framework._report import Report
from framework._run import Run
from framework._storage import load, save
from framework.channels import Channel

__all__ = [
    "Channel",
    "Controller",
    "Defaults",
    "Diverged",
    "Error",
    "Excitation",
    "Experiment",
    "LinearModel",
    "LinearPrediction",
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
    "export_c",
    "hookimpl",
    "load",
    "read_recording",
    "run",
    "save",
]

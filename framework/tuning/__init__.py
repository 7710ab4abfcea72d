"""Tuning one loop from data. A rule gets running, gains, margins, a report and export from here."""

from framework.tuning._comparison import compare_gains
from framework.tuning._data import LoopData
from framework.tuning._design import LoopDesign
from framework.tuning._single_loop import SingleLoopController

__all__ = ["LoopData", "LoopDesign", "SingleLoopController", "compare_gains"]

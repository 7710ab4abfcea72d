"""The metrics that score every run."""

from framework._experiment.metrics import Accuracy, Effort, Health, Timing

__all__ = ["Accuracy", "Effort", "Health", "Timing"]

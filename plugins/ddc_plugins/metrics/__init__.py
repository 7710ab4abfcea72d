"""The scores that every run gets."""

import framework
from ddc_plugins.metrics._standard import Accuracy, Effort, Health, Timing

__all__ = ["Accuracy", "Effort", "Health", "Timing"]


@framework.hookimpl
def ddc_metrics() -> dict[str, type]:
    return {"accuracy": Accuracy, "effort": Effort, "health": Health, "timing": Timing}

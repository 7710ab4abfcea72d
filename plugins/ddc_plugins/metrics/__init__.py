"""Offers the core's standard metrics by name, so that `metric=` can set their options."""

import framework
from framework.metrics import Accuracy, Effort, Health, Timing

__all__ = ["Accuracy", "Effort", "Health", "Timing"]


@framework.hookimpl
def ddc_metrics() -> dict[str, type]:
    return {"accuracy": Accuracy, "effort": Effort, "health": Health, "timing": Timing}

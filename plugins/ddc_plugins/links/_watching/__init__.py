"""Warnings while a controller runs on a plant, and the review of the run afterwards."""

from ddc_plugins.links._watching.review import review
from ddc_plugins.links._watching.watch import Watch

__all__ = ["Watch", "review"]

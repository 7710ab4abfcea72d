"""Placeholder."""

from dataclasses import dataclass

from ddc_plugins.robust._pid import RobustPID


@dataclass(kw_only=True)
class CascadePID(RobustPID):
    """Placeholder."""

"""A cascade of two PIDs that tunes itself from one log."""

from ddc_plugins.robust._cascade._controller import CascadePID

__all__ = ["CascadePID"]

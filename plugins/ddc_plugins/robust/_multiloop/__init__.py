"""Several PIDs side by side, which are paired and tuned together from one log."""

from ddc_plugins.robust._multiloop._controller import MultiloopPID

__all__ = ["MultiloopPID"]

"""Running, saving and reporting PIDs that work together: several loops, cascades, feedforward."""

from ddc_plugins.robust._structure.controller import PidStructure

__all__ = ["PidStructure"]

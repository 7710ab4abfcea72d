"""Controllers that are tuned to a robustness target over the plausible models of a log."""

import framework
from ddc_plugins.robust._cascade import CascadePID
from ddc_plugins.robust._interaction import Interaction
from ddc_plugins.robust._mpc import RobustMPC
from ddc_plugins.robust._multiloop import MultiloopPID
from ddc_plugins.robust._pid import RobustPID
from ddc_plugins.robust._running_check import RunningController

__all__ = ["CascadePID", "MultiloopPID", "RobustMPC", "RobustPID"]


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {
        "robust_mpc": RobustMPC,
        "robust_pid": RobustPID,
        "multiloop_pid": MultiloopPID,
        "cascade_pid": CascadePID,
    }


@framework.hookimpl
def ddc_checks() -> dict[str, type]:
    return {"running_controller": RunningController, "interaction": Interaction}

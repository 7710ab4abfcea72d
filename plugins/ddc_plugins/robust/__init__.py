"""Controllers that are tuned to a robustness target over the plausible models of a log."""

import framework
from ddc_plugins.robust._mpc import RobustMPC
from ddc_plugins.robust._pid import RobustPID
from ddc_plugins.robust._running_check import RunningController

__all__ = ["RobustMPC", "RobustPID"]


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"robust_mpc": RobustMPC, "robust_pid": RobustPID}


@framework.hookimpl
def ddc_checks() -> dict[str, type]:
    return {"running_controller": RunningController}

"""Motion control: a servo that is tuned on a measured response, and axes to try it on."""

import framework
from ddc_plugins.servo._axis import ServoAxis
from ddc_plugins.servo._controller import Servo
from ddc_plugins.servo._task import AxisTrials

__all__ = ["AxisTrials", "Servo", "ServoAxis"]


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"servo": Servo}


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"servo_axis": ServoAxis}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"axis_trials": AxisTrials}

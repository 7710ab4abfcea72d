"""The other tunings of a loop, which the report of a robust PID sets beside its own."""

import contextlib
import math
import warnings
from collections.abc import Sequence

import framework
from ddc_plugins.robust._classical_rules import classical_rules
from ddc_plugins.robust._running_controller import running_controller
from framework import Message, Setting
from framework.contracts import HasPidLoops, supports
from framework.lti import Gains
from framework.tuning import LoopData


def rival_gains(
    data: LoopData, own: Gains, tuners: Sequence[str]
) -> tuple[dict[str, Gains], list[str]]:
    """Other tunings of the loop by name, and sentences on them."""
    found, first = data.identification, data.recordings[0]
    rivals, notes = classical_rules(found, derivative=bool(own.kd)), []
    if not rivals:
        notes.append("SIMC, lambda tuning and AMIGO need a model like a lag or an integrator.")
    loop = {"input": first.inputs[data.input].name, "output": first.outputs[data.output].name}
    recordings = [each.replace(d=None) for each in data.recordings]
    for name in tuners:
        with contextlib.suppress(framework.Error), warnings.catch_warnings():
            # The table shows how it does.
            warnings.simplefilter("ignore", UserWarning)
            tuner = framework.create("controller", name, **loop).fit(recordings)
            if supports(tuner, HasPidLoops) and (loops := tuner.pid_loops()):
                rivals[name] = loops[0].gains
        if name not in rivals:
            notes.append(f"{name} gives no controller for these data.")
    running = running_controller(data.recordings, data.input, data.output)
    # In open loop, the inverse of the plant may pass for a controller of the wrong sign.
    if running and running.kp * own.kp > 0:
        rivals["running"] = running
        notes.append("The column 'running' is the controller that was in charge during the log.")
        if math.isnan(running.b) and first.r is None:
            reference = Setting("data", "reference", placeholder="COLUMN")
            notes[-1] += Message(" Name the set point with ", reference, " to get its weight too.")
        elif math.isnan(running.b):
            notes[-1] += " The set point moves too little to tell its weight."
    elif first.r is not None:
        notes.append("The controller that was running cannot be told: no PID explains the input.")
    return rivals, notes

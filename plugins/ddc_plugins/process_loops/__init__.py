"""Process loops with a known truth, for measuring how well a design from a log holds."""

import framework
from ddc_plugins.process_loops._judge import Score, judge
from ddc_plugins.process_loops._plant import ProcessLoop
from ddc_plugins.process_loops._task import DesignTrials
from ddc_plugins.process_loops._trial import Trial, design_trial
from ddc_plugins.process_loops._vessel import JacketedVessel

__all__ = [
    "DesignTrials",
    "JacketedVessel",
    "ProcessLoop",
    "Score",
    "Trial",
    "design_trial",
    "judge",
]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"jacketed_vessel": JacketedVessel, "process_loop": ProcessLoop}


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"design_trials": DesignTrials}

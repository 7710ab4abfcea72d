"""Plants with several loops and a known truth, for measuring how well multi-loop designs hold."""

import framework
from ddc_plugins.multiloop._column import LVColumn
from ddc_plugins.multiloop._fractionator import Fractionator
from ddc_plugins.multiloop._quadruple_tank import QuadrupleTank
from ddc_plugins.multiloop._random import InteractingLoops
from ddc_plugins.multiloop._task import MultiloopTrials

__all__ = ["InteractingLoops", "LVColumn", "MultiloopTrials", "QuadrupleTank"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {
        "fractionator": Fractionator,
        "interacting_loops": InteractingLoops,
        "lv_column": LVColumn,
        "quadruple_tank": QuadrupleTank,
    }


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"multiloop_trials": MultiloopTrials}

"""Plants with several loops and a known truth, for measuring how well multi-loop designs hold."""

import framework
from ddc_plugins.multiloop._column import LVColumn
from ddc_plugins.multiloop._quadruple_tank import QuadrupleTank
from ddc_plugins.multiloop._random import InteractingLoops

__all__ = ["InteractingLoops", "LVColumn", "QuadrupleTank"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {
        "interacting_loops": InteractingLoops,
        "lv_column": LVColumn,
        "quadruple_tank": QuadrupleTank,
    }

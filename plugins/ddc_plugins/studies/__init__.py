"""Studies of a controller: simulations, comparisons, benchmarks, rankings and timings."""

import framework
from ddc_plugins.studies._benchmark.task import Benchmark
from ddc_plugins.studies._compare import Compare
from ddc_plugins.studies._follow import Follow
from ddc_plugins.studies._linearity import Linearity
from ddc_plugins.studies._no_control import NoControl
from ddc_plugins.studies._relative_cost import RelativeCost
from ddc_plugins.studies._relative_error import RelativeError
from ddc_plugins.studies._scenario.task import Scenario
from ddc_plugins.studies._simulate.task import Simulate
from ddc_plugins.studies._sweeps.report import Ranking
from ddc_plugins.studies._timing import Timing

__all__ = ["Benchmark", "Compare", "Follow", "Linearity", "RelativeCost", "RelativeError", "Timing"]


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {
        "benchmark": Benchmark,
        "compare": Compare,
        "follow": Follow,
        "linearity": Linearity,
        "relative_cost": RelativeCost,
        "scenario": Scenario,
        "simulate": Simulate,
        "timing": Timing,
    }


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"none": NoControl}


@framework.hookimpl
def ddc_metrics() -> dict[str, type]:
    return {"relative_error": RelativeError}


@framework.hookimpl
def ddc_sweep_reports() -> dict[str, type]:
    return {"ranking": Ranking}

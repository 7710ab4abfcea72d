"""Models of plants that are not linear over their log, and checks across the operating range."""

import framework
from ddc_plugins.nonlinear._crossing import Crossing
from ddc_plugins.nonlinear._identifier import NonlinearIdentifier
from ddc_plugins.nonlinear._range_check import OperatingRange

__all__: list[str] = []


@framework.hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"nonlinear": NonlinearIdentifier}


@framework.hookimpl
def ddc_checks() -> dict[str, type]:
    return {"operating_range": OperatingRange, "crossing": Crossing}

"""Models of plants that are not linear over their log, and checks across the operating range."""

import framework
from ddc_plugins.nonlinear._identifier import NonlinearIdentifier

__all__: list[str] = []


@framework.hookimpl
def ddc_identifiers() -> dict[str, type]:
    return {"nonlinear": NonlinearIdentifier}

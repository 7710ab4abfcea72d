"""Studies that go beyond one run: comparing controllers, testing linearity, and timing solvers."""

import framework
from ddc_plugins.studies._compare import Compare
from ddc_plugins.studies._linearity import Linearity
from ddc_plugins.studies._timing import Timing

__all__ = ["Compare", "Linearity", "Timing"]


@framework.hookimpl
def ddc_tasks() -> dict[str, type]:
    return {"compare": Compare, "linearity": Linearity, "timing": Timing}

"""A user's own model as a plant: matrices, polynomials or a python-control system."""

import framework
from ddc_plugins.linear._models import StateSpace, TransferFunction
from ddc_plugins.linear._python_control import PythonControl
from ddc_plugins.linear._random import RandomLinear

__all__ = ["PythonControl", "RandomLinear", "StateSpace", "TransferFunction"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {
        "python_control": PythonControl,
        "random_linear": RandomLinear,
        "state_space": StateSpace,
        "transfer_function": TransferFunction,
    }

"""A user's own model as a plant: matrices, polynomials or a python-control system."""

import framework
from ddc_plugins.linear._models import StateSpace, TransferFunction
from ddc_plugins.linear._python_control import PythonControl

__all__ = ["PythonControl", "StateSpace", "TransferFunction"]


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {
        "python_control": PythonControl,
        "state_space": StateSpace,
        "transfer_function": TransferFunction,
    }
